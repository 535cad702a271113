// What is counted during a replay: by size, by thread, by lifetime and over time.
import type {
  LifetimeBucket,
  Lifetimes,
  LiveBlock,
  LiveSet,
  LiveTotals,
  SizeClassActivity,
  ThreadActivity,
  TimelinePoint,
} from '../../model/replay.js';
import { addressOfHalves, CALLS, type TraceEvents } from '../../model/trace.js';
import type { HeapChanges } from './heap-changes.js';
import type { BlockTaker } from './live-table.js';

/** How many entries a replay keeps in each list, such as that of the largest blocks. */
export const LISTED = 20;

const RECENT_THREADS = 1024;

const SMALLEST_SIZE_CLASS = 4;
const SIZE_CLASSES = 160;

const POWERS_OF_TEN = Float64Array.from({ length: 11 }, (_, exponent) => 10 ** exponent);
const LAST_LIFETIME_BUCKET = 9;
const NS_PER_MICROSECOND = 1000;
/** Short-lived blocks below this size are counted in an array, which is quicker than a Map. */
const SMALL_SIZES = 1 << 16;

const MAX_TIMELINE_POINTS = 256;

function count(totals: Map<number, LiveTotals>, key: number, size: number): void {
  const known = totals.get(key);
  if (known) {
    known.liveBlocks++;
    known.liveBytes += size;
  } else totals.set(key, { liveBlocks: 1, liveBytes: size });
}

function mostBytesFirst(totals: Map<number, LiveTotals>): [number, LiveTotals][] {
  return [...totals].sort((a, b) => b[1].liveBytes - a[1].liveBytes || a[0] - b[0]);
}

/** Sums up live blocks. The result does not depend on their order. */
export class LiveTally implements BlockTaker {
  private readonly largest: LiveBlock[] = [];
  private readonly sizes = new Map<number, LiveTotals>();
  private readonly threads = new Map<number, LiveTotals>();

  add(event: number, thread: number, high: number, low: number, size: number): void {
    count(this.sizes, size, size);
    count(this.threads, thread, size);
    const { largest } = this;
    let rank = largest.length;
    while (rank > 0 && (size - largest[rank - 1]!.size || largest[rank - 1]!.event - event) > 0) rank--;
    if (rank === LISTED) return;
    largest.splice(rank, 0, { address: addressOfHalves(high, low), size, event, thread });
    if (largest.length > LISTED) largest.pop();
  }

  result(): LiveSet {
    const threads = mostBytesFirst(this.threads).map(([thread, totals]) => ({ thread, ...totals }));
    return {
      liveBlocks: threads.reduce((sum, { liveBlocks }) => sum + liveBlocks, 0),
      liveBytes: threads.reduce((sum, { liveBytes }) => sum + liveBytes, 0),
      largestBlocks: this.largest,
      sizes: mostBytesFirst(this.sizes).map(([size, { liveBlocks, liveBytes }]) => ({ size, liveBlocks, liveBytes })),
      threads,
    };
  }
}

class ThreadTally implements ThreadActivity {
  events = 0;
  allocations = 0;
  allocatedBytes = 0;
  releases = 0;
  latestEvent = 0;

  constructor(readonly thread: number) {}
}

export class ThreadTallies {
  /** Of all threads, by kind. */
  readonly calls = new Int32Array(CALLS.length);
  private readonly all = new Map<number, ThreadTally>();
  /** By the low bits of the id, which spares a Map lookup for nearly every event. */
  private readonly recent = new Array<ThreadTally>(RECENT_THREADS).fill(new ThreadTally(-1));

  /** Also fills in `previousEvents`. */
  add({ count, kind, thread, size }: TraceEvents, changes: HeapChanges): void {
    const { firstEvent, previousEvents, allocations, allocationCount, releases, releaseCount } = changes;
    for (let i = 0; i < count; i++) {
      const tally = this.of(thread[i]!);
      tally.events++;
      previousEvents[i] = tally.latestEvent;
      tally.latestEvent = firstEvent + i;
      this.calls[kind[i]!]!++;
    }
    for (let n = 0; n < allocationCount; n++) {
      const tally = this.of(thread[allocations[n]!]!);
      tally.allocations++;
      tally.allocatedBytes += size[allocations[n]!]!;
    }
    for (let n = 0; n < releaseCount; n++) this.of(thread[releases[n]!]!).releases++;
  }

  result(): ThreadActivity[] {
    return Array.from(this.all.values(), ({ thread, events, allocations, allocatedBytes, releases }) => ({
      thread,
      events,
      allocations,
      allocatedBytes,
      releases,
    }));
  }

