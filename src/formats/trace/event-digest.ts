import { createHash } from 'node:crypto';
import { VarintReader } from '../../base/varint.js';
import { TraceEvents } from '../../model/trace.js';
import { packEvents } from '../event-packing.js';

const COLUMNS = ['kind', 'thread', 'high', 'low', 'oldHigh', 'oldLow', 'size', 'argument', 'startNs', 'endNs'] as const;
const CONTEXT_EVENTS = 2;

function copy(from: TraceEvents, start: number, count: number, to: TraceEvents, at: number): void {
  for (const column of COLUMNS) to[column].set(from[column].subarray(start, start + count), at);
}

/** Packed events without their count. */
function bodyOf(packed: Uint8Array): Uint8Array {
  const reader = new VarintReader(packed);
  reader.word();
  return packed.subarray(reader.at);
}

function bodyOfFirst(count: number, events: TraceEvents): Uint8Array {
  return bodyOf(packEvents(events, Int32Array.from(new Array<undefined>(count).keys())));
}

/**
 * Hashes a trace's events as if they had been packed in one run, so that it makes no difference where the text was cut.
 * An event is packed against the one before it and the latest one with timestamps, so only the start of a batch has to
 * be packed again.
 */
export class EventDigest {
  private readonly hash = createHash('sha256');
  /** The latest event with timestamps, and the latest event. */
  private readonly context = new TraceEvents(CONTEXT_EVENTS);

  add(events: TraceEvents, packed: Uint8Array): void {
    const { count, endNs } = events;
    let firstTimed = 0;
    while (firstTimed < count && endNs[firstTimed] === 0) firstTimed++;
    const startCount = firstTimed < count ? firstTimed + 1 : 1;
    const start = new TraceEvents(CONTEXT_EVENTS + startCount);
    copy(this.context, 0, CONTEXT_EVENTS, start, 0);
    copy(events, 0, startCount, start, CONTEXT_EVENTS);
    this.hash.update(bodyOfFirst(start.capacity, start).subarray(bodyOfFirst(CONTEXT_EVENTS, start).length));
    this.hash.update(bodyOf(packed).subarray(bodyOfFirst(startCount, events).length));

    let lastTimed = count - 1;
    while (lastTimed > firstTimed && endNs[lastTimed] === 0) lastTimed--;
    if (firstTimed < count) copy(events, lastTimed, 1, this.context, 0);
    copy(events, count - 1, 1, this.context, 1);
  }

  /** `remarks` are whatever else tells two traces apart. */
  finish(remarks: string): string {
    return this.hash.update(remarks).digest('hex');
  }
}
