// Reads a record that a person or a tool has handled: indented, quoted, re-spaced or behind a prefix.
//   > 815:	malloc  0xB400007A1C2E4010  48
import { CALLS, type TraceEvents } from '../../model/trace.js';
import { READ_AHEAD_BYTES, readStrictRecord, REJECTED } from './strict-record.js';

/** A longer line is never a record. */
export const MAX_LINE_BYTES = 4096;

const RECORD_START = new RegExp(String.raw`(?<!\w)(\d+):\s*(${CALLS.join('|')})(?!\S)`);
const REQUIRED_FIELDS: Record<string, number> = { malloc: 2, calloc: 3, memalign: 3, realloc: 3 };

const respelled = Buffer.alloc(2 * MAX_LINE_BYTES + READ_AHEAD_BYTES);
const respelledView = new DataView(respelled.buffer, respelled.byteOffset, respelled.length);

export function looksLikeRecord(line: string): boolean {
  return RECORD_START.test(line);
}

function split(line: string) {
  const start = RECORD_START.exec(line);
  if (!start) return null;
  const rest = line.slice(start.index + start[0].length);
  // Two records on one line are torn writes, and neither can be trusted.
  if (looksLikeRecord(rest)) return null;
  const fields = rest.replaceAll('(nil)', '0x0').trim().toLowerCase().split(/\s+/);
  const required = REQUIRED_FIELDS[start[2]!] ?? 1;
  return { name: `${start[1]!}: ${start[2]!}`, required: fields.slice(0, required), optional: fields.slice(required) };
}

/** Whether anything follows the fields that the line's record must have, which shows that those are whole. */
export function hasOptionalFields(line: string): boolean {
  return (split(line)?.optional.length ?? 0) > 0;
}

/** Reads `line` into event `i`, by spelling it as a device would. Returns whether it is a record. */
export function readTolerantRecord(line: string, events: TraceEvents, i: number): boolean {
  const record = Buffer.byteLength(line) < MAX_LINE_BYTES && split(line);
  if (!record) return false;
  const times = record.optional.slice(0, 2);
  const firstOther = times.findIndex((field) => !/^\d+$/.test(field));
  if (firstOther >= 0) times.length = firstOther;
  respelled.write(`${[record.name, ...record.required, ...times].join(' ')}\n`);
  return readStrictRecord(respelledView, 0, events, i) !== REJECTED;
}
