import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { UserError } from '../base/user-error.js';
import { readTextFile } from '../input/text.js';
import type { CaptureKind } from '../model/capture.js';
import type { BaselineCapture, BaselineLeak } from '../model/check.js';
import { REPORT_SCHEMA_VERSION } from '../model/report.js';
import { NO_PC, type Frame } from '../model/stack.js';
import { groupedByProcess } from './same-process.js';

/** `JSON.parse` is far faster than a streaming parser, but a string cannot reach 512 MiB. */
const MAX_STRING_BYTES = 400 << 20;
const KINDS: unknown[] = ['log', 'unreachable', 'heapdump', 'trace', 'heap'];

type Fields = Record<string, unknown>;
const isObject = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;
const isText = (value: unknown): value is string => typeof value === 'string';
const isName = (value: unknown) => value === null || isText(value);
const isKind = (value: unknown): value is CaptureKind => KINDS.includes(value);
const isFrame = (frame: unknown) =>
  isObject(frame) && [frame.function, frame.file, frame.library, frame.symbol ?? null].every(isName);
const isStack = (value: unknown): value is Frame[] => Array.isArray(value) && value.every(isFrame);
const isList = (value: unknown): value is unknown[] => Array.isArray(value);

async function parseInPieces(chunks: Buffer[]): Promise<unknown> {
  const [{ parser }, { streamValues }] = await Promise.all([
    import('stream-json/parser.js'),
    import('stream-json/streamers/stream-values.js'),
  ]);
  let document: unknown;
  const values = streamValues.asStream().on('data', ({ value }: { value: unknown }) => (document = value));
  await pipeline(Readable.from(chunks), parser.asStream({ streamValues: false }), values);
  return document;
}

/** The captures of a document that `report --format json` wrote. */
export async function readBaseline(file: string, maxStringBytes = MAX_STRING_BYTES): Promise<BaselineCapture[]> {
  const unusable = (problem: string) =>
    new UserError(`The baseline ${file} ${problem}. Write one with \`mdtool report --json --output FILE\`.`);
  const field = <Value>(owner: unknown, place: string, name: string, fits: (value: unknown) => value is Value) => {
    if (!isObject(owner) || !fits(owner[name])) throw unusable(`has no valid ${place}${name}`);
    return owner[name];
  };
  const leakOf = (leak: unknown, place: string): BaselineLeak => ({
    bytes: field(leak, place, 'bytes', isCount),
    referencedBytes: field(leak, place, 'referencedBytes', isCount),
    minSize: field(leak, place, 'minSize', (size) => size === null || isCount(size)),
    frames: field(leak, place, 'frames', isStack).map((frame) => (isText(frame.pc) ? frame : { ...frame, pc: NO_PC })),
    type: field(leak, place, 'type', (type) => type === undefined || isText(type)),
  });
  const captureOf = (capture: unknown, place: string) =>
    ({
      processId: field(capture, place, 'processId', (id) => id === undefined || isCount(id)) ?? 0,
      kind: field(capture, place, 'kind', isKind),
      source: field(capture, place, 'source', isText),
      pid: field(capture, place, 'pid', (pid): pid is number | null => pid === null || isCount(pid)),
      program: field(capture, place, 'program', isName),
      bytes: field(capture, place, 'bytes', isCount),
      details: field(capture, place, 'details', (it) => it === undefined || isObject(it)) ?? {},
      leaks: field(capture, place, 'leaks', isList).map((leak, index) => leakOf(leak, `${place}leaks[${index}].`)),
    }) as BaselineCapture;

  const { chunks, decoding } = await readTextFile('The baseline', file);
  if (decoding.hasBadBytes || decoding.problem)
    throw unusable('is not UTF-8 and has no byte-order mark, and --encoding does not apply to it');
  const fitsString = chunks.reduce((sum, { length }) => sum + length, 0) <= maxStringBytes;
  let document: unknown;
  try {
    document = fitsString ? JSON.parse(Buffer.concat(chunks).toString()) : await parseInPieces(chunks);
  } catch (error) {
    throw unusable(`is not JSON, or is cut off (${(error as Error).message})`);
  }
  // The result of a check lists only what was not covered, so as a baseline it would forget the rest.
  if (isObject(document) && 'outcome' in document) throw unusable('is the result of a check, not a report');
  const version = field(document, '', 'schemaVersion', isCount);
  if (version !== REPORT_SCHEMA_VERSION)
    throw unusable(`has schema version ${version}, and this mdtool reads ${REPORT_SCHEMA_VERSION}`);
  const captures = field(document, '', 'captures', isList).map((one, index) => captureOf(one, `captures[${index}].`));
  // Older reports have no processes.
  for (const [index, process] of groupedByProcess(captures).entries())
    for (const capture of process) capture.processId ||= -1 - index;
  return captures;
}
