// Reads a record as a device writes it, straight from bytes:
//   815: malloc 0xb400007a1c2e4010 48 91200340011 91200340420
// Each reader returns the position after what it read, or REJECTED. Values go straight into a
// column, because a double that is returned from a function gets boxed.
import { CALLOC, FREE, MALLOC, MEMALIGN, REALLOC, THREAD_DONE, type TraceEvents } from '../../model/trace.js';
import { CR, LF } from '../blocks.js';

export const REJECTED = -1;
/** Text is read four bytes at a time, so this much memory must follow the last line end. */
export const READ_AHEAD_BYTES = 16;
const SPACE = 0x20;
const ZERO = 0x30;

const wordOf = (text: string) => Buffer.from(text.padEnd(4, '\0')).readInt32LE();
const COLON_SPACE = wordOf(': ');
const HEX_PREFIX = wordOf(' 0x');
const [MALL, CALL, LLOC, REAL, FREE_WORD] = ['mall', 'call', 'lloc', 'real', 'free'].map(wordOf);
const [MEMA, LIGN, THRE, AD_D, DONE] = ['mema', 'lign', 'thre', 'ad_d', 'done'].map(wordOf);

/** The value of each hex digit, and of each pair of them as a little-endian 16-bit number; otherwise -1. */
const HEX_DIGIT = new Int8Array(256).fill(-1);
const HEX_PAIR = new Int16Array(1 << 16).fill(-1);
const hexCodes = Buffer.from('0123456789abcdefABCDEF');
for (const code of hexCodes) HEX_DIGIT[code] = parseInt(String.fromCharCode(code), 16);
for (const first of hexCodes) {
  for (const second of hexCodes) HEX_PAIR[first | (second << 8)] = (HEX_DIGIT[first]! << 4) | HEX_DIGIT[second]!;
}

/** A space and a decimal number. */
function readNumber(text: DataView, at: number, column: Float64Array, i: number): number {
  if (text.getUint8(at) !== SPACE) return REJECTED;
  const first = ++at;
  let value = 0;
  for (;;) {
    const digits = text.getInt32(at, true) ^ 0x30303030;
    if (((digits | (digits + 0x06060606)) & 0xf0f0f0f0) !== 0) break;
    const pairs = (Math.imul(digits, 10) + (digits >>> 8)) & 0x00ff00ff;
    value = value * 10000 + ((pairs & 0xff) * 100 + (pairs >>> 16));
    at += 4;
  }
  for (let digit; (digit = text.getUint8(at) ^ ZERO) < 10; at++) value = value * 10 + digit;
  column[i] = value;
  return at === first || at - first > 20 ? REJECTED : at;
}

/** A space, `0x` and up to 16 hex digits. */
function readPointer(text: DataView, at: number, highs: Int32Array, lows: Int32Array, i: number): number {
  if ((text.getInt32(at, true) & 0xffffff) !== HEX_PREFIX) return REJECTED;
  const first = (at += 3);
  let high = 0;
  let low = 0;
  for (;;) {
    const word = text.getInt32(at, true);
    const digits = (HEX_PAIR[word & 0xffff]! << 8) | HEX_PAIR[word >>> 16]!;
    if (digits < 0) break;
    high = (high << 16) | (low >>> 16);
    low = (low << 16) | digits;
    at += 4;
  }
  for (let digit; (digit = HEX_DIGIT[text.getUint8(at)]!) >= 0; at++) {
    high = (high << 4) | (low >>> 28);
    low = (low << 4) | digit;
  }
  highs[i] = high;
  lows[i] = low;
  return at === first || at - first > 16 ? REJECTED : at;
}

const extraField = new Float64Array(1);

/** Reads the line at `at` into event `i` and returns the position of its CR or LF. */
export function readStrictRecord(text: DataView, at: number, events: TraceEvents, i: number): number {
  const first = at;
  let thread = 0;
  for (let digit; (digit = text.getUint8(at) ^ ZERO) < 10; at++) thread = (Math.imul(thread, 10) + digit) | 0;
  if (at === first || at - first > 9 || text.getUint16(at, true) !== COLON_SPACE) return REJECTED;
  events.thread[i] = thread;

  at += 2;
  const name = text.getInt32(at, true);
  let kind;
  if (name === FREE_WORD) {
    kind = FREE;
    at += 4;
  } else if ((name === MALL || name === CALL) && text.getInt32(at + 2, true) === LLOC) {
    kind = name === MALL ? MALLOC : CALLOC;
    at += 6;
  } else if (name === REAL && text.getInt32(at + 3, true) === LLOC) {
    kind = REALLOC;
    at += 7;
  } else if (name === MEMA && text.getInt32(at + 4, true) === LIGN) {
    kind = MEMALIGN;
    at += 8;
  } else if (name === THRE && text.getInt32(at + 4, true) === AD_D && text.getInt32(at + 7, true) === DONE) {
    kind = THREAD_DONE;
    at += 11;
  } else return REJECTED;
  events.kind[i] = kind;

  if ((at = readPointer(text, at, events.high, events.low, i)) < 0) return REJECTED;
  if (kind <= REALLOC) {
    if (kind === REALLOC) at = readPointer(text, at, events.oldHigh, events.oldLow, i);
    else if (kind !== MALLOC) at = readNumber(text, at, events.argument, i);
    if (at < 0 || (at = readNumber(text, at, events.size, i)) < 0) return REJECTED;
    if (kind === CALLOC) events.size[i]! *= events.argument[i]!;
  }

  const { startNs, endNs } = events;
  let fields = 0;
  for (let next; (next = text.getUint8(at)) !== LF && next !== CR; fields++) {
    at = readNumber(text, at, fields === 0 ? startNs : fields === 1 ? endNs : extraField, fields < 2 ? i : 0);
    if (at < 0) return REJECTED;
  }
  // Timestamps come in pairs, so a lone number is some other field, except after `thread_done`.
  if (kind === THREAD_DONE && fields > 0) endNs[i] = startNs[i]!;
  else if (fields < 2 || endNs[i] === 0) startNs[i] = endNs[i] = 0;
  return at;
}
