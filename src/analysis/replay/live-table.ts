import { FREE, REALLOC, type TraceEvents } from '../../model/trace.js';
import type { HeapChanges } from './heap-changes.js';

// A slot is 32 bytes, so that reading a block costs one cache miss. These are enums because the bundle keeps a constant
// in a variable, which the hot loop would load at each use.
const enum Word {
  Event,
  High,
  Low,
  Next,
  PerSlot = 8,
}
const enum Double {
  Size = 2,
  TimeNs,
}
const FIRST_SLOTS = 1024;

/** Blocks of one page get neighbouring chains, since a program tends to use them together. */
function chainOf(chains: Int32Array, high: number, low: number): number {
  const page = Math.imul((low >>> 12) ^ Math.imul(high, 0x27d4eb2f), 0x9e3779b1);
  return ((page ^ (page >>> 15)) + (low >>> 4)) & (chains.length - 1);
}

function slotIn(words: Int32Array, first: number, high: number, low: number): number {
  let slot = first;
  while (slot !== 0 && (words[slot + Word.Low] !== low || words[slot + Word.High] !== high))
    slot = words[slot + Word.Next]!;
  return slot;
}

/** Takes a slot out of its chain, and puts it in front of the spare ones. */
function unlink(words: Int32Array, chains: Int32Array, chain: number, slot: number, firstSpare: number): void {
  let before = chains[chain]!;
  if (before === slot) chains[chain] = words[slot + Word.Next]!;
  else {
    while (words[before + Word.Next] !== slot) before = words[before + Word.Next]!;
    words[before + Word.Next] = words[slot + Word.Next]!;
  }
  words[slot + Word.Next] = firstSpare;
}

/**
 * Live blocks by address, in a hash table with chains. A block keeps its slot until it is removed, and the slot that
 * was given up last is used first, so the blocks that come and go stay in the cache. Slot 0 is always empty.
 */
export class LiveTable {
  count = 0;
  bytes = 0;
  /** The most bytes after any event since the owner set it to 0, and the first event and the count at that height. */
  readonly highest = { bytes: 0, event: 0, blocks: 0 };
  private words = new Int32Array(Word.PerSlot * FIRST_SLOTS);
  private doubles = new Float64Array(this.words.buffer);
  private threads = new Int32Array(FIRST_SLOTS);
  /** The first slot of each chain. */
  private chains = new Int32Array(2 * FIRST_SLOTS);
  private firstSpare = 0;

  /** The slot of the block at this address, or 0. */
  find(high: number, low: number): number {
    return slotIn(this.words, this.chains[chainOf(this.chains, high, low)]!, high, low);
  }

  /** The event that allocated the block, or 0 for an empty slot. */
  event(slot: number): number {
    return this.words[slot + Word.Event]!;
  }

  size(slot: number): number {
    return this.doubles[(slot >> 1) + Double.Size]!;
  }

  timeNs(slot: number): number {
    return this.doubles[(slot >> 1) + Double.TimeNs]!;
  }

  /** Adds the block that event `i` returned, at an address that has none. */
  add(events: TraceEvents, i: number, event: number): void {
    const slot = this.firstSpare || (this.count + 1) * Word.PerSlot;
    if (slot === this.words.length) this.grow();
    const { words, doubles, chains } = this;
    const high = events.high[i]!;
    const low = events.low[i]!;
    const chain = chainOf(chains, high, low);
    this.count++;
    this.bytes += events.size[i]!;
    this.firstSpare = words[slot + Word.Next]!;
    words[slot + Word.Event] = event;
    words[slot + Word.High] = high;
    words[slot + Word.Low] = low;
    words[slot + Word.Next] = chains[chain]!;
    doubles[(slot >> 1) + Double.Size] = events.size[i]!;
    doubles[(slot >> 1) + Double.TimeNs] = events.endNs[i]!;
    this.threads[slot >> 3] = events.thread[i]!;
    chains[chain] = slot;
  }

  remove(slot: number): void {
    const { words, chains } = this;
    unlink(words, chains, chainOf(chains, words[slot + Word.High]!, words[slot + Word.Low]!), slot, this.firstSpare);
    words[slot + Word.Event] = 0;
    this.firstSpare = slot;
    this.count--;
    this.bytes -= this.size(slot);
  }

