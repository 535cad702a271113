import type { LifetimeBucket, Lifetimes } from '../../model/replay.js';
import { LISTED } from './live-tally.js';

const POWERS_OF_TEN = Float64Array.from({ length: 11 }, (_, exponent) => 10 ** exponent);
const LAST_BUCKET = 9;
const NS_PER_MICROSECOND = 1000;
/** Short-lived blocks below this size are counted in an array, which is quicker than a Map. */
const SMALL_SIZES = 1 << 16;

/** The number of decimal digits, 0 for 0, up to LAST_BUCKET. 1233 / 4096 is log10(2). */
function bucketOf(value: number): number {
  const estimate = ((32 - Math.clz32(value)) * 1233) >> 12;
  return Math.min(LAST_BUCKET, estimate + Number(value >= POWERS_OF_TEN[estimate]!));
}

function bucketsOf(counts: Int32Array, unit: number): LifetimeBucket[] {
  return Array.from(counts, (blocks, digits) => ({
    from: digits === 0 ? 0 : unit * 10 ** (digits - 1),
    below: digits === LAST_BUCKET ? null : unit * 10 ** digits,
    blocks,
  })).filter(({ blocks }) => blocks > 0);
}

/** How long released blocks lived, by powers of ten. */
export class LifetimeTally {
  private readonly inEvents = new Int32Array(LAST_BUCKET + 1);
  private readonly inMicroseconds = new Int32Array(LAST_BUCKET + 1);
  private readonly smallShortLived = new Int32Array(SMALL_SIZES);
  private readonly largeShortLived = new Map<number, number>();

  addEvents(events: number): void {
    this.inEvents[bucketOf(events)]!++;
  }

  addTime(ns: number): void {
    this.inMicroseconds[bucketOf(ns < 0 ? 0 : ns > 1e12 ? 1e9 : (ns / NS_PER_MICROSECOND) | 0)]!++;
  }

  addShortLived(size: number): void {
    if (size < SMALL_SIZES) this.smallShortLived[size | 0]!++;
    else this.largeShortLived.set(size, (this.largeShortLived.get(size) ?? 0) + 1);
  }

  result(): Lifetimes {
    const sizes = Array.from(this.largeShortLived, ([size, blocks]) => ({ size, blocks }));
    this.smallShortLived.forEach((blocks, size) => blocks > 0 && sizes.push({ size, blocks }));
    return {
      releasedBlocks: this.inEvents.reduce((sum, blocks) => sum + blocks, 0),
      inEvents: bucketsOf(this.inEvents, 1),
      inNs: bucketsOf(this.inMicroseconds, NS_PER_MICROSECOND),
      shortLived: {
        blocks: sizes.reduce((sum, { blocks }) => sum + blocks, 0),
        bytes: sizes.reduce((sum, { size, blocks }) => sum + size * blocks, 0),
        topSizes: sizes.sort((a, b) => b.blocks - a.blocks || b.size - a.size).slice(0, LISTED),
      },
    };
  }
}
