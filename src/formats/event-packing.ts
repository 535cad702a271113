// The stored form of a batch of events, about ten bytes each. A batch decodes on its own.
// It is the count, then for each event two bytes of kind, flags and lengths, and little-endian numbers that mostly
// hold the difference from the event before. Varints would be smaller, but cost a wrongly guessed branch each.
import { MAX_VARINT_BYTES, putNumber, putWord, VarintReader } from '../base/varint.js';
import { CALLOC, MEMALIGN, REALLOC, TraceEvents } from '../model/trace.js';

// Enums are written into the code as numbers, while the bundle keeps a constant in a variable.
const enum Flag {
  KindMask = 0x07,
  NewHigh = 0x08,
  Timed = 0x10,
  /** The size and the timestamps follow as varints, because 32 bits would not hold them exactly. */
  Wide = 0x20,
}
/** Where each number's length code stands among the two bytes. */
const enum CodeAt {
  Thread = 6,
  Low = 8,
  Size = 10,
  Step = 12,
  Duration = 14,
}

const MAX_NARROW = 0x7fffffff;
const MAX_EVENT_BYTES = 2 + 5 * 4 + 3 * 5 + 4 * MAX_VARINT_BYTES;

/** Small differences of either sign become small numbers. */
function zigzag(difference: number): number {
  return (difference << 1) ^ (difference >> 31);
}
const unzigzag = (word: number) => (word >>> 1) ^ -(word & 1);

/** The codes 0, 1, 2 and 3 stand for 0, 1, 2 and 4 bytes. */
function codeOf(word: number): number {
  const bytes = (39 - Math.clz32(word)) >> 3;
  return bytes - (bytes >> 2);
}
function lengthOf(code: number): number {
  return (1 << code) >> 1;
}
const MASKS = Int32Array.of(0, 0xff, 0xffff, -1);

let scratch = new Uint8Array(0);

/** Packs all the events, or only those whose indexes are in `selection`. */
export function packEvents(events: TraceEvents, selection?: Int32Array, keepsTimes = true): Uint8Array<ArrayBuffer> {
  const count = selection ? selection.length : events.count;
  if (scratch.length < packedBytesFor(count)) scratch = new Uint8Array(2 * packedBytesFor(count));
  return scratch.slice(0, writeEvents(scratch, events, count, selection, keepsTimes));
}

/** The most bytes that this many events take when packed. */
export function packedBytesFor(count: number): number {
  return (count + 1) * MAX_EVENT_BYTES;
}

/** Packs all the events into `bytes`, which are a whole buffer, and returns the length. */
export function packEventsInto(bytes: Uint8Array, events: TraceEvents): number {
  return writeEvents(bytes, events, events.count, undefined, true);
}

/** Returns the length. Nothing follows the loop, since code that has not run yet would undo its optimization. */
function writeEvents(
  bytes: Uint8Array,
  events: TraceEvents,
  count: number,
  selection: Int32Array | undefined,
  keepsTimes: boolean,
): number {
  const { kind, thread, high, low, size, startNs, endNs } = events;
  const view = new DataView(bytes.buffer);
  let at = putWord(bytes, 0, count);
  let lastThread = 0;
  let lastHigh = 0;
  let lastLow = 0;
  let lastStart = 0;
  for (let n = 0; n < count; n++) {
    const i = selection ? selection[n]! : n;
    const call = kind[i]!;
    const threadWord = zigzag((thread[i]! - lastThread) | 0);
    const lowWord = zigzag((low[i]! - lastLow) | 0);
    // Only an allocation has a size, and the mask tells one without a branch.
    let sizeWord = size[i]! & ((call - REALLOC - 1) >> 31);
    let stepWord = 0;
    let durationWord = 0;
    let flags = high[i] === lastHigh ? call : call | Flag.NewHigh;
    if (size[i]! > MAX_NARROW && call <= REALLOC) flags |= Flag.Wide;
    if (keepsTimes && endNs[i] !== 0) {
      const step = startNs[i]! - lastStart;
      const duration = endNs[i]! - startNs[i]!;
      flags |= Math.abs(step) > MAX_NARROW || Math.abs(duration) > MAX_NARROW ? Flag.Timed | Flag.Wide : Flag.Timed;
      stepWord = zigzag(step | 0);
      durationWord = duration | 0;
      lastStart = startNs[i]!;
    }
    if (flags & Flag.Wide) sizeWord = stepWord = durationWord = 0;
    lastThread = thread[i]!;
    lastHigh = high[i]!;
    lastLow = low[i]!;

    const threadCode = codeOf(threadWord);
    const lowCode = codeOf(lowWord);
    const sizeCode = codeOf(sizeWord);
    const stepCode = codeOf(stepWord);
    const durationCode = codeOf(durationWord);
    const codes =
      (threadCode << CodeAt.Thread) |
      (lowCode << CodeAt.Low) |
      (sizeCode << CodeAt.Size) |
      (stepCode << CodeAt.Step) |
      (durationCode << CodeAt.Duration);
    // Each number is written whole, and the next one over its leading zeros.
    view.setUint16(at, flags | codes, true);
    view.setInt32((at += 2), threadWord, true);
    view.setInt32((at += lengthOf(threadCode)), lowWord, true);
    view.setInt32((at += lengthOf(lowCode)), sizeWord, true);
    view.setInt32((at += lengthOf(sizeCode)), stepWord, true);
    view.setInt32((at += lengthOf(stepCode)), durationWord, true);
    at += lengthOf(durationCode);
    // Of the kinds, only malloc (0) and free (4) have both low bits clear.
    if (flags & (Flag.NewHigh | Flag.Wide | 3)) at = writeRareFields(bytes, at, flags, events, i);
  }
  return at;
}

