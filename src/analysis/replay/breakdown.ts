// Divides a live set by stack, by size and by thread.
import type { BlockGroup } from '../../model/capture.js';
import type { LiveSet, LiveTotals, Replay, StackRanking, StackTotals, TraceSummary } from '../../model/replay.js';
import type { StackId } from '../../model/stack.js';
import type { StackOfEvent } from '../../model/trace.js';
import type { BlockTaker } from './live-table.js';
import { LISTED } from './tallies.js';

/** Groups blocks by stack and size. The result does not depend on their order. */
export class GroupTally implements BlockTaker {
  private readonly byStack = new Map<StackId, Map<number, BlockGroup>>();

  constructor(private readonly stackOf: StackOfEvent) {}

  add(event: number, _thread: number, _high: number, _low: number, size: number): void {
    const stack = this.stackOf(event);
    let bySize = this.byStack.get(stack);
    if (!bySize) this.byStack.set(stack, (bySize = new Map<number, BlockGroup>()));
    let group = bySize.get(size);
    if (!group) bySize.set(size, (group = { stack, size, bytes: 0, blocks: 0 }));
    group.bytes += size;
    group.blocks++;
  }

  /** Most bytes first. */
  result(): BlockGroup[] {
    return [...this.byStack.values()]
      .flatMap((bySize) => [...bySize.values()])
      .sort((a, b) => b.bytes - a.bytes || a.stack - b.stack || a.size! - b.size!);
  }
}

export class StackTally {
  private readonly totals = new Map<StackId, StackTotals>();

  add(stack: StackId, bytes: number, blocks: number): void {
    const known = this.totals.get(stack);
    if (known) {
      known.bytes += bytes;
      known.blocks += blocks;
    } else this.totals.set(stack, { stack, bytes, blocks });
  }

  rankedBy(figure: 'bytes' | 'blocks'): StackRanking {
    const all = [...this.totals.values()].sort((a, b) => b[figure] - a[figure] || a.stack - b.stack);
    return { stackCount: all.length, top: all.slice(0, LISTED) };
  }
}

export function rankByBytes(groups: BlockGroup[]): StackRanking {
  const tally = new StackTally();
  for (const { stack, bytes, blocks } of groups) tally.add(stack, bytes, blocks);
  return tally.rankedBy('bytes');
}

type Breakdown = Pick<Replay, 'largestBlocks' | 'topLiveSizes' | 'byThread' | 'bySize'>;

/** Compares one live set with what the whole trace allocated, by thread and by size. */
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
