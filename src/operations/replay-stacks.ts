import { totalOf } from '../analysis/amounts.js';
import { FrameTable } from '../analysis/frames.js';
import { GroupTally, rankByBytes } from '../analysis/replay/by-stack.js';
import { addBlocksLiveAt } from '../analysis/replay/ledger.js';
import type { BlockTaker } from '../analysis/replay/live-table.js';
import type { BlockGroup, CaptureId, StoredCapture } from '../model/capture.js';
import type { Replay } from '../model/replay.js';
import { NO_STACK } from '../model/stack.js';
import type { Store } from '../store/store.js';
import { readEventStacks } from '../store/trace-stacks.js';
import { readChunkAt, readLedgersBackFrom, readTraceSummary } from '../store/traces.js';

export function takeBlocksLiveAt(store: Store, id: CaptureId, event: number, taker: BlockTaker): void {
  const chunk = readChunkAt(store, id, event);
  if (chunk) addBlocksLiveAt(event, chunk, readLedgersBackFrom(store, id, event), taker);
}

/** A trace's blocks that are live after one of its events, by stack and size. The stacks are nodes of its tree. */
function liveGroupsAt(store: Store, trace: StoredCapture, event: number): BlockGroup[] {
  if (event === trace.details.events) return trace.groups;
  const tally = new GroupTally(trace.details.hasStacks ? readEventStacks(store, trace.id) : () => NO_STACK);
  takeBlocksLiveAt(store, trace.id, event, tally);
  return tally.result();
}

/** A trace's capture as it would be had it ended at `event`. */
export function endedAt(store: Store, trace: StoredCapture, event: number): StoredCapture {
  const groups = liveGroupsAt(store, trace, event);
  return { ...trace, groups, ...totalOf(groups) };
}

/** Adds to the replay of a trace with stacks all that they tell. */
export function addStacks(store: Store, replay: Replay): void {
  const { id, atEvent, peakEvent, largestBlocks, history } = replay;
  const shortLived = readTraceSummary(store, id).shortLivedByStack;
  if (!shortLived) return;
  const trace = store.loadCapture(id);
  const live = rankByBytes(liveGroupsAt(store, trace, atEvent));
  const peak = atEvent === peakEvent ? live : rankByBytes(liveGroupsAt(store, trace, peakEvent));

  const stackOf = readEventStacks(store, id);
  const mentions = [...largestBlocks, ...(history?.steps ?? []), ...(history?.live ?? [])];
  for (const mention of mentions) mention.stack = stackOf(mention.event);

  const frames = new FrameTable(trace);
  const named = new Set([...live.top, ...peak.top, ...shortLived.top, ...mentions].map(({ stack }) => stack!));
  replay.byStack = { live, peak, shortLived };
  replay.stacks = Object.fromEntries(Array.from(named, (stack) => [stack, frames.ofStack(stack)]));
}
