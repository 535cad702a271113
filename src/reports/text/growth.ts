import { bytesWithHeld } from '../../analysis/stacks/fold.js';
import type { GrownGroup, ScanGrowth } from '../../model/diff.js';
import type { CaptureHead, LeakReport } from '../../model/report.js';
import { formatBytes, formatCount, plural, signed } from '../units.js';
import { sizeOptionsAdvice } from '../wording/advice.js';
import { signedBlocks } from '../wording/changes.js';
import { describeFrame, leakClues } from '../wording/leaks.js';
import { captureVerdict } from '../wording/verdict.js';
import { indented, paragraph, table } from './layout.js';

function groupName(leak: LeakReport): string {
  const blamed = leak.frames[leak.blame ?? 0];
  return [blamed ? describeFrame(blamed).name : `${formatCount(leak.minSize)} B each`, ...leakClues(leak)].join(', ');
}

/** One comparison alone says nothing on which groups grow every time. */
function growthTable(grown: GrownGroup[], marksSteady: boolean): string[] {
  const figures = ['Growth', 'Blocks', 'Total'].map((title) => ({ title, align: 'right' as const }));
  const rows = grown.map((group) => [
    signed(bytesWithHeld(group), formatBytes),
    signed(group.blocks + group.referencedBlocks, formatCount),
    formatBytes(bytesWithHeld(group.leak)),
    marksSteady && group.everyTime ? 'every time' : 'this time',
    groupName(group.leak),
  ]);
  const lines = table([...figures, { title: 'Grew' }, { title: 'Group' }], rows).split('\n');
  return indented(lines);
}

/** What follows each scan but the first. `number` counts the scans from 1. */
export function growthText(
  head: CaptureHead,
  { bytes, blocks, grown, grownCount }: ScanGrowth,
  number: number,
): string {
  const change = `${signed(bytes, formatBytes)} in ${signedBlocks(blocks)}`;
  const since = bytes === 0 && blocks === 0 ? '' : ` That is ${change}.`;
  const lines = [`Scan ${number} (capture ${head.id}): ${captureVerdict(head).text}${since}`];
  if (grownCount === 0) lines.push('   No group grew.');
  if (grown.length > 0) lines.push(...growthTable(grown, number > 2));
  if (grownCount > grown.length) lines.push(`   Not shown: ${formatCount(grownCount - grown.length)} more that grew.`);
  return `\n${lines.join('\n')}\n`;
}

/** What ends a series of `count` scans, given the last. */
export function seriesText(head: CaptureHead, { grown, grownCount }: ScanGrowth, count: number): string {
  const steady = grown.filter(({ everyTime }) => everyTime).map(({ leak }) => leak);
  const mayBeMore = steady.length === grown.length && grownCount > grown.length;
  const groups = `${mayBeMore ? 'at least ' : ''}${plural(steady.length, 'group')}`;
  const stackless = steady.filter(({ frames }) => frames.length === 0);
  const steps = [...sizeOptionsAdvice(head, stackless), `\`mdtool report ${head.id}\` shows the last scan.`];
  const lines = steps.flatMap((step) => paragraph(step, 'Next: '));
  return `\nIn ${plural(count, 'scan')}, ${groups} grew every time.\n${lines.join('\n')}\n`;
}
