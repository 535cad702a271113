// What grows along a series of heap snapshots, for the terminal.
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { printable } from '../../base/printable.js';
import { holderLabel, type HeapGrowth, type Trend } from '../../model/heap.js';
import { palette } from '../terminal.js';
import { formatBytes, formatCount, signed } from '../units.js';
import { growthStory, holderName, holderPlace, PART_NAMES } from '../wording/heap.js';
import type { RenderOptions } from '../format.js';
import { DEFAULT_HOLDERS, HolderLines } from './heap.js';
import { closingLines, indented, paragraph, table } from './layout.js';

/** How many of the holders that grew show their paths at the end. */
const HOLDERS_WITH_PATHS = 3;

const lastStepOf = ({ series }: Trend) => series.at(-1)! - series.at(-2)!;

/** Those that grew every time come first, then the most growth. */
function grownBy<Item extends Trend>(trends: Item[], amountOf: (trend: Trend) => number): Item[] {
  return trends
    .filter((trend) => amountOf(trend) > 0)
    .sort((a, b) => Number(b.everyTime) - Number(a.everyTime) || amountOf(b) - amountOf(a));
}

/** What follows each snapshot but the first: what grew since the one before. */
export function heapStepText(
  { head }: FoldedCapture,
  { snapshots, growth, memoryGrowth, mappingGrowth }: HeapGrowth,
  { top = DEFAULT_HOLDERS }: RenderOptions = {},
): string {
  const resident = memoryGrowth.find(({ part }) => part === 'resident')!;
  const change = lastStepOf(resident) === 0 ? 'as before' : signed(lastStepOf(resident), formatBytes);
  const lines = [
    `Snapshot ${snapshots.length} (capture ${head.id}): ${formatBytes(resident.series.at(-1)!)} resident, ${change}.`,
  ];
  const rowOf = (trend: Trend, name: string) => [
    ...[lastStepOf(trend), trend.bytes].map((bytes) => signed(bytes, formatBytes)),
    formatBytes(trend.series.at(-1)!),
    trend.everyTime ? 'every time' : 'this time',
    name,
  ];
  const parts = grownBy(memoryGrowth, lastStepOf).filter((trend) => trend !== resident);
  const holders = grownBy(growth, lastStepOf);
  const rows = [
    ...parts.map((trend) => rowOf(trend, `[${PART_NAMES[trend.part]}]`)),
    ...grownBy(mappingGrowth, lastStepOf)
      .slice(0, top)
      .map((mapping) => rowOf(mapping, `${mapping.name}  (mapping)`)),
    ...holders.slice(0, top).map((holder) => rowOf(holder, `${holderName(holder)}  ${holderPlace(holder)}`)),
  ];
  const figures = ['Growth', 'Since first', 'Total'].map((title) => ({ title, align: 'right' as const }));
  const columns = [...figures, { title: 'Grew' }, { title: '[Part] or holder' }];
  lines.push(...indented(rows.length > 0 ? table(columns, rows).split('\n') : ['Nothing grew.']));
  if (holders.length > top) lines.push(`   Not shown: ${formatCount(holders.length - top)} more that grew.`);
  return `\n${lines.join('\n')}\n`;
}

/** What ends a series, given its last snapshot. One snapshot alone has nothing to add. */
export function heapSeriesText(
  last: FoldedCapture,
  heapGrowth: HeapGrowth,
  { color = false }: RenderOptions = {},
): string {
  const { snapshots, growth } = heapGrowth;
  if (snapshots.length < 2) return '';
  const paint = palette(color);
  const story = growthStory(last.head, heapGrowth);
  const lines = [paint.bold(printable(typeof story === 'string' ? story : story.sentence))];
  if (typeof story !== 'string') {
    lines.push(...paragraph(story.advice));
    const holderLines = new HolderLines(last, paint);
    const grown = growth
      .slice(0, HOLDERS_WITH_PATHS)
      .filter(({ bytes }) => story.part === 'held' && bytes >= growth[0]!.bytes / 10);
    const holders = grown.flatMap(
      (one) => last.holders.find((holder) => holderLabel(holder) === holderLabel(one)) ?? [],
    );
    if (holders.length > 0) lines.push('', paint.bold('The holders that grew most, as they are now'));
    for (const holder of holders) lines.push(...holderLines.of(holder, true));
  }
  const [first, { id }] = [snapshots[0]!.id, last.head];
  const steps = [
    `\`mdtool diff ${first} ${id}\` shows the paths that grew, and \`mdtool report ${id}\` the last snapshot.`,
  ];
  return `\n${[...lines, ...closingLines([], steps, paint)].join('\n')}\n`;
}
