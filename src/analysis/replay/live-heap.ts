// The blocks that are live as a trace is replayed.
import type { TraceEvents } from '../../model/trace.js';
import { LiveTable } from './live-table.js';

/** A thread is late with one record at most, so a longer queue at one address means that records were lost. */
const MAX_OWED_PER_ADDRESS = 256;

/** A block whose address was handed out again before the record of its release. */
export interface OwedFree {
  high: number;
  blockEvent: number;
  size: number;
  allocatedNs: number;
  /** The allocation that took the address. */
  takerEvent: number;
  takerThread: number;
  takerEndNs: number;
}

/** Releases with no record yet. Threads write a record after the call returns, so one can come late. */
class OwedFrees {
  /** Oldest first, by the low half of the address. */
  private readonly byAddress = new Map<number, OwedFree[]>();

  get isEmpty(): boolean {
    return this.byAddress.size === 0;
  }

  add(low: number, owed: OwedFree): void {
    const queue = this.byAddress.get(low);
    if (!queue) this.byAddress.set(low, [owed]);
    else if (queue.push(owed) > MAX_OWED_PER_ADDRESS) queue.shift();
  }

  /** Removes and returns what event `i` settles by releasing this address, if it is a late record. */
  settle(events: TraceEvents, i: number, high: number, low: number, isLive: boolean): OwedFree | undefined {
    const queue = this.byAddress.get(low);
    // A realloc that stays in place never let the address go, so it is about the block that is there now.
    if (!queue || (isLive && events.allocates(i) && events.high[i] === high && events.low[i] === low)) return undefined;
    // A late release is from another thread than the one that reused the address, since each thread's records are in
    // order. It also began before the reusing call returned.
    const couldBeLate = (owed: OwedFree) =>
      owed.takerThread !== events.thread[i] && (owed.takerEndNs === 0 || events.startNs[i]! <= owed.takerEndNs);
    let index = queue.findIndex((owed) => owed.high === high && couldBeLate(owed));
    if (index < 0 && !isLive) index = queue.findIndex((owed) => owed.high === high);
    if (index < 0) return undefined;
    if (queue.length === 1) this.byAddress.delete(low);
    return queue.splice(index, 1)[0];
  }
}

/** Is told what each event did to the heap. A block is known by the event that allocated it. */
export interface HeapObserver {
  released(blockEvent: number, size: number, allocatedNs: number): void;
  /** The block's address was handed out again, so it must have been released already. */
  retired(blockEvent: number, size: number): void;
  releasedLate(owed: OwedFree, high: number, low: number): void;
  releasedUnknown(high: number, low: number): void;
}

/** The live blocks of a trace, with the races between its threads repaired. */
export class Heap {
  readonly blocks = new LiveTable();
  private readonly owed = new OwedFrees();

  constructor(private readonly observer: HeapObserver) {}

  /** If so, a release may be of another block than the one that is at its address now. */
  get awaitsLateRelease(): boolean {
    return !this.owed.isEmpty;
  }

  /** Adds the block that event `i` returned. `event` is its number in the trace. */
  allocate(events: TraceEvents, i: number, event: number): void {
    const slot = this.blocks.find(events.high[i]!, events.low[i]!);
    if (slot !== 0) this.retire(slot, events, i, event);
    this.blocks.add(events, i, event);
  }

  /** Releases a non-null pointer on behalf of event `i`. */
  release(events: TraceEvents, i: number, high: number, low: number): void {
    const { blocks } = this;
    const slot = blocks.find(high, low);
    const blockEvent = blocks.event(slot);
    const owed = this.owed.isEmpty ? undefined : this.owed.settle(events, i, high, low, blockEvent !== 0);
    if (owed) this.observer.releasedLate(owed, high, low);
    else if (blockEvent === 0) this.observer.releasedUnknown(high, low);
    else {
      this.observer.released(blockEvent, blocks.size(slot), blocks.timeNs(slot));
      blocks.remove(slot);
    }
  }

  private retire(slot: number, events: TraceEvents, i: number, event: number): void {
    const blockEvent = this.blocks.event(slot);
    const size = this.blocks.size(slot);
    this.owed.add(events.low[i]!, {
      high: events.high[i]!,
      blockEvent,
      size,
      allocatedNs: this.blocks.timeNs(slot),
      takerEvent: event,
      takerThread: events.thread[i]!,
      takerEndNs: events.endNs[i]!,
    });
    this.observer.retired(blockEvent, size);
    this.blocks.remove(slot);
  }
}
