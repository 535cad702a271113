// A packed heap, opened for the questions that a page asks of it.
import { PLAIN_ROW, type HeapRow, type PackedFrames, type PackedHeap } from '../../model/packed-heap.js';
import type { SourceLines } from '../../model/source.js';
import { NO_STACK, type Frame } from '../../model/stack.js';
import { functionOf } from '../names.js';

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
