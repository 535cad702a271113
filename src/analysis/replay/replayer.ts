import type { BlockGroup } from '../../model/capture.js';
import type { EventMention, StackRanking, TraceFigures, TraceSummary } from '../../model/replay.js';
import { NO_STACK } from '../../model/stack.js';
import { addressOfHalves, CALLS, REALLOC, TraceEvents } from '../../model/trace.js';
import { GroupTally, StackTally } from './breakdown.js';
import { LedgerWriter } from './ledger.js';
import { Heap, type HeapObserver, type OwedFree } from './live-heap.js';
import { LifetimeTally, LISTED, LiveTally, SizeClassTally, ThreadTallies, ThreadTally, Timeline } from './tallies.js';

const PREFETCHED_EVENTS = 128;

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
  /** The number of the current event, which is also how many have been replayed. */
  event = 0;
  private events = new TraceEvents(0);
  private index = 0;
  private thread = new ThreadTally(-1);

  private readonly heap = new Heap(this);
  private readonly ledger = new LedgerWriter();
  private readonly threads = new ThreadTallies();
  private readonly sizeClasses = new SizeClassTally();
  private readonly lifetimes = new LifetimeTally();
  private readonly timeline = new Timeline();
  private readonly calls = new Int32Array(CALLS.length);
  private readonly failures = new Occurrences<TraceFigures['firstFailedAllocations'][number]>();
  private readonly unknownFrees = new Occurrences<EventMention>();
  private readonly races = new Occurrences<TraceFigures['firstRepairedRaces'][number]>();
  private retiredBlocks = 0;
  private peakBytes = 0;
  private peakBlocks = 0;
  private peakEvent = 0;
  private bytesSincePoint = 0;
  private firstNs = 0;
  private latestNs = 0;
  private readonly shortLivedByStack = new StackTally();

  /** `stacks` holds the stack of event n at index n − 1. It may prove too short for the trace. */
  constructor(private readonly stacks?: Int32Array) {}

  /** Replays the next chunk and returns its ledger. */
  add(events: TraceEvents): Uint8Array {
    this.events = events;
    this.ledger.begin(this.event + 1, events.count);
    this.firstNs ||= events.firstStartNs();
    for (let from = 0; from < events.count; from += PREFETCHED_EVENTS) {
      const to = Math.min(events.count, from + PREFETCHED_EVENTS);
      this.heap.blocks.prefetch(events.high, events.low, from, to);
      for (let i = from; i < to; i++) this.step(events, i);
    }
    return this.ledger.finish(events);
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
      calls: Object.fromEntries(CALLS.map((call, kind) => [call, this.calls[kind]])) as TraceFigures['calls'],
      allocations: threads.reduce((sum, { allocations }) => sum + allocations, 0),
      allocatedBytes: threads.reduce((sum, { allocatedBytes }) => sum + allocatedBytes, 0),
      peakBytes: this.peakBytes,
      peakBlocks: this.peakBlocks,
      peakEvent: this.peakEvent,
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
    this.ledger.ended(this.index, blockEvent);
    this.addLifetime(blockEvent, size, allocatedNs);
  }

  retired(blockEvent: number): void {
    this.ledger.ended(this.index, blockEvent);
    this.retiredBlocks++;
  }

  releasedLate(owed: OwedFree, high: number, low: number): void {
    this.ledger.releasedLate(this.index);
    this.addLifetime(owed.blockEvent, owed.size, owed.allocatedNs);
    this.races.add(() => ({ ...this.mention(high, low), reusedAtEvent: owed.takerEvent }));
  }

  releasedUnknown(high: number, low: number): void {
    this.unknownFrees.add(() => this.mention(high, low));
  }

  private step(events: TraceEvents, i: number): void {
    const { heap } = this;
    const event = ++this.event;
    const thread = (this.thread = this.threads.of(events.thread[i]!));
    const kind = events.kind[i]!;
    this.index = i;
    this.calls[kind]!++;
    if (events.frees(i)) {
      thread.releases++;
      heap.release(events, i, events.high[i]!, events.low[i]!);
    } else if (kind <= REALLOC) this.stepAllocation(events, i);
    thread.events++;
    thread.latestEvent = event;
    if (events.endNs[i]! > this.latestNs) this.latestNs = events.endNs[i]!;
    if (heap.bytes > this.bytesSincePoint) this.bytesSincePoint = heap.bytes;
    if (event === this.timeline.nextEvent) this.addTimelinePoint();
  }

  private stepAllocation(events: TraceEvents, i: number): void {
    const { heap, thread, event } = this;
    const size = events.size[i]!;
    if (events.releasesOld(i)) {
      thread.releases++;
      heap.release(events, i, events.oldHigh[i]!, events.oldLow[i]!);
    }
    if (!events.allocates(i)) {
      if (size > 0) this.addFailure(size);
      return;
    }
    heap.allocate(events, i, event);
    this.ledger.allocated(i);
    this.sizeClasses.add(size);
    thread.allocations++;
    thread.allocatedBytes += size;
    if (heap.bytes > this.peakBytes) {
      this.peakBytes = heap.bytes;
      this.peakBlocks = heap.blocks.count;
      this.peakEvent = event;
    }
  }

  private addFailure(size: number): void {
    this.failures.add(() => ({ event: this.event, thread: this.thread.thread, size }));
  }

  private addLifetime(blockEvent: number, size: number, allocatedNs: number): void {
    const { lifetimes, events, index } = this;
    lifetimes.addEvents(this.event - blockEvent);
    if (allocatedNs !== 0 && events.endNs[index] !== 0) lifetimes.addTime(events.startNs[index]! - allocatedNs);
    if (blockEvent !== this.thread.latestEvent) return;
    lifetimes.addShortLived(size);
    if (this.stacks) this.shortLivedByStack.add(this.stacks[blockEvent - 1] ?? NO_STACK, size, 1);
  }

  private addTimelinePoint(): void {
    this.timeline.add({
      event: this.event,
      elapsedNs: this.elapsedNs(),
      liveBlocks: this.heap.blocks.count,
      liveBytes: this.heap.bytes,
      peakBytes: this.bytesSincePoint,
    });
    this.bytesSincePoint = 0;
  }

  private elapsedNs(): number | null {
    return this.latestNs === 0 ? null : Math.max(0, this.latestNs - this.firstNs);
  }

  private mention(high: number, low: number): EventMention {
    return { event: this.event, thread: this.thread.thread, address: addressOfHalves(high, low) };
  }
}
