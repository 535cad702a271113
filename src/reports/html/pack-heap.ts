// Packs a heap into the rows that fit in a page.
import {
  PLAIN_ROW,
  type HeapRow,
  type PackedFrame,
  type PackedFrames,
  type PackedHeap,
  type PackedRow,
} from '../../analysis/explore/heap.js';
import { ownerOf } from '../../analysis/stacks/blame.js';
import {
  addTo,
  bytesWithHeld,
  foldLeaks,
  isAppHeap,
  isSomething,
  remainderOf,
  weighedByAllocated,
  widen,
  type FoldedLeak,
} from '../../analysis/stacks/fold.js';
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { getOrAdd } from '../../base/collections.js';
import { CallTreeBuilder } from '../../formats/call-tree-builder.js';
import type { Diff, StackChange } from '../../model/diff.js';
import type { Frame, SourceLines } from '../../model/stack.js';
import { placeholder, stacklessFrame, UNLISTED, unlistedIn, type Share } from '../shares.js';
import { packedBytes } from './document.js';

const NODE_BYTES = 12;
/** Deep stacks can share nearly all their nodes, but the viewer walks each of them. */
const STEP_BYTES = 0.5;
/** Up to these parts of the budget, an entry keeps its whole stack, its blamed frame, or its library. */
const SHARES = { stack: 0.8, frame: 0.95, library: 1 };

const MERGED_CALLERS = placeholder('small stacks, merged');
const MERGED_LIBRARIES = { ...placeholder('small libraries, merged'), library: '[small libraries, merged]' };

/** Numbers the frames of a whole page, with each name and path kept once. */
export class FramePacker {
  readonly packed: PackedFrames = { texts: [null], frames: [] };
  /** What `packed` takes in the page. */
  bytes = 0;
  private readonly textIds = new Map<string | null, number>([[null, 0]]);
  private readonly idsByValue = new Map<string, number>();
  private readonly idsByObject = new Map<Frame, number>();

  idOf(frame: Frame): number {
    let id = this.idsByObject.get(frame);
    if (id === undefined) this.idsByObject.set(frame, (id = this.add(frame)));
    return id;
  }

  quote(frame: Frame, sourceLine: string | null): void {
    if (sourceLine !== null) this.packed.frames[this.idOf(frame)]![5] = this.textId(sourceLine);
  }

  private add({ pc, library, function: name, file, line }: Frame): number {
    const packed: PackedFrame = [pc, this.textId(library), this.textId(name), this.textId(file), line ?? 0, 0];
    const key = packed.join();
    return getOrAdd(this.idsByValue, key, () => {
      this.bytes += key.length + '[""],'.length;
      return this.packed.frames.push(packed) - 1;
    });
  }

  private textId(text: string | null): number {
    return getOrAdd(this.textIds, text, () => {
      this.bytes += packedBytes(text);
      return this.packed.texts.push(text) - 1;
    });
  }
}

export type RowFigures = Omit<HeapRow, 'stack' | 'ownerDepth'>;

export interface HeapEntry {
  figures: RowFigures;
  /** Innermost first, and at least one. */
  frames: Frame[];
}

export interface HeapEntries {
  /** How many entries there are, roughly. It is used to divide the page's budget. */
  count: number;
  /** Largest first. They are made on demand, since all their frames at once can fill the memory. */
  entries: Iterable<HeapEntry>;
  /** The rows that make the entries add up to the total. They are never merged. */
  rest: HeapEntry[];
  sourceLines: SourceLines;
}

function packedRow({ stack, bytes, blocks, minSize, maxSize, ...others }: HeapRow): PackedRow {
  const plain: Record<string, unknown> = PLAIN_ROW;
  const more = Object.entries(others).filter(([field, value]) => value !== plain[field]);
  const row: PackedRow = [stack, bytes, blocks, minSize, maxSize];
  if (more.length > 0) row[5] = Object.fromEntries(more);
  return row;
}

class HeapPacker {
  private readonly tree = new CallTreeBuilder();
  private readonly rows: PackedRow[] = [];
  /** By blamed frame, or else by library. The zygote's blocks stay apart from the app's. */
  private readonly merged = [0, 1].map(() => new Map<Frame | string | null, HeapRow>());
  private readonly framesBefore: number;
  private rowBytes = 0;

  constructor(
    private readonly frames: FramePacker,
    private readonly sourceLines: SourceLines,
    private readonly budgetBytes: number,
  ) {
    this.framesBefore = frames.bytes;
  }

  get bytes(): number {
    return this.rowBytes + this.tree.size * NODE_BYTES + this.frames.bytes - this.framesBefore;
  }

  hasRoomFor(detail: keyof typeof SHARES): boolean {
    return this.bytes < this.budgetBytes * SHARES[detail];
  }

  keep({ figures, frames }: HeapEntry): void {
    this.rows.push(packedRow(this.newRow(figures, frames)));
  }

  merge({ figures, frames }: HeapEntry): void {
    const owner = ownerOf(frames)!;
    const rows = this.merged[Number(figures.zygoteBytes > 0)]!;
    let row = rows.get(owner);
    if (!row) {
      const [key, frame] = this.placeholderFor(owner, rows);
      const empty = {
        ...PLAIN_ROW,
        bytes: 0,
        blocks: 0,
        minSize: figures.minSize,
        maxSize: figures.maxSize,
        mergedStacks: 0,
      };
      rows.set(key, (row = rows.get(key) ?? this.newRow(empty, [frame, MERGED_CALLERS])));
    }
    addTo(row, figures);
    row.zygoteBytes += figures.zygoteBytes;
    widen(row, figures.minSize, figures.maxSize);
    row.mergedStacks!++;
  }