function writeRareFields(bytes: Uint8Array, at: number, flags: number, events: TraceEvents, i: number): number {
  const call = flags & Flag.KindMask;
  if (flags & Flag.NewHigh) at = putWord(bytes, at, events.high[i]!);
  if (call === CALLOC || call === MEMALIGN) at = putNumber(bytes, at, events.argument[i]!);
  if (call === REALLOC) {
    at = putWord(bytes, at, events.oldHigh[i]! ^ events.high[i]!);
    at = putWord(bytes, at, events.oldLow[i]! ^ events.low[i]!);
  }
  if (flags & Flag.Wide && call <= REALLOC) at = putNumber(bytes, at, events.size[i]!);
  if (flags & Flag.Wide && flags & Flag.Timed)
    at = putNumber(bytes, putNumber(bytes, at, events.startNs[i]!), events.endNs[i]!);
  return at;
}

/** Decodes a batch, into `reuse` where that has room. */
export function unpackEvents(packed: Uint8Array, reuse?: TraceEvents): TraceEvents {
  // A copy with room to read a whole word at its end.
  const bytes = new Uint8Array(packed.length + 4);
  bytes.set(packed);
  const view = new DataView(bytes.buffer);
  const reader = new VarintReader(bytes);
  const count = reader.word();
  const events = reuse && reuse.capacity >= count ? reuse : new TraceEvents(2 * count);
  const { kind, thread, high, low, oldHigh, oldLow, size, argument, startNs, endNs } = events;
  let { at } = reader;
  let lastThread = 0;
  let lastHigh = 0;
  let lastLow = 0;
  let lastStart = 0;
  for (let i = 0; i < count; i++) {
    const flags = view.getUint16(at, true);
    const call = (kind[i] = flags & Flag.KindMask);
    let code = (flags >> CodeAt.Thread) & 3;
    thread[i] = lastThread = (lastThread + unzigzag(view.getInt32((at += 2), true) & MASKS[code]!)) | 0;
    const lowWord = view.getInt32((at += lengthOf(code)), true) & MASKS[(code = (flags >> CodeAt.Low) & 3)]!;
    low[i] = lastLow = (lastLow + unzigzag(lowWord)) | 0;
    size[i] = view.getInt32((at += lengthOf(code)), true) & MASKS[(code = (flags >> CodeAt.Size) & 3)]!;
    const stepWord = view.getInt32((at += lengthOf(code)), true) & MASKS[(code = (flags >> CodeAt.Step) & 3)]!;
    const duration = view.getInt32((at += lengthOf(code)), true) & MASKS[(code = flags >> CodeAt.Duration)]!;
    at += lengthOf(code);
    startNs[i] = flags & Flag.Timed ? (lastStart += unzigzag(stepWord)) : 0;
    endNs[i] = startNs[i]! + duration;
    if (flags & (Flag.NewHigh | Flag.Wide | 3)) {
      reader.at = at;
      if (flags & Flag.NewHigh) lastHigh = reader.word();
      if (call === CALLOC || call === MEMALIGN) argument[i] = reader.number();
      if (call === REALLOC) {
        oldHigh[i] = reader.word() ^ lastHigh;
        oldLow[i] = reader.word() ^ lastLow;
      }
      if (flags & Flag.Wide && call <= REALLOC) size[i] = reader.number();
      if (flags & Flag.Wide && flags & Flag.Timed) {
        startNs[i] = lastStart = reader.number();
        endNs[i] = reader.number();
      }
      at = reader.at;
    }
    high[i] = lastHigh;
  }
  events.count = count;
  return events;
}