  /**
   * Applies events for as long as they release live blocks and allocate at free addresses, and gives the index of the
   * first that does not. If that is a realloc, its release may be done. This spells out `remove` and `add`, because V8
   * keeps arrays and sums in registers only in a loop with no calls.
   */
  applyUsual(events: TraceEvents, from: number, to: number, changes: HeapChanges): number {
    const { kind, high, low, oldHigh, oldLow, size, endNs, thread } = events;
    const { firstEvent, allocations, releases, blockEvents, blockSizes, blockTimesNs } = changes;
    const { words, doubles, chains, threads, highest } = this;
    let { firstSpare, count, bytes } = this;
    let { allocationCount, releaseCount } = changes;
    let i = from;
    for (; i < to && kind[i]! <= FREE && (high[i]! | low[i]!) !== 0; i++) {
      const isFree = kind[i] === FREE;
      if (kind[i]! >= REALLOC) {
        const freedHigh = isFree ? high[i]! : oldHigh[i]!;
        const freedLow = isFree ? low[i]! : oldLow[i]!;
        const chain = chainOf(chains, freedHigh, freedLow);
        const slot = slotIn(words, chains[chain]!, freedHigh, freedLow);
        if (slot === 0) break;
        unlink(words, chains, chain, slot, firstSpare);
        firstSpare = slot;
        count--;
        releases[releaseCount] = i;
        blockEvents[releaseCount] = words[slot + Word.Event]!;
        blockTimesNs[releaseCount] = doubles[(slot >> 1) + Double.TimeNs]!;
        bytes -= blockSizes[releaseCount++] = doubles[(slot >> 1) + Double.Size]!;
        words[slot + Word.Event] = 0;
      }
      if (!isFree) {
        const chain = chainOf(chains, high[i]!, low[i]!);
        const slot = firstSpare || (count + 1) * Word.PerSlot;
        if (slot === words.length || slotIn(words, chains[chain]!, high[i]!, low[i]!) !== 0) break;
        firstSpare = words[slot + Word.Next]!;
        count++;
        words[slot + Word.Event] = firstEvent + i;
        words[slot + Word.High] = high[i]!;
        words[slot + Word.Low] = low[i]!;
        words[slot + Word.Next] = chains[chain]!;
        bytes += doubles[(slot >> 1) + Double.Size] = size[i]!;
        doubles[(slot >> 1) + Double.TimeNs] = endNs[i]!;
        threads[slot >> 3] = thread[i]!;
        chains[chain] = slot;
        allocations[allocationCount++] = i;
      }
      if (bytes > highest.bytes) {
        highest.bytes = bytes;
        highest.event = firstEvent + i;
        highest.blocks = count;
      }
    }
    this.firstSpare = firstSpare;
    this.count = count;
    this.bytes = bytes;
    changes.allocationCount = allocationCount;
    changes.releaseCount = releaseCount;
    return i;
  }

  addEachTo(tally: BlockTaker): void {
    const { words, threads } = this;
    for (let slot = 0; slot < words.length; slot += Word.PerSlot) {
      const event = this.event(slot);
      if (event !== 0)
        tally.add(event, threads[slot >> 3]!, words[slot + Word.High]!, words[slot + Word.Low]!, this.size(slot));
    }
  }

  /** Every slot but 0 holds a block when this is called. */
  private grow(): void {
    const end = this.words.length;
    const words = (this.words = doubled(this.words));
    const chains = (this.chains = new Int32Array(2 * this.chains.length));
    this.doubles = new Float64Array(words.buffer);
    this.threads = doubled(this.threads);
    for (let slot: number = Word.PerSlot; slot < end; slot += Word.PerSlot) {
      const chain = chainOf(chains, words[slot + Word.High]!, words[slot + Word.Low]!);
      words[slot + Word.Next] = chains[chain]!;
      chains[chain] = slot;
    }
  }
}

function doubled(words: Int32Array): Int32Array<ArrayBuffer> {
  const larger = new Int32Array(2 * words.length);
  larger.set(words);
  return larger;
}

/** Takes live blocks one by one, in no particular order. `event` is the one that allocated the block. */
export interface BlockTaker {
  add(event: number, thread: number, high: number, low: number, size: number): void;
}
