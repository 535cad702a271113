import type { TraceEvents } from '../../model/trace.js';
import { LiveTable } from './live-table.js';
import { OwedFrees, type OwedFree } from './owed-frees.js';

/** Hears what each step did to the heap. A block is known by the event that allocated it. */
export interface HeapObserver {
  released(blockEvent: number, size: number, allocatedNs: number): void;
  /** The block's address was handed out again, so it must have been released already. */
  retired(blockEvent: number): void;
  releasedLate(owed: OwedFree, high: number, low: number): void;
  releasedUnknown(high: number, low: number): void;
}

/** The live blocks of a trace, with the races between its threads repaired. */
export class Heap {
  bytes = 0;
  readonly blocks = new LiveTable();
  private readonly owed = new OwedFrees();

  constructor(private readonly observer: HeapObserver) {}

  /** Adds the block that event `i` returned. `event` is its number in the trace. */
  allocate(events: TraceEvents, i: number, event: number): void {
    const high = events.high[i]!;
    const low = events.low[i]!;
    const size = events.size[i]!;
    const slot = this.blocks.find(high, low);
    if (this.blocks.event(slot) !== 0) this.retire(slot, events, i, event);
    this.blocks.fill(slot, high, low, event, events.thread[i]!, size, events.endNs[i]!);
    this.bytes += size;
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
      const size = blocks.size(slot);
      this.bytes -= size;
      this.observer.released(blockEvent, size, blocks.timeNs(slot));
      blocks.remove(slot);
    }
  }

  private retire(slot: number, events: TraceEvents, i: number, event: number): void {
    const blockEvent = this.blocks.event(slot);
    const size = this.blocks.size(slot);
    this.bytes -= size;
    this.owed.add(events.low[i]!, {
      high: events.high[i]!,
      blockEvent,
      size,
      allocatedNs: this.blocks.timeNs(slot),
      takerEvent: event,
      takerThread: events.thread[i]!,
      takerEndNs: events.endNs[i]!,
    });
    this.observer.retired(blockEvent);
  }
}
