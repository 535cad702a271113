import { totalOf } from '../../analysis/stacks/fold.js';
import { libraryName } from '../../analysis/stacks/frames.js';
import { decidingScans, isCrashReport, uncheckedForLeaks } from '../../analysis/verdict.js';
import { printable } from '../../base/printable.js';
import type { CaptureLeaks, Grouping, LeakRow, Leaks, OwnerRow, RestRow } from '../../model/leaks.js';
import { mayHideFindings } from '../../model/loss.js';
import type { CaptureHead } from '../../model/report.js';
import { palette, type Palette } from '../terminal.js';
import { formatBytes, formatCount, formatShare, plural } from '../units.js';
import { namingAdvice, NO_CAPTURES_ADVICE, totalsContextOf } from '../wording/advice.js';
import { describeFrame } from '../wording/leaks.js';
import { inputLossSentence } from '../wording/losses.js';
import { unitTitle } from '../wording/profiles.js';
import { captureTitle, captureVerdict } from '../wording/verdict.js';
import { leakLines } from './entries.js';
import { closingLines, indented, paragraph, rightAligned, RULE, table } from './layout.js';

const TITLES: Record<Grouping, string> = { stack: '', function: 'Function', library: 'Library', size: 'Block size' };

function ownerLabel({ kind, name, frame }: OwnerRow): string {
  if (!frame) return '(no stack)';
  if (kind === 'library') return frame.library ?? name ?? '';
  const { name: readable, place } = describeFrame({ ...frame, function: frame.function && name });
  // Without a file, the place would be the address of only one of its calls.
  const where = frame.file === null && frame.function !== null ? libraryName(frame.library ?? '') : place;
  return `${readable}  ${where}`;
}

function restLabel({ kind, rows = 0 }: RestRow, capture: CaptureLeaks): string {
  if (kind === 'beyond-top') return `(${formatCount(rows)} more, beyond --top)`;
  if (kind === 'filtered-out') return '(left out by the filters)';
  return capture.kind === 'unreachable' ? '(only referenced, or not listed)' : '(not listed)';
}

function labelOf(row: LeakRow, capture: CaptureLeaks): string {
  if (row.kind === 'stack') return '(the stacks above)';
  if (row.kind === 'size') return row.size === null ? '(sizes not given)' : `${formatCount(row.size)} B`;
  return 'frame' in row ? ownerLabel(row) : restLabel(row, capture);
}

/** Ends with the capture's total. A function's source line stands under its name. */
function rowTable(capture: CaptureLeaks, by: Grouping, rows: LeakRow[]): string[] {
  const heldBy = (row: object) => ('referencedBytes' in row && by !== 'stack' ? Number(row.referencedBytes) : 0);
  const showsHeld = rows.some((row) => heldBy(row) > 0);
  const cells = (row: { bytes: number; blocks: number }, label: string) => [
    formatBytes(row.bytes),
    formatShare(row.bytes, capture.bytes),
    formatCount(row.blocks),
    ...(showsHeld ? [heldBy(row) > 0 ? formatBytes(heldBy(row)) : ''] : []),
    label,
  ];
  const titles = ['Total', 'Share', unitTitle(capture), ...(showsHeld ? ['Holding'] : [])];
  const lines = rows.flatMap((row) => [
    cells(row, labelOf(row, capture)),
    ...(row.kind === 'function' && row.sourceLine ? [[...titles.map(() => ''), `  | ${row.sourceLine}`]] : []),
  ]);
  const columns = [...rightAligned(...titles), { title: TITLES[by] }];
  return indented(table(columns, [...lines, cells(capture, 'in all')]).split('\n'));
}

function* rowLines(capture: CaptureLeaks, by: Grouping, paint: Palette): Iterable<string> {
  const stacks = capture.rows.filter((row) => row.kind === 'stack');
  for (const [index, row] of stacks.entries()) yield* leakLines(row, index, capture, paint, () => row.sourceLine);
  const others = capture.rows.slice(stacks.length);
  if (others.length === 0) return;
  const above = stacks.slice(0, 1).map((row) => ({ ...row, ...totalOf(stacks) }));
  yield* ['', ...rowTable(capture, by, [...above, ...others])];
}

function adviceFor(capture: CaptureLeaks): string[] {
  const { id, rows, errorCount } = capture;
  const frames = rows.flatMap((row) => ('frames' in row ? row.frames : 'frame' in row && row.frame ? [row.frame] : []));
  const advice = namingAdvice([capture], frames);
  const errors = `${plural(errorCount, 'memory error')} or ${errorCount === 1 ? 'crash' : 'crashes'}`;
  if (errorCount > 0) advice.unshift(`It also has ${errors}: run \`mdtool report ${id}\`.`);
  return advice;
}

function headline(head: CaptureHead, isUnchecked: boolean): string {
  if (isCrashReport(head)) return 'A crash report says nothing of leaks.';
  if (head.kind !== 'log' || head.blocks > 0) return captureVerdict(head).text;
  return isUnchecked ? 'Nothing shows that this process was checked for leaks.' : 'No leaks were logged.';
}

function* captureLines(capture: CaptureLeaks, isUnchecked: boolean, by: Grouping, paint: Palette): Iterable<string> {
  const head = { ...capture, errors: [] };
  yield paint.bold(headline(head, isUnchecked));
  yield printable(captureTitle(head));
  yield* paragraph(totalsContextOf(head).join(' '));
  for (const warning of capture.warnings) yield* paragraph(warning, 'Warning: ', paint.yellow);
  yield* rowLines(capture, by, paint);
  yield* closingLines(capture.notes, adviceFor(capture), paint);
}

/** Such a log would say "no leaks" just above its process's leaks. */
function isSpokenFor({ kind, blocks, errorCount, losses }: CaptureLeaks, hasScan: boolean) {
  return kind === 'log' && hasScan && blocks + errorCount + losses.length === 0;
}

export function* leaksText({ by, processes, captures, losses }: Leaks, color: boolean): Iterable<string> {
  const paint = palette(color);
  for (const loss of losses.filter(mayHideFindings))
    yield `${paragraph(inputLossSentence(loss), 'Inconclusive: ', paint.yellow).join('\n')}\n\n`;
  if (captures.length === 0) yield `No captures.\n${paragraph(NO_CAPTURES_ADVICE, 'Next: ', paint.cyan).join('\n')}\n`;
  const deciding = decidingScans(captures);
  const unchecked = new Set(uncheckedForLeaks(captures, processes));
  for (const [index, capture] of captures.filter((one) => !isSpokenFor(one, deciding.has(one))).entries()) {
    if (index > 0) yield `\n${paint.dim(RULE)}\n`;
    for (const line of captureLines(capture, unchecked.has(capture), by, paint)) yield `${line}\n`;
  }
}
