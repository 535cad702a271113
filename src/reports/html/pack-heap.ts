// Fits any number of stacks into a budget of bytes, and keeps the totals exact.
import { addTo } from '../../analysis/amounts.js';
import { ownerOf } from '../../analysis/blame.js';
import { CallTreeBuilder } from '../../model/call-tree-builder.js';
import { PLAIN_ROW, type HeapRow, type PackedHeap, type PackedRow } from '../../model/packed-heap.js';
import type { SourceLines } from '../../model/source.js';
import type { Frame } from '../../model/stack.js';
import { placeholder } from '../shares.js';
import type { FramePacker } from './frame-packer.js';
import { packedBytes } from './script-json.js';

export type RowFigures = Omit<HeapRow, 'stack' | 'ownerDepth'>;

export interface HeapEntry {
  figures: RowFigures;
  /** Innermost first, and at least one. */
  frames: Frame[];
}

export interface HeapSource {
  /** How many entries there are, near enough to share a page out by. */
  count: number;
  /** Largest first. They are made on demand, since all their frames at once can fill the memory. */
  entries: Iterable<HeapEntry>;
  /** What brings the entries to the total. It is never merged. */
  rest: HeapEntry[];
  sourceLines: SourceLines;
}

const NODE_BYTES = 12;
/** Deep stacks can share nearly all their nodes, but the viewer walks each of them. */
const STEP_BYTES = 0.5;
/** Up to these parts of the budget, an entry keeps its whole stack, its blamed frame, or its library. */
const SHARES = { stack: 0.8, frame: 0.95, library: 1 };

const MERGED_CALLERS = placeholder('small stacks, merged');
const MERGED_LIBRARIES = { ...placeholder('small libraries, merged'), library: '[small libraries, merged]' };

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
      const [key, frame] = this.standInFor(owner, rows);
      const empty = { ...PLAIN_ROW, bytes: 0, blocks: 0, minSize: figures.minSize, maxSize: 0, mergedStacks: 0 };
      rows.set(key, (row = rows.get(key) ?? this.newRow(empty, [frame, MERGED_CALLERS])));
    }
    addTo(row, figures);
    row.zygoteBytes += figures.zygoteBytes;
    row.minSize = Math.min(row.minSize, figures.minSize);
    row.maxSize = Math.max(row.maxSize, figures.maxSize);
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

  private standInFor(owner: Frame, rows: Map<unknown, HeapRow>): [key: Frame | string | null, frame: Frame] {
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

function packHeap(source: HeapSource, frames: FramePacker, budgetBytes: number, top: number) {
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
export function packHeaps(sources: HeapSource[], frames: FramePacker, budgetBytes: number, top = Infinity) {
  const heaps: PackedHeap[] = [];
  const order = [...sources.keys()].sort((a, b) => sources[a]!.count - sources[b]!.count);
  for (const [done, index] of order.entries()) {
    const { heap, bytes } = packHeap(sources[index]!, frames, budgetBytes / (order.length - done), top);
    heaps[index] = heap;
    budgetBytes -= bytes;
  }
  return heaps;
}
