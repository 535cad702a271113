// A heap as the HTML report holds it, and the rows of its table.
import { getOrAdd } from '../../base/collections.js';
import type { StackChange } from '../../model/diff.js';
import type { Amounts } from '../../model/leaks.js';
import type { LeakFigures } from '../../model/report.js';
import { NO_STACK, type Address, type Frame, type SourceLines, type StackId } from '../../model/stack.js';
import { addTo, bytesWithHeld, NOTHING } from '../stacks/fold.js';
import { functionOf } from '../stacks/frames.js';

export const PLAIN_ROW = {
  ownerDepth: 0,
  referencedBytes: 0,
  referencedBlocks: 0,
  zygoteBytes: 0,
  address: null,
  contents: null,
};

const GROUP_KEYS = {
  stack: (row: OpenRow) => row.index,
  function: (row: OpenRow) => row.paths[row.start + row.ownerDepth],
  library: (row: OpenRow) => row.owner.library,
};

/** A stack's figures. In a diff, the amounts are its change. */
export interface HeapRow extends LeakFigures {
  stack: StackId;
  /** Which of its frames, counted from the innermost, its bytes are charged to. */
  ownerDepth: number;
  /** Set on a row that is not one stack: it sums this many small stacks, or holds what the capture does not list. */
  mergedStacks?: number;
  change?: Pick<StackChange, 'status' | 'before' | 'series' | 'everyTime'>;
}

/** The last element has only what differs from `PLAIN_ROW`. */
export type PackedRow = [
  stack: StackId,
  bytes: number,
  blocks: number,
  minSize: number | null,
  maxSize: number | null,
  more?: Partial<HeapRow>,
];

/** Texts are indexes into `PackedFrames.texts`, whose first entry is null. */
export type PackedFrame = [pc: Address, library: number, name: number, file: number, line: number, sourceLine: number];

export interface PackedFrames {
  texts: (string | null)[];
  frames: PackedFrame[];
}

export interface PackedHeap {
  /** A call tree, as in `CallTree`, over a page's frames. A parent is given as its distance back. */
  parentDistances: number[];
  frames: number[];
  /** Largest first, then the merged ones. Their bytes and blocks add up to the total. */
  rows: PackedRow[];
}

/** Stands for all the frames of one function, as the index of the first. A frame with no name is its own function. */
export type FunctionId = number;

export class PageFrames {
  readonly all: Frame[];
  readonly functionIds: Int32Array;
  readonly sourceLines: SourceLines;

  constructor({ texts, frames }: PackedFrames) {
    const textOf = (id: number) => texts[id] ?? null;
    const quoted = new Map<Frame, string | null>();
    const firstOfFunction = new Map<string, FunctionId>();
    this.functionIds = new Int32Array(frames.length);
    this.all = frames.map(([pc, library, name, file, line, sourceLine], id) => {
      const frame = { pc, library: textOf(library), function: textOf(name), file: textOf(file), line: line || null };
      if (sourceLine) quoted.set(frame, textOf(sourceLine));
      const key = `${library} ${functionOf(frame)}`;
      if (!firstOfFunction.has(key)) firstOfFunction.set(key, id);
      this.functionIds[id] = firstOfFunction.get(key)!;
      return frame;
    });
    this.sourceLines = (frame) => quoted.get(frame) ?? null;
  }
}

export interface OpenRow extends HeapRow {
  /** Its place in the packed heap. */
  index: number;
  /** The frame that its bytes are charged to. */
  owner: Frame;
  /** Its functions, innermost first, are `start` to `end` of an array that all rows share. */
  paths: Int32Array;
  start: number;
  end: number;
}

export const functionsOf = ({ paths, start, end }: OpenRow) => paths.subarray(start, end);

export class Heap {
  readonly rows: OpenRow[];

