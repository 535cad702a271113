import type { Loss } from './loss.js';
import { addressOf, type Address, type CallTree, type Site, type StackId } from './stack.js';

/** An event's `kind` is an index into this list. Stored chunks hold the indexes, so the order is fixed. */
export const CALLS = ['malloc', 'calloc', 'memalign', 'realloc', 'free', 'thread_done'] as const;
export type Call = (typeof CALLS)[number];
export const MALLOC = 0;
export const CALLOC = 1;
export const MEMALIGN = 2;
export const REALLOC = 3;
export const FREE = 4;
export const THREAD_DONE = 5;

const BYTES_PER_EVENT = 4 * 8 + 5 * 4 + 1;

/** A run of trace events, one column per field. A field that a kind of event lacks holds no meaningful value. */
export class TraceEvents {
  count = 0;
  readonly kind: Uint8Array;
  readonly thread: Int32Array;
  /** The halves of the pointer that was returned, or passed to `free`. */
  readonly high: Int32Array;
  readonly low: Int32Array;
  /** The halves of the pointer that was passed to `realloc`. */
  readonly oldHigh: Int32Array;
  readonly oldLow: Int32Array;
  /** Allocations: the bytes asked for. For `calloc`, the product of its numbers. */
  readonly size: Float64Array;
  /** The alignment of `memalign`, or the first number of `calloc`. */
  readonly argument: Float64Array;
  /** Both are 0 where the record has no timestamps. */
  readonly startNs: Float64Array;
  readonly endNs: Float64Array;

  static bytesFor(capacity: number): number {
    return capacity * BYTES_PER_EVENT;
  }

  /** With a SharedArrayBuffer, two threads see the same columns. */
  constructor(
    readonly capacity: number,
    memory: ArrayBufferLike = new ArrayBuffer(TraceEvents.bytesFor(capacity)),
  ) {
    const doubles = (column: number) => new Float64Array(memory, capacity * 8 * column, capacity);
    const words = (column: number) => new Int32Array(memory, capacity * (32 + 4 * column), capacity);
    this.size = doubles(0);
    this.argument = doubles(1);
    this.startNs = doubles(2);
    this.endNs = doubles(3);
    this.thread = words(0);
    this.high = words(1);
    this.low = words(2);
    this.oldHigh = words(3);
    this.oldLow = words(4);
    this.kind = new Uint8Array(memory, capacity * 52, capacity);
  }

  /** The start of the first event that has timestamps, or 0. */
  firstStartNs(): number {
    for (let i = 0; i < this.count; i++) if (this.endNs[i] !== 0) return this.startNs[i]!;
    return 0;
  }

  /** Whether event `i` returned a block. */
  allocates(i: number): boolean {
    return this.kind[i]! <= REALLOC && (this.high[i]! | this.low[i]!) !== 0;
  }

  /** Whether event `i` is a `realloc` that gave up its old block. One that failed keeps it. */
  releasesOld(i: number): boolean {
    if (this.kind[i] !== REALLOC || (this.oldHigh[i]! | this.oldLow[i]!) === 0) return false;
    return this.size[i] === 0 || this.allocates(i);
  }

  /** Whether event `i` is a `free` of something other than null. */
  frees(i: number): boolean {
    return this.kind[i] === FREE && (this.high[i]! | this.low[i]!) !== 0;
  }
}

export function addressOfHalves(high: number, low: number): Address {
  return addressOf((BigInt(high >>> 0) << 32n) | BigInt(low >>> 0));
}

export function halvesOf(address: Address): [high: number, low: number] {
  const value = BigInt(address);
  return [Number(BigInt.asIntN(32, value >> 32n)), Number(BigInt.asIntN(32, value))];
}

/** What a reader knows of a trace once it has read all of it. */
export interface TraceEnding {
  source: string;
  digest: string;
  losses: Loss[];
  notes: string[];
}

/** What a trace's stack file tells. */
export interface TraceStacks {
  sites: Site[];
  tree: CallTree;
  /** The stack of event n is at index n − 1. */
  byEvent: Int32Array;
  digest: string;
}

export type StackOfEvent = (event: number) => StackId;

/** Takes one trace, in order. */
export interface TraceSink {
  /** `packed` is the same events as `packEvents` gives them. Both are overwritten after the call. */
  add(events: TraceEvents, packed: Uint8Array): void;
  /** `stacks` are those that the trace began with, if they have proved to fit it. */
  finish(ending: TraceEnding, stacks?: TraceStacks): void;
}

/** Where a stored run of events lies in its trace. Events are numbered from 1. */
export interface ChunkSpan {
  firstEvent: number;
  eventCount: number;
}

export interface EventChunk extends ChunkSpan {
  /** As `packEvents` gives them. */
  events: Uint8Array;
}

export interface LedgerChunk extends ChunkSpan {
  /** What these events did to the live set, as the replay packs it. */
  ledger: Uint8Array;
}
