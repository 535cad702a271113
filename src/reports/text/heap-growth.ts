// What grows along a series of heap snapshots, for the terminal.
import { growthAlong } from '../../analysis/diff/heap-growth.js';
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { printable } from '../../base/printable.js';
import { snapshotOf } from '../../model/capture.js';
import {
  lastStepOf,
  NOT_STORED,
  residentTrendOf,
  sameHolderIn,
  type HeapGrowth,
  type Trend,
} from '../../model/heap.js';
import { palette, type Palette } from '../terminal.js';
import { formatBytes, formatCount, signed } from '../units.js';
import {
  changeText,
  growthSummary,
  holderName,
  holderPlace,
  PART_NAMES,
  PREVIEW_ADVICE,
  seriesTitle,
} from '../wording/heap.js';
import type { RenderOptions } from '../format.js';
import { DEFAULT_HOLDERS, HolderLines, snapshotLines } from './heap.js';
import { closingLines, indented, paragraph, rightAligned, table } from './layout.js';

/** How many of the holders that grew show their paths at the end. */
const HOLDERS_WITH_PATHS = 3;

/** Those that grew every time come first, then the most growth. */
function grownBy<Item extends Trend>(trends: Item[], amountOf: (trend: Trend) => number): Item[] {
  return trends
    .filter((trend) => amountOf(trend) > 0)
    .sort((a, b) => Number(b.everyTime) - Number(a.everyTime) || amountOf(b) - amountOf(a));
}

/** What grew in the last step, or over the whole series. */
function growthTable(
  { snapshots, growth, memoryGrowth, mappingGrowth }: HeapGrowth,
  span: 'step' | 'series',
  top = DEFAULT_HOLDERS,
): string[] {
  const isStep = span === 'step';
  const amountOf = isStep ? lastStepOf : ({ bytes }: Trend) => bytes;
  const notEveryTime = isStep || snapshots.length === 2 ? 'this time' : 'at times';
  const rowOf = (trend: Trend, name: string) => [
    ...[amountOf(trend), ...(isStep ? [trend.bytes] : [])].map((bytes) => signed(bytes, formatBytes)),
    formatBytes(trend.series.at(-1)!),
    trend.everyTime ? 'every time' : notEveryTime,
    name,
  ];
  const parts = grownBy(memoryGrowth, amountOf).filter(({ part }) => part !== 'resident');
  const holders = grownBy(growth, amountOf);
  const rows = [
    ...parts.map((trend) => rowOf(trend, `[${PART_NAMES[trend.part]}]`)),
    ...grownBy(mappingGrowth, amountOf)
      .slice(0, top)
      .map((mapping) => rowOf(mapping, `${mapping.name}  (mapping)`)),
    ...holders.slice(0, top).map((holder) => rowOf(holder, `${holderName(holder)}  ${holderPlace(holder)}`)),
  ];
  const figures = ['Growth', ...(isStep ? ['Since first'] : []), 'Total'];
  const columns = [...rightAligned(...figures), { title: 'Grew' }, { title: '[Part] or holder' }];
  const lines = rows.length > 0 ? table(columns, rows).split('\n') : ['Nothing grew.'];
  if (holders.length > top) lines.push(`Not shown: ${formatCount(holders.length - top)} more that grew.`);
  return indented(lines);
}

/** What follows each snapshot but the first: what grew since the one before. */
export function heapStepText({ head }: FoldedCapture, growth: HeapGrowth, { top }: RenderOptions = {}): string {
  const resident = residentTrendOf(growth)!;
  const size = `${formatBytes(resident.series.at(-1)!)} resident, ${changeText(lastStepOf(resident))}`;
  const lines = [
    `Snapshot ${growth.snapshots.length} (capture ${head.id}): ${size}.`,
    ...growthTable(growth, 'step', top),
  ];
  return `\n${lines.join('\n')}\n`;
}

/** A stored series: what grew, and then its last snapshot. */
export function* storedSeriesLines(
  series: FoldedCapture[],
  paint: Palette,
  top?: number,
  { hasTitle = true } = {},
): Iterable<string> {
  const [first, last] = [series[0]!.head.id, series.at(-1)!];
  const growth = growthAlong(series);
  const { part, sentence, advice } = growthSummary(last, growth);
  yield paint.bold(printable(sentence));
  yield* paragraph(advice);
  if (hasTitle) yield printable(seriesTitle(last.head, growth.snapshots));
  yield* ['', ...growthTable(growth, 'series', top), ''];
  const step = `\`mdtool diff ${first} ${last.head.id}\` shows the paths that grew, and \`mdtool report ${first}\` the first snapshot.`;
  yield* snapshotLines(last, paint, top, { hasTitle: false, ending: { part, step } });
}

/** What ends a series, given its last snapshot. One snapshot alone has nothing to add. */
export function heapSeriesText(
  last: FoldedCapture,
  heapGrowth: HeapGrowth,
  { color = false, advisesContents = false }: RenderOptions & { advisesContents?: boolean } = {},
): string {
  const { snapshots, growth } = heapGrowth;
  if (snapshots.length < 2) return '';
  const paint = palette(color);
  const { part, sentence, advice } = growthSummary(last, heapGrowth);
  const lines = [paint.bold(printable(sentence)), ...paragraph(advice)];
  const holders = growth
    .slice(0, HOLDERS_WITH_PATHS)
    .filter(({ bytes }) => part === 'held' && bytes >= growth[0]!.bytes / 10)
    .flatMap((one) => sameHolderIn(last.holders, one) ?? []);
  if (holders.length > 0) lines.push('', paint.bold('The holders that grew most, as they are now'));
  const holderLines = new HolderLines(last, paint);
  for (const holder of holders) lines.push(...holderLines.of(holder, true));
  const [first, { id }] = [snapshots[0]!.id, last.head];
  const steps = [
    ![first, id].includes(NOT_STORED) &&
      `\`mdtool diff ${first} ${id}\` shows the paths that grew, and \`mdtool report ${id}\` the last snapshot.`,
    advisesContents && holders.length > 0 && snapshotOf(last.head).lacksContents && PREVIEW_ADVICE,
  ].filter((step) => typeof step === 'string');
  return `\n${[...lines, ...closingLines([], steps, paint)].join('\n')}\n`;
}
