import type { LiveBlock, LiveSet, LiveTotals } from '../../model/replay.js';
import { addressOfHalves } from '../../model/trace.js';
import type { BlockTaker } from './live-table.js';

/** The length of each list of the largest or the first. */
export const LISTED = 20;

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
