// Stacks and their figures, small enough to travel inside a page.
import type { Address } from './address.js';
import type { StackChange } from './diff.js';
import type { LeakFigures } from './report.js';
import type { StackId } from './stack.js';

/** A stack's figures. In a diff, the amounts are its change. */
export interface HeapRow extends LeakFigures {
  stack: StackId;
  /** Which of its frames, counted from the innermost, its bytes are charged to. */
  ownerDepth: number;
  /** It is no stack of its own: it sums this many small ones, or holds what the capture does not list. */
  mergedStacks?: number;
  change?: Pick<StackChange, 'status' | 'before' | 'series' | 'everyTime'>;
}

/** The last element has only what differs from `PLAIN_ROW`. */
export type PackedRow = [
  stack: StackId,
  bytes: number,
  blocks: number,
  minSize: number,
  maxSize: number,
  more?: Partial<HeapRow>,
];

export const PLAIN_ROW = {
  ownerDepth: 0,
  referencedBytes: 0,
  referencedBlocks: 0,
  zygoteBytes: 0,
  address: null,
  contents: null,
};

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
