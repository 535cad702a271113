import type { LiveSet, LiveTotals, Replay, TraceSummary } from '../../model/replay.js';
import { LISTED } from './live-tally.js';

type Breakdown = Pick<Replay, 'largestBlocks' | 'topLiveSizes' | 'byThread' | 'bySize'>;

/** Sets one live set beside what the whole trace allocated. */
export function breakDown(summary: TraceSummary, live: LiveSet): Breakdown {
  const nothing: LiveTotals = { liveBlocks: 0, liveBytes: 0 };
  const liveByThread = new Map(live.threads.map((totals) => [totals.thread, totals]));
  const bySize = summary.sizeClasses.map((sizeClass) => ({ ...sizeClass, ...nothing }));
  for (const { size, liveBlocks, liveBytes } of live.sizes) {
    const sizeClass = bySize.find(({ maxSize }) => size <= maxSize)!;
    sizeClass.liveBlocks += liveBlocks;
    sizeClass.liveBytes += liveBytes;
  }
  return {
    largestBlocks: live.largestBlocks,
    topLiveSizes: live.sizes.slice(0, LISTED),
    byThread: summary.threads
      .map((activity) => ({ ...activity, ...(liveByThread.get(activity.thread) ?? nothing) }))
      .sort((a, b) => b.liveBytes - a.liveBytes || b.allocatedBytes - a.allocatedBytes || a.thread - b.thread),
    bySize,
  };
}
