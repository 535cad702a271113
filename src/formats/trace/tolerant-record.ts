// Reads a record that a person or a tool has handled: indented, quoted, re-spaced or behind a prefix.
//   > 815:	malloc  0xB400007A1C2E4010  48
import { CALLS, type TraceEvents } from '../../model/trace.js';
import { isPrefix, withoutRemark } from '../decoration.js';
import { threadOfLead } from '../log/prefix.js';
import { READ_AHEAD_BYTES, readStrictRecord, REJECTED } from './strict-record.js';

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
export function isDebris(line: string): boolean {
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