  private of(thread: number): ThreadTally {
    const tally = this.recent[thread & (RECENT_THREADS - 1)]!;
    return tally.thread === thread ? tally : this.lookUp(thread);
  }

  private lookUp(thread: number): ThreadTally {
    const tally = this.all.get(thread) ?? new ThreadTally(thread);
    this.all.set(thread, tally);
    return (this.recent[thread & (RECENT_THREADS - 1)] = tally);
  }
}

/** Class n holds the sizes above 2^(n−1) up to 2^n, and the smallest one everything up to 16 bytes. */
function classOf(size: number): number {
  if (size <= 1 << SMALLEST_SIZE_CLASS) return SMALLEST_SIZE_CLASS;
  return size <= 0x7fffffff ? 32 - Math.clz32(size - 1) : (BigInt(size) - 1n).toString(2).length;
}

export class SizeClassTally {
  private readonly allocations = new Int32Array(SIZE_CLASSES);
  private readonly bytes = new Float64Array(SIZE_CLASSES);

  add(events: TraceEvents, { allocations, allocationCount }: HeapChanges): void {
    for (let n = 0; n < allocationCount; n++) {
      const size = events.size[allocations[n]!]!;
      const sizeClass = classOf(size);
      this.allocations[sizeClass]!++;
      this.bytes[sizeClass]! += size;
    }
  }

  result(): SizeClassActivity[] {
    return Array.from(this.allocations, (allocations, n) => ({
      minSize: n === SMALLEST_SIZE_CLASS ? 0 : 2 ** (n - 1) + 1,
      maxSize: 2 ** n,
      allocations,
      allocatedBytes: this.bytes[n]!,
    })).filter(({ allocations }) => allocations > 0);
  }
}

/** The number of decimal digits, 0 for 0, up to LAST_LIFETIME_BUCKET. 1233 / 4096 is log10(2). */
function bucketOf(value: number): number {
  const estimate = ((32 - Math.clz32(value)) * 1233) >> 12;
  return Math.min(LAST_LIFETIME_BUCKET, estimate + Number(value >= POWERS_OF_TEN[estimate]!));
}

function bucketsOf(counts: Int32Array, unit: number): LifetimeBucket[] {
  return Array.from(counts, (blocks, digits) => ({
    from: digits === 0 ? 0 : unit * 10 ** (digits - 1),
    below: digits === LAST_LIFETIME_BUCKET ? null : unit * 10 ** digits,
    blocks,
  })).filter(({ blocks }) => blocks > 0);
}

/** How long released blocks lived, by powers of ten. */
export class LifetimeTally {
  private readonly inEvents = new Int32Array(LAST_LIFETIME_BUCKET + 1);
  private readonly inMicroseconds = new Int32Array(LAST_LIFETIME_BUCKET + 1);
  private readonly smallShortLived = new Int32Array(SMALL_SIZES);
  private readonly largeShortLived = new Map<number, number>();

  add({ startNs, endNs }: TraceEvents, changes: HeapChanges): void {
    const { firstEvent, releases, releaseCount, blockEvents, blockSizes, blockTimesNs } = changes;
    const { inEvents, inMicroseconds } = this;
    for (let n = 0; n < releaseCount; n++) {
      if (blockEvents[n] === 0) continue;
      const i = releases[n]!;
      inEvents[bucketOf(firstEvent + i - blockEvents[n]!)]!++;
      if (blockTimesNs[n] !== 0 && endNs[i] !== 0) {
        const ns = startNs[i]! - blockTimesNs[n]!;
        inMicroseconds[bucketOf(ns < 0 ? 0 : ns > 1e12 ? 1e9 : (ns / NS_PER_MICROSECOND) | 0)]!++;
      }
      if (!changes.isShortLived(n)) continue;
      const size = blockSizes[n]!;
      if (size < SMALL_SIZES) this.smallShortLived[size | 0]!++;
      else this.largeShortLived.set(size, (this.largeShortLived.get(size) ?? 0) + 1);
    }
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

/** Evenly spaced points of a trace whose length is not known yet: when they get too many, neighbours merge. */
export class Timeline {
  /** The event after which the next point is due. */
  nextEvent = 1;
  points: TimelinePoint[] = [];
  private step = 1;

  add(point: TimelinePoint): void {
    if (this.points.push(point) === MAX_TIMELINE_POINTS) {
      this.points = this.points.flatMap((later, index, all) =>
        index % 2 === 0 ? [] : { ...later, peakBytes: Math.max(later.peakBytes, all[index - 1]!.peakBytes) },
      );
      this.step *= 2;
    }
    this.nextEvent = point.event + this.step;
  }
}