  constructor(
    private readonly packed: PackedHeap,
    readonly frames: PageFrames,
  ) {
    const { parentDistances, rows } = packed;
    const depths = new Int32Array(parentDistances.length);
    for (let node = 1; node < depths.length; node++) depths[node] = depths[node - parentDistances[node]!]! + 1;
    const paths = new Int32Array(rows.reduce((length, row) => length + depths[row[0]]!, 0));
    let end = 0;
    this.rows = rows.map(([stack, bytes, blocks, minSize, maxSize, more], index) => {
      const start = end;
      // Field by field, which is several times as fast as spreading.
      const { referencedBytes, referencedBlocks, zygoteBytes, address, contents } = PLAIN_ROW;
      const ownerDepth = more?.ownerDepth ?? 0;
      let owner!: Frame;
      for (let node = stack; node !== NO_STACK; node -= parentDistances[node]!) {
        const frame = packed.frames[node]!;
        if (end === start + ownerDepth) owner = frames.all[frame]!;
        paths[end++] = frames.functionIds[frame]!;
      }
      const row = {
        stack,
        bytes,
        blocks,
        minSize,
        maxSize,
        referencedBytes,
        referencedBlocks,
        zygoteBytes,
        address,
        contents,
        index,
        owner,
        ownerDepth,
        paths,
        start,
        end,
      };
      return more ? Object.assign(row, more) : row;
    });
  }

  framesOf({ stack }: OpenRow): Frame[] {
    const { frames, parentDistances } = this.packed;
    const path: Frame[] = [];
    for (let node = stack; node !== NO_STACK; node -= parentDistances[node]!)
      path.push(this.frames.all[frames[node]!]!);
    return path;
  }

  /** The functions that have a frame whose name, library or file holds the text, in any case. */
  functionsMatching(text: string): Set<FunctionId> {
    const wanted = text.toLowerCase();
    const holdsIt = (field: string | null) => field?.toLowerCase().includes(wanted);
    const { all, functionIds } = this.frames;
    const matches = (frame: Frame) => [functionOf(frame), frame.library, frame.file].some(holdsIt);
    return new Set(functionIds.filter((_, id) => matches(all[id]!)));
  }
}

/** The row for what a capture counts and does not list, such as the blocks that only leaks point to. */
export const isUnlisted = ({ mergedStacks }: OpenRow) => mergedStacks === 0;

/** Takes what leaks keep alive out of the unlisted row, which would count those blocks again. */
export function withHeldUnderLeaks(rows: OpenRow[]): OpenRow[] {
  const unlisted = rows.find(isUnlisted);
  if (!unlisted) return rows;
  const leaks = rows.filter((row) => row !== unlisted);
  if (leaks.some(({ change }) => change)) return leaks;
  const rest = { ...unlisted };
  const capped = leaks.map((row) => {
    // Each block of a cycle counts the whole cycle, but no leak keeps more alive than there is.
    const referencedBytes = Math.min(row.referencedBytes, unlisted.bytes);
    const referencedBlocks = Math.min(row.referencedBlocks, unlisted.blocks);
    rest.bytes -= referencedBytes;
    rest.blocks -= referencedBlocks;
    return referencedBytes === row.referencedBytes ? row : { ...row, referencedBytes, referencedBlocks };
  });
  return rest.bytes > 0 && rest.blocks > 0 ? [...capped, rest] : capped;
}

export type GroupBy = keyof typeof GROUP_KEYS;

export interface RowGroup extends Amounts {
  /** The largest of its rows. */
  first: OpenRow;
  stacks: number;
}

/** Each row counts once, under its blamed frame. Largest first. */
export function groupsOf(rows: OpenRow[], by: GroupBy): RowGroup[] {
  const groups = new Map<unknown, RowGroup>();
  for (const row of rows) {
    const group = getOrAdd(groups, GROUP_KEYS[by](row), () => ({ ...NOTHING, first: row, stacks: 0 }));
    addTo(group, row);
    group.stacks += row.mergedStacks ?? 1;
  }
  return [...groups.values()].sort((a, b) => bytesWithHeld(b) - bytesWithHeld(a));
}
