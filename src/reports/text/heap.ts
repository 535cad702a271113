// A heap snapshot for the terminal: the summary, and then each holder with the paths by which it keeps its memory.
import { totalOf } from '../../analysis/stacks/fold.js';
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { ownerOf } from '../../analysis/stacks/blame.js';
import { printable } from '../../base/printable.js';
import { snapshotOf } from '../../model/capture.js';
import { isSumOfSmall, type HeldRow, type Holder, type MemoryPart, type SnapshotFacts } from '../../model/heap.js';
import type { Palette } from '../terminal.js';
import { formatBytes, formatCount, formatShare, inBlocks, plural } from '../units.js';
import { measurementOf } from '../wording/advice.js';
import {
  holderName,
  holderPlace,
  isNotablyShared,
  pointerTo,
  previewText,
  sharingOf,
  snapshotAdvice,
  snapshotNotes,
  snapshotSummary,
  stepName,
} from '../wording/heap.js';
import { describeFrame } from '../wording/leaks.js';
import { captureTitle } from '../wording/verdict.js';
import { closingLines, paragraph } from './layout.js';

export const DEFAULT_HOLDERS = 10;
/** A holder with less of the held memory is listed only on request. */
const LEAST_LISTED = 0.002;
/** A holder or a path with less of the held memory gets no details. */
const LEAST_OF_ALL = 0.01;
/** A branch with less of what its parent keeps is left out. */
const LEAST_OF_PARENT = 0.05;
/** A step with less of its path's own bytes does not show its text or where it was allocated. */
const LEAST_OF_PATH = 0.2;
const MAX_BRANCHES = 4;
const MAX_LEVELS = 4;
const MAX_MAPPINGS = 5;
const PATH_WIDTH = 80;
const SIZE_WIDTH = 11;
const SHARE_WIDTH = 6;

const figures = (bytes: number, whole: number) =>
  `${formatBytes(bytes).padStart(SIZE_WIDTH)}${formatShare(bytes, whole).padStart(SHARE_WIDTH)}  `;

/** `Renderer (64 B) +0x20 → array (1 MiB) → 74,500 Texture (4.00 KiB each)`, broken before an arrow if it is long. */
function pathText(path: HeldRow[], parent?: HeldRow): string[] {
  const start = pointerTo(path[0]!, parent);
  const lines = [start];
  for (const [index, row] of path.entries()) {
    const next = path[index + 1];
    const arrow = index > 0 || start || parent ? '→ ' : '';
    const step = printable(`${arrow}${stepName(row)} ${next ? pointerTo(next, row) : ''}`.trimEnd());
    const last = lines.at(-1)!;
    if (index > 0 && last.length + step.length >= PATH_WIDTH) lines.push(`  ${step}`);
    else lines[lines.length - 1] = `${last} ${step}`.replace(/^ (?! )/, '');
  }
  return lines;
}

/** Writes the holders of one snapshot. */
export class HolderLines {
  readonly heldBytes: number;

  constructor(
    private readonly capture: FoldedCapture,
    private readonly paint: Palette,
  ) {
    this.heldBytes = totalOf(capture.holders).bytes;
  }

  matters = ({ bytes }: { bytes: number }) => bytes >= LEAST_OF_ALL * this.heldBytes;

  *of(holder: Holder, hasDetails = this.matters(holder)): Iterable<string> {
    const { paint } = this;
    const rest = [holderPlace(holder), plural(holder.blocks, 'block')].filter(Boolean).join('  ');
    yield `${figures(holder.bytes, this.heldBytes)}${paint.bold(printable(holderName(holder)))}  ${paint.dim(printable(rest))}`;
    if (!hasDetails || isSumOfSmall(holder)) return;
    if (isNotablyShared(holder))
      yield* paragraph(`${sharingOf(holder)}.`, ' '.repeat(SIZE_WIDTH + SHARE_WIDTH + 2)).map(paint.yellow);
    const least = Math.min(LEAST_OF_ALL * this.heldBytes, LEAST_OF_PARENT * holder.bytes);
    for (const row of branchesOf(holder, least)) yield* this.paths(row, least, 1);
  }

  /** A row and what follows it make one line, up to where the path forks. */
  private *paths(first: HeldRow, least: number, level: number, parent?: HeldRow): Iterable<string> {
    const path = [first];
    let branches = branchesOf(first, least);
    for (; branches.length === 1; branches = branchesOf(branches[0]!, least)) path.push(branches[0]!);
    const size = formatBytes(first.bytes).padStart(SIZE_WIDTH + 2 * level) + ' '.repeat(SHARE_WIDTH + 2);
    const margin = ' '.repeat(size.length);
    yield* pathText(path, parent).map((line, index) => (index === 0 ? size : margin) + line);
    for (const clue of this.cluesOf(path)) yield `${margin}  ${clue}`;
    if (level < MAX_LEVELS) for (const row of branches) yield* this.paths(row, least, level + 1, path.at(-1));
  }

