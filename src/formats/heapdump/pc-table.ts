import type { SiteId } from '../../model/stack.js';

/** Numbers each distinct pc. A dump repeats a few thousand of them millions of times, so none becomes a BigInt. */
export class PcTable {
  /** The high and the low half of each pc, by id. */
  private halves = new Int32Array(2 * 4);
  /** Open-addressed, and at most a quarter full. A slot holds an id plus one, or 0. */
  private slots = new Int32Array(4 * 4);
  size = 0;

  /** The halves are signed 32-bit integers. */
  intern(high: number, low: number): SiteId {
    const slot = this.slotFor(high, low);
    const known = this.slots[slot]!;
    return known === 0 ? this.add(slot, high, low) : known - 1;
  }

  all(): bigint[] {
    return Array.from({ length: this.size }, (_, id) => this.at(id));
  }

  at(id: SiteId): bigint {
    return (BigInt(this.halves[2 * id]! >>> 0) << 32n) | BigInt(this.halves[2 * id + 1]! >>> 0);
  }

  bytes(): Int32Array {
    return this.halves.subarray(0, 2 * this.size);
  }

  private slotFor(high: number, low: number): number {
    const { slots, halves } = this;
    const mask = slots.length - 1;
    const hash = Math.imul(Math.imul(high, 0x85ebca6b) ^ low, 0x9e3779b1);
    let slot = (hash ^ (hash >>> 15)) & mask;
    for (let entry; (entry = slots[slot]!) !== 0; slot = (slot + 1) & mask) {
      if (halves[2 * entry - 1] === low && halves[2 * entry - 2] === high) break;
    }
    return slot;
  }

  private add(slot: number, high: number, low: number): SiteId {
    const id = this.size++;
    this.halves[2 * id] = high;
    this.halves[2 * id + 1] = low;
    this.slots[slot] = id + 1;
    if (2 * this.size === this.halves.length) this.grow();
    return id;
  }

  private grow(): void {
    const halves = new Int32Array(2 * this.halves.length);
    halves.set(this.halves);
    this.halves = halves;
    this.slots = new Int32Array(2 * halves.length);
    for (let id = 0; id < this.size; id++) this.slots[this.slotFor(halves[2 * id]!, halves[2 * id + 1]!)] = id + 1;
  }
}