  result(): PackedHeap {
    const { parents, sites } = this.tree.build();
    return {
      parentDistances: Array.from(parents, (parent, node) => node - parent),
      frames: Array.from(sites),
      rows: [...this.rows, ...this.merged.flatMap((rows) => Array.from(rows.values(), packedRow))],
    };
  }

  private placeholderFor(owner: Frame, rows: Map<unknown, HeapRow>): [key: Frame | string | null, frame: Frame] {
    if (this.hasRoomFor('frame')) return [owner, owner];
    const { library } = owner;
    if (!rows.has(library) && !this.hasRoomFor('library')) return [MERGED_LIBRARIES, MERGED_LIBRARIES];
    return [library, { ...placeholder('small functions, merged'), library }];
  }

  private newRow(figures: RowFigures, frames: Frame[]): HeapRow {
    const owner = ownerOf(frames)!;
    this.frames.quote(owner, this.sourceLines(owner));
    const row = {
      ...figures,
      ownerDepth: frames.indexOf(owner),
      stack: this.tree.intern(frames.map((frame) => this.frames.idOf(frame))),
    };
    this.rowBytes += packedBytes(packedRow(row)) + frames.length * STEP_BYTES;
    return row;
  }
}

function packHeap(source: HeapEntries, frames: FramePacker, budgetBytes: number, top: number) {
  const packer = new HeapPacker(frames, source.sourceLines, budgetBytes);
  let kept = 0;
  for (const entry of source.entries) {
    if (kept++ < top && packer.hasRoomFor('stack')) packer.keep(entry);
    else packer.merge(entry);
  }
  for (const entry of source.rest) packer.keep(entry);
  return { heap: packer.result(), bytes: packer.bytes };
}

/** Shares the budget out, smallest heap first, so that the large ones get what the small ones leave. */
export function packHeaps(sources: HeapEntries[], frames: FramePacker, budgetBytes: number, top = Infinity) {
  const heaps: PackedHeap[] = [];
  const order = [...sources.keys()].sort((a, b) => sources[a]!.count - sources[b]!.count);
  for (const [done, index] of order.entries()) {
    const { heap, bytes } = packHeap(sources[index]!, frames, budgetBytes / (order.length - done), top);
    heaps[index] = heap;
    budgetBytes -= bytes;
  }
  return heaps;
}

const entryOf = (figures: RowFigures, frames: Frame[]): HeapEntry => ({
  figures,
  frames: frames.length > 0 ? frames : [{ ...stacklessFrame(figures), library: '[no stack]' }],
});

const restEntry = ({ bytes, blocks }: Share, label: string, mergedStacks = 0): HeapEntry => ({
  figures: { ...PLAIN_ROW, bytes, blocks, minSize: 0, maxSize: 0, mergedStacks },
  frames: [{ ...placeholder(label), library: `[${label}]` }],
});

/** In an app, a stack that has blocks of both origins gives two leaks, so that either can be hidden. */
function leaksByOrigin({ groups, leaks }: FoldedCapture): FoldedLeak[] {
  if (!isAppHeap(groups) || !groups.some(({ zygote }) => zygote)) return leaks;
  const from = (isZygote: boolean) => groups.filter(({ zygote = false }) => zygote === isZygote);
  return [...foldLeaks(from(false), true), ...foldLeaks(from(true), true)].sort((a, b) => b.bytes - a.bytes);
}

export function blocksOf(capture: FoldedCapture): HeapEntries {
  function* entries() {
    for (const { stack, ...figures } of leaksByOrigin(capture)) yield entryOf(figures, capture.frames.ofStack(stack));
  }
  const unlisted = unlistedIn(capture);
  const rest = unlisted ? [restEntry(unlisted, UNLISTED)] : [];
  return { count: capture.leaks.length, entries: entries(), rest, sourceLines: capture.sourceLines };
}

/** All that a profile's stacks allocated. `total` also covers those that this dump no longer lists. */
export function allocationsOf(capture: FoldedCapture, total: Share): HeapEntries {
  const stacks = foldLeaks(weighedByAllocated(capture.groups));
  function* entries() {
    for (const { stack, ...figures } of stacks) yield entryOf(figures, capture.frames.ofStack(stack));
  }
  const rest = [remainderOf(total, stacks)]
    .filter(isSomething)
    .map((share) => restEntry(share, 'freed earlier, and no longer listed'));
  return { count: stacks.length, entries: entries(), rest, sourceLines: capture.sourceLines };
}

function changeEntry(change: StackChange): HeapEntry {
  const { bytes, blocks, referencedBytes, referencedBlocks, minSize, maxSize, type, preview } = change;
  const { status, before, series, everyTime } = change;
  const amounts = { bytes, blocks, referencedBytes, referencedBlocks };
  const figures = { ...PLAIN_ROW, ...amounts, minSize, maxSize, type, preview };
  return entryOf({ ...figures, change: { status, before, series, everyTime } }, change.frames);
}

export function changesOf({ changes }: Diff): HeapEntries {
  const stacks = changes.filter((change) => 'frames' in change);
  stacks.sort((a, b) => Math.abs(bytesWithHeld(b)) - Math.abs(bytesWithHeld(a)));
  const quoted = new Map(stacks.map(({ frames, blame, sourceLine }) => [frames[blame ?? -1], sourceLine]));
  const rest = changes.flatMap((change) => {
    if ('frames' in change) return [];
    return restEntry(change, change.status === 'unlisted' ? UNLISTED : 'beyond --top', change.changes);
  });
  const sourceLines = (frame: Frame) => quoted.get(frame) ?? null;
  return { count: stacks.length, entries: stacks.map(changeEntry), rest, sourceLines };
}