  private *cluesOf(path: HeldRow[]): Iterable<string> {
    const { paint, capture } = this;
    const least = LEAST_OF_PATH * path.reduce((sum, { ownBytes }) => sum + ownBytes, 0);
    const preview = path.findLast((row) => row.preview !== null)?.preview;
    if (preview) yield paint.dim(printable(previewText(preview)));
    const bytesByLine = new Map<string, { bytes: number; source: string | null }>();
    for (const { stack, bytes } of path.flatMap(({ allocations }) => allocations)) {
      const frame = ownerOf(capture.frames.ofStack(stack));
      if (!frame) continue;
      const { name, place } = describeFrame(frame);
      const where = `${printable(name)}  ${paint.dim(printable(place))}`.trimEnd();
      const known = bytesByLine.get(where) ?? { bytes: 0, source: capture.sourceLines(frame) };
      bytesByLine.set(where, { ...known, bytes: known.bytes + bytes });
    }
    for (const [where, { bytes, source }] of [...bytesByLine].sort(([, a], [, b]) => b.bytes - a.bytes)) {
      if (bytes < least) break;
      yield `${formatBytes(bytes)} allocated by ${where}`;
      if (source !== null) yield `  ${paint.dim('|')} ${paint.cyan(printable(source))}`;
    }
  }
}

function branchesOf({ bytes, children }: Pick<HeldRow, 'bytes' | 'children'>, least: number): HeldRow[] {
  const large = children.filter((row) => row.bytes >= Math.max(least, LEAST_OF_PARENT * bytes));
  return large.slice(0, MAX_BRANCHES);
}

function* mappingLines({ memory, mappings }: SnapshotFacts, paint: Palette): Iterable<string> {
  if (memory.mappedBytes < LEAST_OF_PARENT * memory.residentBytes) return;
  yield* ['', paint.bold(`Own mappings: ${formatBytes(memory.mappedBytes)} resident`)];
  for (const { name, bytes, count } of mappings.slice(0, MAX_MAPPINGS)) {
    if (bytes >= LEAST_OF_ALL * memory.mappedBytes)
      yield `${figures(bytes, memory.mappedBytes)}${printable(name)}  ${paint.dim(plural(count, 'mapping'))}`;
  }
}

function* holderList(capture: FoldedCapture, lines: HolderLines, top: number, paint: Palette): Iterable<string> {
  const { holders } = capture;
  if (holders.length === 0) return;
  yield* ['', paint.bold(`What holds the live blocks: ${inBlocks(lines.heldBytes, totalOf(holders).blocks)}`)];
  for (const holder of holders.slice(0, top)) yield* lines.of(holder);
  const rest = holders.slice(top);
  const { bytes, blocks } = totalOf(rest);
  if (rest.length === 0) return;
  yield '';
  yield* paragraph(
    `Not shown: ${formatCount(rest.length)} more, with ${inBlocks(bytes, blocks)}. \`--top ${holders.length}\` shows all.`,
  );
}

/** Every process has dozens of tiny holders in its libraries. */
function defaultTop({ holders }: FoldedCapture): number {
  const least = LEAST_LISTED * totalOf(holders).bytes;
  return Math.min(DEFAULT_HOLDERS, holders.filter(({ bytes }) => bytes >= least).length);
}

/** With `ending`, it ends a series whose growth has been told: the part that grew, and a further step to take. */
export function* snapshotLines(
  capture: FoldedCapture,
  paint: Palette,
  top = defaultTop(capture),
  { hasTitle = true, ending }: { hasTitle?: boolean; ending?: { part: MemoryPart | null; step: string } } = {},
): Iterable<string> {
  const { head } = capture;
  const summary = snapshotSummary(capture);
  const part = ending?.part ?? summary.part;
  if (ending) yield* paragraph(summary.sentence, 'At the end: ', paint.bold);
  else yield* [paint.bold(printable(summary.sentence)), ...paragraph(summary.advice)];
  for (const warning of head.warnings) yield* paragraph(warning, 'Warning: ', paint.yellow);
  const lines = new HolderLines(capture, paint);
  const lists = [holderList(capture, lines, top, paint), mappingLines(snapshotOf(head), paint)];
  for (const list of part === 'mapped' ? lists.reverse() : lists) yield* list;
  yield '';
  if (hasTitle) yield printable(captureTitle(head));
  yield* paragraph(measurementOf(head).join(' '));
  const steps = snapshotAdvice(capture, lines.matters, part).concat(ending?.step ?? []);
  yield* closingLines(snapshotNotes(head), steps, paint);
}
