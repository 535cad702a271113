// The names and colours in a flame graph of stacks.
import { growthOf, MEASURES, type FlameBox, type Unit } from '../../analysis/explore/flame.js';
import type { FunctionId, OpenRow } from '../../analysis/explore/heap.js';
import { functionOf } from '../../analysis/stacks/frames.js';
import { getOrAdd } from '../../base/collections.js';
import type { Frame } from '../../model/stack.js';
import { formatShare } from '../../reports/units.js';
import { flameGraph, HUES } from '../flame-graph.js';
import { frames } from '../page.js';
import { formatsFor, shortName } from './labels.js';

const [GROWTH_HUE, SHRINKAGE_HUE] = [25, 245];

export interface FlameOptions {
  unit: Unit;
  isDiff: boolean;
  /** `block` or `sample`. */
  counted: string;
  /** The depth of the box that was zoomed to. */
  zoomDepth: number;
  /** Null when nothing is searched for. */
  matches: { functions: Set<FunctionId>; rows: Set<OpenRow> } | null;
  onZoom: (box: FlameBox) => void;
}

const frameOf = (box: FlameBox) => (box.function === null ? null : frames.all[box.function]!);
const hues = new Map<string | null, number>();

const hueOf = ({ library }: Frame) => getOrAdd(hues, library, () => HUES[hues.size % HUES.length]!);

function colorOf(box: FlameBox, { isDiff, unit }: FlameOptions): string {
  if (isDiff) {
    const growth = growthOf(box.rows, unit);
    return `--hue: ${growth > 0 ? GROWTH_HUE : SHRINKAGE_HUE}; --strength: ${growth === 0 ? 0 : 0.25 + 0.75 * Math.abs(growth)}`;
  }
  const frame = frameOf(box);
  return frame && frame.pc !== '0x0' ? `--hue: ${hueOf(frame)}` : '--strength: 0';
}

export function stackGraph(boxes: FlameBox[], options: FlameOptions): HTMLElement {
  const { unit, isDiff, zoomDepth, matches, onZoom } = options;
  const valueOf = ({ rows }: FlameBox) => rows.reduce((sum, row) => sum + MEASURES[unit](row), 0);
  const whole = valueOf(boxes[0]!);
  const format = formatsFor(isDiff, options.counted)[unit];
  const amountOf = (box: FlameBox) => format(valueOf(box)) + (isDiff ? '' : ` (${formatShare(valueOf(box), whole)})`);
  const nameOf = (box: FlameBox, name: (frame: Frame) => string) => {
    const frame = frameOf(box);
    return frame ? name(frame) : box.parent ? '[too narrow to draw]' : 'All';
  };

  return flameGraph(boxes, {
    zoomDepth,
    onZoom,
    lookOf: (box) => ({
      label: `${nameOf(box, shortName)} ${amountOf(box)}`,
      color: colorOf(box, options),
      isMatch: box.function !== null && matches !== null && matches.functions.has(box.function),
      isAside: matches !== null && !box.rows.some((row) => matches.rows.has(row)),
    }),
    detailOf: (box) => {
      const { file, library } = frameOf(box) ?? {};
      const hint = box.function === null && box.parent ? 'The table lists these, and can zoom to each.' : '';
      const place = [file, library, hint].filter(Boolean).join(', ');
      return { amount: amountOf(box), name: nameOf(box, functionOf), place };
    },
  });
}
