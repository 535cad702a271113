import type { TraceEvents } from '../../model/trace.js';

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

/** A thread has one record in flight at most, so a longer queue at one address is of records that were lost. */
const MAX_OWED_PER_ADDRESS = 256;

/** The releases that a trace still owes. Threads write a record after the call returns, so one can come late. */
export class OwedFrees {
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
    // The taker's own records are in order, and a call that began after the taker's returned did not make room for it.
    const couldBeLate = (owed: OwedFree) =>
      owed.takerThread !== events.thread[i] && (owed.takerEndNs === 0 || events.startNs[i]! <= owed.takerEndNs);
    let index = queue.findIndex((owed) => owed.high === high && couldBeLate(owed));
    if (index < 0 && !isLive) index = queue.findIndex((owed) => owed.high === high);
    if (index < 0) return undefined;
    if (queue.length === 1) this.byAddress.delete(low);
    return queue.splice(index, 1)[0];
  }
}
