import { bytesWithHeld } from '../../analysis/stacks/fold.js';
import { heapBytesOf } from '../../model/capture.js';
import type { GrownGroup, ScanGrowth } from '../../model/diff.js';
import type { CaptureHead, LeakReport } from '../../model/report.js';
import { formatBytes, formatCount, plural, signed } from '../units.js';
import { sizeOptionsAdvice } from '../wording/advice.js';
import { signedBlocks } from '../wording/changes.js';
import { describeFrame, leakClues } from '../wording/leaks.js';
import { captureVerdict } from '../wording/verdict.js';
import { indented, paragraph, rightAligned, table } from './layout.js';

function groupName(leak: LeakReport): string {
  const blamed = leak.frames[leak.blame ?? 0];
  return [blamed ? describeFrame(blamed).name : `${formatCount(leak.minSize!)} B each`, ...leakClues(leak)].join(', ');
}

/** One comparison alone says nothing on which groups grow every time. */
function growthTable(grown: GrownGroup[], marksSteady: boolean): string[] {
  const figures = rightAligned('Growth', 'Blocks', 'Total');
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

/** A scan, and how much memory of its own the process then had, if that is known. */
export interface ProcessSize {
  head: CaptureHead;
  ownBytes: number | undefined;
}

/** Less than these is the ebb and flow of any program. */
const LEAST_HEAP_GROWTH = 64 << 10;
const LEAST_RESIDENT_GROWTH = 1 << 20;

/** Points to `command` where the process has grown, and its leaks do not explain it. */
export function heldGrowthAdvice(first: ProcessSize, last: ProcessSize, command: string): string[] {
  const leaked = last.head.bytes - first.head.bytes;
  const reachable = heapBytesOf(last.head) - heapBytesOf(first.head) - leaked;
  const resident = (last.ownBytes ?? 0) - (first.ownBytes ?? Infinity);
  const leaks = leaked > 0 ? `the leaks by only ${formatBytes(leaked)}` : 'no leak has';
  const since = (what: string, bytes: number) =>
    `Since the first scan ${what} has grown by ${formatBytes(bytes)}, and ${leaks}.`;
  if (reachable >= LEAST_HEAP_GROWTH && reachable > leaked)
    return [`${since('the reachable heap', reachable)} To see what holds it, run \`${command}\`.`];
  // Small blocks take several times their size, above all under the shim.
  if (resident >= LEAST_RESIDENT_GROWTH && resident > 10 * leaked)
    return [`${since('the resident size', resident)} To see where that is, run \`${command}\`.`];
  return [];
}

/** What follows each scan but the first. `number` counts the scans from 1. */
export function growthText(
  head: CaptureHead,
  { bytes, blocks, grown, grownCount }: ScanGrowth,
  number: number,
  advice: string[] = [],
): string {
  const change = `${signed(bytes, formatBytes)} in ${signedBlocks(blocks)}`;
  const since = bytes === 0 && blocks === 0 ? '' : ` That is ${change}.`;
  const lines = [`Scan ${number} (capture ${head.id}): ${captureVerdict(head).text}${since}`];
  if (grownCount === 0) lines.push('   No group grew.');
  if (grown.length > 0) lines.push(...growthTable(grown, number > 2));
  if (grownCount > grown.length) lines.push(`   Not shown: ${formatCount(grownCount - grown.length)} more that grew.`);
  lines.push(...advice.flatMap((step) => paragraph(step, 'Next: ')));
  return `\n${lines.join('\n')}\n`;
}

/** What ends a series of `count` scans, given the last. */
export function seriesText(
  head: CaptureHead,
  { grown, grownCount }: ScanGrowth,
  count: number,
  advice: string[] = [],
): string {
  const steady = grown.filter(({ everyTime }) => everyTime).map(({ leak }) => leak);
  const mayBeMore = steady.length === grown.length && grownCount > grown.length;
  const groups = `${mayBeMore ? 'at least ' : ''}${plural(steady.length, 'group')}`;
  const stackless = steady.filter(({ frames }) => frames.length === 0);
  const steps = [...advice, ...sizeOptionsAdvice(head, stackless), `\`mdtool report ${head.id}\` shows the last scan.`];
  const lines = steps.flatMap((step) => paragraph(step, 'Next: '));
  return `\nIn ${plural(count, 'scan')}, ${groups} grew every time.\n${lines.join('\n')}\n`;
}
