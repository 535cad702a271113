import type { BlockGroup } from '../../model/capture.js';
import type { EventMention, StackRanking, TraceFigures, TraceSummary } from '../../model/replay.js';
import { NO_STACK } from '../../model/stack.js';
import { addressOfHalves, CALLS, REALLOC, TraceEvents } from '../../model/trace.js';
import { GroupTally, StackTally } from './breakdown.js';
import { HeapChanges } from './heap-changes.js';
import { LedgerWriter } from './ledger.js';
import { Heap, type HeapObserver, type OwedFree } from './live-heap.js';
import { LifetimeTally, LISTED, LiveTally, SizeClassTally, ThreadTallies, Timeline } from './tallies.js';

/** Counts something, and keeps the first few cases. */
class Occurrences<Case> {
  count = 0;
  readonly first: Case[] = [];

  add(describe: () => Case): void {
    if (this.count++ < LISTED) this.first.push(describe());
  }
}

/** Replays a trace chunk by chunk, and works out in that one pass all that is stored about it. */
export class Replayer implements HeapObserver {
  /** How many events have been replayed. */
  event = 0;
  private events = new TraceEvents(0);
  private index = 0;
  private changes = new HeapChanges(0);

  private readonly heap = new Heap(this);
  private readonly ledger = new LedgerWriter();
  private readonly threads = new ThreadTallies();
  private readonly sizeClasses = new SizeClassTally();
  private readonly lifetimes = new LifetimeTally();
  private readonly timeline = new Timeline();
  private readonly failures = new Occurrences<TraceFigures['firstFailedAllocations'][number]>();
  private readonly unknownFrees = new Occurrences<EventMention>();
  private readonly races = new Occurrences<TraceFigures['firstRepairedRaces'][number]>();
  private retiredBlocks = 0;
  private peak = { bytes: 0, event: 0, blocks: 0 };
  private firstNs = 0;
  private latestNs = 0;
  private readonly shortLivedByStack = new StackTally();

  /** `stacks` holds the stack of event n at index n − 1. It may prove too short for the trace. */
  constructor(private readonly stacks?: Int32Array) {}

  /** Replays the next chunk and returns its ledger. */
  add(events: TraceEvents): Uint8Array {
    if (this.changes.capacity < events.count) this.changes = new HeapChanges(2 * events.count);
    const { changes, timeline } = this;
    const firstEvent = this.event + 1;
    this.events = events;
    changes.begin(firstEvent);
    this.ledger.begin(firstEvent, events.count);
    this.firstNs ||= events.firstStartNs();
    for (let from = 0, to; from < events.count; from = to) {
      to = Math.min(events.count, timeline.nextEvent - firstEvent + 1);
      this.replay(from, to);
      this.event += to - from;
      if (this.event === timeline.nextEvent) this.addTimelinePoint();
    }
    this.threads.add(events, changes);
    this.sizeClasses.add(events, changes);
    this.lifetimes.add(events, changes);
    if (this.stacks) this.addShortLivedByStack(this.stacks);
    return this.ledger.finish(events, changes);
  }

  finish(): TraceSummary {
    if (this.timeline.points.at(-1)?.event !== this.event) this.addTimelinePoint();
    const end = new LiveTally();
    this.heap.blocks.addEachTo(end);
    const threads = this.threads.result();
    const figures: TraceFigures = {
      events: this.event,
      threads: threads.length,
      durationNs: this.elapsedNs(),
      calls: Object.fromEntries(CALLS.map((call, kind) => [call, this.threads.calls[kind]])) as TraceFigures['calls'],
      allocations: threads.reduce((sum, { allocations }) => sum + allocations, 0),
      allocatedBytes: threads.reduce((sum, { allocatedBytes }) => sum + allocatedBytes, 0),
      peakBytes: this.peak.bytes,
      peakBlocks: this.peak.blocks,
      peakEvent: this.peak.event,
      failedAllocations: this.failures.count,
      unknownFrees: this.unknownFrees.count,
      repairedRaces: this.races.count,
      missingFrees: this.retiredBlocks - this.races.count,
      firstFailedAllocations: this.failures.first,
      firstUnknownFrees: this.unknownFrees.first,
      firstRepairedRaces: this.races.first,
      timeline: this.timeline.points,
      lifetimes: this.lifetimes.result(),
    };
    return { figures, threads, sizeClasses: this.sizeClasses.result(), end: end.result() };
  }

