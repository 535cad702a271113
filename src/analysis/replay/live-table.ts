// A slot is 32 bytes, so that finding a block and reading it costs one cache miss.
const WORDS = 8;
const [EVENT, HIGH, LOW, THREAD] = [0, 1, 2, 3];
/** Counted in doubles, of which a slot has four. */
const [SIZE, TIME] = [2, 3];
const MAX_LOAD = 0.7;

/**
 * Live blocks by address, open-addressed with linear probing. `find` gives a slot, which stays
 * valid until the next `fill` or `remove`. Events count from 1, so event 0 marks an empty slot.
 */
export class LiveTable {
  count = 0;
  /** Has no meaning: keeping it stops the compiler from dropping the reads of `prefetch`. */
  prefetched = 0;
  private words = new Int32Array(WORDS << 10);
  private doubles = new Float64Array(this.words.buffer);
  private shift = 32 - 10;

  /** The slot of the block at this address, or the empty slot where it would go. */
  find(high: number, low: number): number {
    const { words } = this;
    let slot = this.home(high, low);
    while (words[slot + EVENT] !== 0 && (words[slot + LOW] !== low || words[slot + HIGH] !== high)) {
      slot = (slot + WORDS) & (words.length - 1);
    }
    return slot;
  }

  /** Reads the slots of many addresses at once, so that their cache misses overlap instead of following one another. */
  prefetch(highs: Int32Array, lows: Int32Array, from: number, to: number): void {
    const { words } = this;
    let seen = 0;
    for (let i = from; i < to; i++) {
      const slot = this.home(highs[i]!, lows[i]!);
      seen ^= words[slot]! ^ words[(slot + 2 * WORDS) & (words.length - 1)]!;
    }
    this.prefetched = seen;
  }

  /** The event that allocated the block, or 0 for an empty slot. */
  event(slot: number): number {
    return this.words[slot + EVENT]!;
  }

  thread(slot: number): number {
    return this.words[slot + THREAD]!;
  }

  size(slot: number): number {
    return this.doubles[(slot >> 1) + SIZE]!;
  }

  timeNs(slot: number): number {
    return this.doubles[(slot >> 1) + TIME]!;
  }

  /** Puts a block into the slot that `find` gave for its address, in place of any that is there. */
  fill(slot: number, high: number, low: number, event: number, thread: number, size: number, timeNs: number): void {
    const { words, doubles } = this;
    if (words[slot + EVENT] === 0) this.count++;
    words[slot + EVENT] = event;
    words[slot + HIGH] = high;
    words[slot + LOW] = low;
    words[slot + THREAD] = thread;
    doubles[(slot >> 1) + SIZE] = size;
    doubles[(slot >> 1) + TIME] = timeNs;
    if (this.count * WORDS > words.length * MAX_LOAD) this.grow();
  }

  /** Later blocks of the probe run move up into the hole, so churn leaves no tombstones. */
  remove(hole: number): void {
    const { words } = this;
    const mask = words.length - 1;
    for (let slot = (hole + WORDS) & mask; words[slot + EVENT] !== 0; slot = (slot + WORDS) & mask) {
      const home = this.home(words[slot + HIGH]!, words[slot + LOW]!);
      if (((slot - home) & mask) < ((slot - hole) & mask)) continue;
      for (let word = 0; word < WORDS; word++) words[hole + word] = words[slot + word]!;
      hole = slot;
    }
    words[hole + EVENT] = 0;
    this.count--;
  }

  addEachTo(tally: BlockTaker): void {
    const { words } = this;
    for (let slot = 0; slot < words.length; slot += WORDS) {
      const event = this.event(slot);
      if (event !== 0) tally.add(event, this.thread(slot), words[slot + HIGH]!, words[slot + LOW]!, this.size(slot));
    }
  }

  private home(high: number, low: number): number {
    const mixed = Math.imul(low ^ Math.imul(high, 0x27d4eb2f), 0x9e3779b1);
    return (Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b) >>> this.shift) << 3;
  }

  private grow(): void {
    const old = this.words;
    const words = (this.words = new Int32Array(old.length * 2));
    this.doubles = new Float64Array(words.buffer);
    this.shift--;
    for (let from = 0; from < old.length; from += WORDS) {
      if (old[from + EVENT] === 0) continue;
      const to = this.find(old[from + HIGH]!, old[from + LOW]!);
      for (let word = 0; word < WORDS; word++) words[to + word] = old[from + word]!;
    }
  }
}

/** Takes live blocks one by one, in no particular order. `event` is the one that allocated the block. */
export interface BlockTaker {
  add(event: number, thread: number, high: number, low: number, size: number): void;
}
