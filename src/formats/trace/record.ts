// Reads one record of a trace.
import { CALLOC, CALLS, FREE, MALLOC, MEMALIGN, REALLOC, THREAD_DONE, type TraceEvents } from '../../model/trace.js';
import { hasText, skipSpaces, type RecordAnchor } from '../lines/anchors.js';
import { withoutRemark } from '../lines/clean.js';
import { CR, LF } from '../lines/pieces.js';
import { isPrefix, threadOfLead } from '../lines/prefix.js';

// Reads a record as a device writes it, straight from bytes:
//   815: malloc 0xb400007a1c2e4010 48 91200340011 91200340420
// Each reader returns the position after what it read, or REJECTED. Values go straight into a
// column, because a double that is returned from a function gets boxed.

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

// Reads a record that a person or a tool has handled: indented, quoted, re-spaced or behind a prefix.
//   > 815:	malloc  0xB400007A1C2E4010  48

/** A longer line is never a record. */
const MAX_LINE_BYTES = 4096;

const RECORD_START = new RegExp(String.raw`(?<!\w)(\d{1,10}) ?: *(${CALLS.join('|')})(?!\S)`);
const WITH_POINTER = new RegExp(String.raw`${RECORD_START.source} +(?:0[xX]|\(nil\))`);
const REQUIRED_FIELDS: Record<string, number> = { malloc: 2, calloc: 3, memalign: 3, realloc: 3 };
const GREP_FILE = /^([^\s:]*[a-z][^\s:]*):(?:\d+:)?$/i;

const respelled = Buffer.alloc(2 * MAX_LINE_BYTES + READ_AHEAD_BYTES);
const respelledView = new DataView(respelled.buffer, respelled.byteOffset, respelled.length);

// The functions below take plain lines.

export const mentionsRecord = (line: string) => WITH_POINTER.test(line);

/** Whether a line is meant as a record, whole or not, and is no sentence about one. */
export function startsTrace(line: string): boolean {
  const start = WITH_POINTER.exec(line);
  return (
    start !== null &&
    !/ [a-z]+[.,]?(?: [a-z]|$)/.test(withoutRemark(line.slice(start.index + start[0].length))) &&
    isPrefix(line.slice(0, start.index))
  );
}

/** Whether a line among records is what is left of one. */
export function isDamagedRecord(line: string): boolean {
  return startsTrace(line) || /^\W*\d[\d ]*(?::(?: *[a-z_]{1,11}(?: 0)?)?)?$|^\W*\d+: .*\d: /.test(line.slice(0, 200));
}

function split(line: string) {
  const start = RECORD_START.exec(line);
  if (!start) return null;
  const rest = line.slice(start.index + start[0].length);
  // Two records on one line are torn writes, and neither can be trusted.
  if (RECORD_START.test(rest)) return null;
  const fields = withoutRemark(rest).replaceAll('(nil)', '0x0').trim().toLowerCase().split(/ +/);
  const required = REQUIRED_FIELDS[start[2]!] ?? 1;
  return {
    lead: line.slice(0, start.index),
    name: `${start[1]!}: ${start[2]!}`,
    required: fields.slice(0, required),
    optional: fields.slice(required),
  };
}

/** Whether anything follows the fields that the line's record must have, which shows that those are whole. */
export function hasOptionalFields(line: string): boolean {
  return (split(line)?.optional.length ?? 0) > 0;
}

/** Reads `line` into event `i`, by spelling it as a device would. Gives the text before the record, or null. */
export function readTolerantRecord(line: string, events: TraceEvents, i: number): string | null {
  const record = Buffer.byteLength(line) < MAX_LINE_BYTES && split(line);
  if (!record || !record.optional.every((field) => /\d/.test(field)) || !isPrefix(record.lead)) return null;
  const times = record.optional.slice(0, 2);
  const firstOther = times.findIndex((field) => !/^\d+$/.test(field));
  if (firstOther >= 0) times.length = firstOther;
  respelled.write(`${[record.name, ...record.required, ...times].join(' ')}\n`);
  return readStrictRecord(respelledView, 0, events, i) === REJECTED ? null : record.lead;
}

/** The process or the file that a record's prefix names, if any. */
export function writerOf(lead: string): string | null {
  if (!/[a-z]/i.test(lead)) return null;
  const thread = threadOfLead(lead);
  return thread ? `log ${thread.pid ?? ''}` : (GREP_FILE.exec(lead)?.[1] ?? null);
}

const CALL_ENDINGS = ['lloc', 'free', 'lign', 'done'];

function followsCall(bytes: Buffer, at: number): boolean {
  const wordEnd = skipSpaces(bytes, at - 1, -1);
  return CALL_ENDINGS.some((letters) => hasText(bytes, wordEnd - 3, letters));
}

// 7: free 0x…
export const TRACE_ANCHORS: RecordAnchor[] = [[Buffer.from('0x'), followsCall]];