  /** The blocks that are live now, and the short-lived ones so far. */
  byStack(): { groups: BlockGroup[]; shortLived: StackRanking } {
    const live = new GroupTally((event) => this.stacks?.[event - 1] ?? NO_STACK);
    this.heap.blocks.addEachTo(live);
    return { groups: live.result(), shortLived: this.shortLivedByStack.rankedBy('blocks') };
  }

  released(blockEvent: number, size: number, allocatedNs: number): void {
    this.changes.addRelease(this.index, blockEvent, size, allocatedNs);
  }

  retired(blockEvent: number): void {
    this.ledger.ended(this.index, blockEvent);
    this.retiredBlocks++;
  }

  releasedLate(owed: OwedFree, high: number, low: number): void {
    this.ledger.releasedLate(this.index);
    this.changes.addRelease(this.index, owed.blockEvent, owed.size, owed.allocatedNs);
    this.races.add(() => ({ ...this.mention(high, low), reusedAtEvent: owed.takerEvent }));
  }

  releasedUnknown(high: number, low: number): void {
    this.changes.addRelease(this.index, 0, 0, 0);
    this.unknownFrees.add(() => this.mention(high, low));
  }

  private replay(from: number, to: number): void {
    const { heap, events, changes } = this;
    for (let i = from; i < to; i++) {
      if (!heap.awaitsLateRelease) i = heap.blocks.applyUsual(events, i, to, changes);
      if (i < to) this.step(i);
    }
    let { latestNs } = this;
    for (let i = from; i < to; i++) if (events.endNs[i]! > latestNs) latestNs = events.endNs[i]!;
    this.latestNs = latestNs;
  }

  private step(i: number): void {
    const { heap, events, changes } = this;
    const event = changes.firstEvent + i;
    const size = events.size[i]!;
    this.index = i;
    if (events.frees(i)) heap.release(events, i, events.high[i]!, events.low[i]!);
    if (events.releasesOld(i) && !changes.endsWithReleaseBy(i))
      heap.release(events, i, events.oldHigh[i]!, events.oldLow[i]!);
    if (events.allocates(i)) {
      heap.allocate(events, i, event);
      changes.addAllocation(i);
    } else if (events.kind[i]! <= REALLOC && size > 0) {
      this.failures.add(() => ({ event, thread: events.thread[i]!, size }));
    }
    const { highest, bytes, count } = heap.blocks;
    if (bytes > highest.bytes) Object.assign(highest, { bytes, event, blocks: count });
  }

  private addShortLivedByStack(stacks: Int32Array): void {
    const { changes } = this;
    for (let n = 0; n < changes.releaseCount; n++) {
      if (changes.isShortLived(n))
        this.shortLivedByStack.add(stacks[changes.blockEvents[n]! - 1] ?? NO_STACK, changes.blockSizes[n]!, 1);
    }
  }

  private addTimelinePoint(): void {
    const { count, bytes, highest } = this.heap.blocks;
    this.timeline.add({
      event: this.event,
      elapsedNs: this.elapsedNs(),
      liveBlocks: count,
      liveBytes: bytes,
      peakBytes: highest.bytes,
    });
    if (highest.bytes > this.peak.bytes) this.peak = { ...highest };
    highest.bytes = 0;
  }

  private elapsedNs(): number | null {
    return this.latestNs === 0 ? null : Math.max(0, this.latestNs - this.firstNs);
  }

  private mention(high: number, low: number): EventMention {
    const { changes, events, index } = this;
    return { event: changes.firstEvent + index, thread: events.thread[index]!, address: addressOfHalves(high, low) };
  }
}
