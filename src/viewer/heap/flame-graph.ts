// Boxes are buttons, so that the graph works by keyboard and with a screen reader.
import { growthOf, MEASURES, type FlameBox, type Unit } from '../../analysis/explore/flame.js';
import type { FunctionId, OpenRow } from '../../analysis/explore/heap.js';
import { functionOf } from '../../analysis/stacks/frames.js';
import type { Frame } from '../../model/stack.js';
import { formatShare } from '../../reports/units.js';
import { h } from '../dom.js';
import { frames } from '../page.js';
import { formatsFor, shortName } from './labels.js';

const ROW_PIXELS = 22;
/** Red is left to growth, and purple to matches. */
const LIBRARY_HUES = [240, 150, 80, 195, 50, 115, 265];
const [GROWTH_HUE, SHRINKAGE_HUE] = [25, 245];

export interface FlameOptions {
  unit: Unit;
  isDiff: boolean;
  /** The depth of the box that was zoomed to. */
  zoomDepth: number;
  /** Null when nothing is searched for. */
  matches: { functions: Set<FunctionId>; rows: Set<OpenRow> } | null;
  onZoom: (box: FlameBox) => void;
}

const frameOf = (box: FlameBox) => (box.function === null ? null : frames.all[box.function]!);
const hues = new Map<string | null, number>();

function hueOf({ library }: Frame): number {
  if (!hues.has(library)) hues.set(library, LIBRARY_HUES[hues.size % LIBRARY_HUES.length]!);
  return hues.get(library)!;
}

function colorOf(box: FlameBox, { isDiff, unit }: FlameOptions): string {
  if (isDiff) {
    const growth = growthOf(box.rows, unit);
    return `--hue: ${growth > 0 ? GROWTH_HUE : SHRINKAGE_HUE}; --strength: ${growth === 0 ? 0 : 0.25 + 0.75 * Math.abs(growth)}`;
  }
  const frame = frameOf(box);
  return frame && frame.pc !== '0x0' ? `--hue: ${hueOf(frame)}` : '--strength: 0';
}

function neighbour(boxes: FlameBox[], index: number, key: string): number {
  const box = boxes[index]!;
  if (key === 'ArrowUp') return boxes.indexOf(box.parent ?? box);
  if (key === 'ArrowDown') return boxes.findIndex(({ parent }) => parent === box);
  const beside = index + (key === 'ArrowRight' ? 1 : -1);
  return boxes[beside]?.depth === box.depth ? beside : -1;
}

export function flameGraph(boxes: FlameBox[], options: FlameOptions): HTMLElement {
  const { unit, isDiff, zoomDepth, matches, onZoom } = options;
  const valueOf = ({ rows }: FlameBox) => rows.reduce((sum, row) => sum + MEASURES[unit](row), 0);
  const whole = valueOf(boxes[0]!);
  const format = formatsFor(isDiff)[unit];
  const amountOf = (box: FlameBox) => format(valueOf(box)) + (isDiff ? '' : ` (${formatShare(valueOf(box), whole)})`);
  const nameOf = (box: FlameBox, name: (frame: Frame) => string) => {
    const frame = frameOf(box);
    return frame ? name(frame) : box.parent ? '[too narrow to draw]' : 'All';
  };

  const detail = h('p', { class: 'flame-detail', tabindex: 0 });
  const describe = (box: FlameBox) => {
    const { file, library } = frameOf(box) ?? {};
    const hint = box.function === null && box.parent ? 'The table lists these, and can zoom to each.' : '';
    detail.replaceChildren(
      h('b', {}, amountOf(box)),
      ' ',
      h('span', { class: 'name' }, nameOf(box, functionOf)),
      ' ',
      h('span', { class: 'place' }, [file, library, hint].filter(Boolean).join(', ')),
    );
  };
  const nodes = boxes.map((box, index) => {
    const isMatch = box.function !== null && matches?.functions.has(box.function);
    const isAside = matches && !box.rows.some((row) => matches.rows.has(row));
    const place = `left: ${100 * box.left}%; width: ${100 * box.width}%; top: ${box.depth * ROW_PIXELS}px`;
    const node = h(
      'button',
      {
        type: 'button',
        class: ['node', isMatch && 'match', (isAside || box.depth < zoomDepth) && 'aside'].filter(Boolean).join(' '),
        style: `${place}; ${colorOf(box, options)}`,
        tabindex: index === zoomDepth ? 0 : -1,
      },
      h('span', {}, `${nameOf(box, shortName)} ${amountOf(box)}`),
    );
    node.onclick = () => {
      onZoom(box);
    };
    node.onfocus = node.onpointerenter = () => {
      describe(box);
    };
    node.onkeydown = (event) => {
      if (event.key === 'Escape') onZoom(boxes[Math.max(0, zoomDepth - 1)]!);
      if (!event.key.startsWith('Arrow') || event.altKey) return;
      event.preventDefault();
      const next = nodes[neighbour(boxes, index, event.key)];
      if (!next) return;
      node.tabIndex = -1;
      next.tabIndex = 0;
      next.focus();
    };
    return node;
  });
  describe(boxes[zoomDepth]!);
  const canvas = h('div', { style: `height: ${(boxes.at(-1)!.depth + 1) * ROW_PIXELS}px` }, nodes);
  return h('div', {}, h('div', { class: 'flame', role: 'group', 'aria-label': 'Flame graph' }, canvas), detail);
}
