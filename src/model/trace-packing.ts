// The stored form of a run of events, about ten bytes each. A run decodes on its own.
// It is the count, then for each event a byte of kind and flags, and varints that mostly hold
// the difference from the event before.
import { CALLOC, MEMALIGN, REALLOC, TraceEvents } from './trace.js';
import { MAX_VARINT_BYTES, putNumber, putWord, VarintReader } from './varint.js';

const KIND_MASK = 0x07;
const NEW_THREAD = 0x08;
const NEW_HIGH = 0x10;
const TIMED = 0x20;
/** The timestamps stand whole, because their differences would not be exact. */
const WHOLE_TIMES = 0x40;
/** The start lies before the previous event's. */
const EARLIER = 0x80;

const MAX_EVENT_BYTES = 1 + 5 * 5 + 4 * MAX_VARINT_BYTES;

/** Small differences of either sign become small numbers. */
const zigzag = (difference: number) => (difference << 1) ^ (difference >> 31);
const unzigzag = (word: number) => (word >>> 1) ^ -(word & 1);

let scratch = new Uint8Array(0);

/** Packs all the events, or only those whose indexes are in `selection`. */
export function packEvents(events: TraceEvents, selection?: Int32Array): Uint8Array<ArrayBuffer> {
  const count = selection ? selection.length : events.count;
  if (scratch.length < (count + 1) * MAX_EVENT_BYTES) scratch = new Uint8Array(2 * (count + 1) * MAX_EVENT_BYTES);
  return scratch.slice(0, writeEvents(scratch, events, count, selection));
}

/** Returns the length. Nothing follows the loop, since code that has not run yet would undo its optimization. */
function writeEvents(bytes: Uint8Array, events: TraceEvents, count: number, selection?: Int32Array): number {
  const { kind, thread, high, low, oldHigh, oldLow, size, argument, startNs, endNs } = events;
  let at = putWord(bytes, 0, count);
  let lastThread = 0;
  let lastHigh = 0;
  let lastLow = 0;
  let lastStart = 0;
  for (let n = 0; n < count; n++) {
    const i = selection ? selection[n]! : n;
    const call = kind[i]!;
    const flagsAt = at++;
    let flags = call;
    if (thread[i] !== lastThread) {
      flags |= NEW_THREAD;
      at = putWord(bytes, at, zigzag((thread[i]! - lastThread) | 0));
      lastThread = thread[i]!;
    }
    if (high[i] !== lastHigh) {
      flags |= NEW_HIGH;
      at = putWord(bytes, at, (lastHigh = high[i]!));
    }
    at = putWord(bytes, at, zigzag((low[i]! - lastLow) | 0));
    lastLow = low[i]!;
    if (call <= REALLOC) {
      at = putNumber(bytes, at, size[i]!);
      if (call === REALLOC) at = putWord(bytes, putWord(bytes, at, oldHigh[i]! ^ lastHigh), oldLow[i]! ^ lastLow);
      else if (call === CALLOC || call === MEMALIGN) at = putNumber(bytes, at, argument[i]!);
    }
    const start = startNs[i]!;
    const end = endNs[i]!;
    if (end !== 0) {
      const step = Math.abs(start - lastStart);
      if (end < start || end - start > 0x7fffffff || step > 0x7fffffff) {
        flags |= TIMED | WHOLE_TIMES;
        at = putNumber(bytes, putNumber(bytes, at, start), end);
      } else {
        flags |= start < lastStart ? TIMED | EARLIER : TIMED;
        at = putWord(bytes, putWord(bytes, at, step | 0), (end - start) | 0);
      }
      lastStart = start;
    }
    bytes[flagsAt] = flags;
  }
  return at;
}

/** Decodes a run, into `reuse` where that has room. */
export function unpackEvents(packed: Uint8Array, reuse?: TraceEvents): TraceEvents {
  const reader = new VarintReader(packed);
  const count = reader.word();
  const events = reuse && reuse.capacity >= count ? reuse : new TraceEvents(2 * count);
  const { kind, thread, high, low, oldHigh, oldLow, size, argument, startNs, endNs } = events;
  let lastThread = 0;
  let lastHigh = 0;
  let lastLow = 0;
  let lastStart = 0;
  for (let i = 0; i < count; i++) {
    const flags = packed[reader.at++]!;
    const call = (kind[i] = flags & KIND_MASK);
    if (flags & NEW_THREAD) lastThread = (lastThread + unzigzag(reader.word())) | 0;
    if (flags & NEW_HIGH) lastHigh = reader.word();
    thread[i] = lastThread;
    high[i] = lastHigh;
    low[i] = lastLow = (lastLow + unzigzag(reader.word())) | 0;
    if (call <= REALLOC) size[i] = reader.number();
    if (call === REALLOC) {
      oldHigh[i] = reader.word() ^ lastHigh;
      oldLow[i] = reader.word() ^ lastLow;
    } else if (call === CALLOC || call === MEMALIGN) argument[i] = reader.number();
    if (flags & WHOLE_TIMES) {
      startNs[i] = lastStart = reader.number();
      endNs[i] = reader.number();
    } else if (flags & TIMED) {
      const step = reader.word();
      startNs[i] = lastStart += flags & EARLIER ? -step : step;
      endNs[i] = lastStart + reader.word();
    } else startNs[i] = endNs[i] = 0;
  }
  events.count = count;
  return events;
}
