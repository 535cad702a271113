// Who allocated how much over a whole trace, by thread and by size.
import type { SizeClassActivity, ThreadActivity } from '../../model/replay.js';

export class ThreadTally implements ThreadActivity {
  events = 0;
  allocations = 0;
  allocatedBytes = 0;
  releases = 0;
  /** The thread's latest event before the current one. */
  latestEvent = 0;

  constructor(readonly thread: number) {}
}

const RECENT_THREADS = 1024;

export class ThreadTallies {
  private readonly all = new Map<number, ThreadTally>();
  /** By the low bits of the id, which spares a Map lookup for nearly every event. */
  private readonly recent = new Array<ThreadTally>(RECENT_THREADS).fill(new ThreadTally(-1));

  of(thread: number): ThreadTally {
    const tally = this.recent[thread & (RECENT_THREADS - 1)]!;
    return tally.thread === thread ? tally : this.lookUp(thread);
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

  private lookUp(thread: number): ThreadTally {
    const tally = this.all.get(thread) ?? new ThreadTally(thread);
    this.all.set(thread, tally);
    return (this.recent[thread & (RECENT_THREADS - 1)] = tally);
  }
}

const SMALLEST_CLASS = 4;
const CLASSES = 160;

/** Class n holds the sizes above 2^(n−1) up to 2^n, and the smallest one everything up to 16 bytes. */
function classOf(size: number): number {
  if (size <= 1 << SMALLEST_CLASS) return SMALLEST_CLASS;
  return size <= 0x7fffffff ? 32 - Math.clz32(size - 1) : (BigInt(size) - 1n).toString(2).length;
}

export class SizeClassTally {
  private readonly allocations = new Int32Array(CLASSES);
  private readonly bytes = new Float64Array(CLASSES);

  add(size: number): void {
    const sizeClass = classOf(size);
    this.allocations[sizeClass]!++;
    this.bytes[sizeClass]! += size;
  }

  result(): SizeClassActivity[] {
    return Array.from(this.allocations, (allocations, n) => ({
      minSize: n === SMALLEST_CLASS ? 0 : 2 ** (n - 1) + 1,
      maxSize: 2 ** n,
      allocations,
      allocatedBytes: this.bytes[n]!,
    })).filter(({ allocations }) => allocations > 0);
  }
}
