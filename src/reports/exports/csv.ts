// The CSV report: a row for each capture, warning, error and leak.

import { isSomething } from '../../analysis/stacks/fold.js';
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { printable } from '../../base/printable.js';
import type { Frame } from '../../model/stack.js';
import { UNLISTED, unlistedIn } from '../shares.js';
import { errorHeading } from '../wording/errors.js';
import { leakClues } from '../wording/leaks.js';
import { captureVerdict, overallVerdict } from '../wording/verdict.js';
import { blamedFrame, frameName, mainStack, oncePerFrame } from './common.js';

/** A spreadsheet runs such a cell as a formula, even in quotes, and some skip leading spaces first. */
const FORMULA = /^(?:[\t\r]|\s*[=+\-@])/;

const COLUMNS = [
  ...(['capture', 'kind', 'record', 'bytes', 'blocks', 'referenced_bytes', 'referenced_blocks'] as const),
  ...(['function', 'file', 'line', 'library', 'pc', 'fingerprint', 'min_size', 'max_size', 'address'] as const),
  ...(['error', 'count', 'outcome', 'message', 'source', 'pid', 'program', 'stack'] as const),
  ...(['offset', 'access', 'signal', 'detector', 'abort_message', 'fault_address', 'cause'] as const),
  ...(['allocated_bytes', 'allocations'] as const),
];

type Cell = string | number | bigint | null;

function cellText(cell: Cell): string {
  if (typeof cell !== 'string') return String(cell ?? '');
  const text = (FORMULA.test(cell) ? "'" : '') + printable(cell);
  // Where `;` is the separator, what follows one would start a cell of its own.
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** One record of RFC 4180, with its line end. */
export function csvRow(cells: Cell[]): string {
  return `${cells.map(cellText).join(',')}\r\n`;
}

type Row = Partial<Record<(typeof COLUMNS)[number], string | number | null>>;

/** Only `leak` and `unlisted` rows have bytes and blocks, so those columns add up to the capture's total. */
function* rowsOf(capture: FoldedCapture): Iterable<Row> {
  const { head } = capture;
  const textOf = oncePerFrame((frame) => {
    const line = frame.line === null ? '' : `:${frame.line}`;
    return frameName(frame) + (frame.file === null ? '' : ` at ${frame.file}${line}`);
  });
  const stackCells = (frames: Frame[]): Row => ({ ...blamedFrame(frames), stack: frames.map(textOf).join(' <- ') });

  const { outcome, text } = captureVerdict(head);
  yield { record: 'capture', outcome, message: text };
  for (const message of head.warnings) yield { record: 'warning', message };
  for (const error of head.errors) {
    const { kind, count, address, size, offset, access, signal, detector, cause } = error;
    const facts = {
      offset,
      access,
      signal,
      detector,
      abort_message: error.message,
      fault_address: error.faultAddress,
      cause,
    };
    const figures = { error: kind, count, address, min_size: size, max_size: size };
    yield { record: 'error', message: errorHeading(error), ...figures, ...facts, ...stackCells(mainStack(error)) };
  }
  for (const leak of [...capture.leaks, ...capture.freed()]) {
    const frames = capture.frames.ofStack(leak.stack);
    yield {
      record: isSomething(leak) ? 'leak' : 'freed',
      bytes: leak.bytes,
      blocks: leak.blocks,
      referenced_bytes: leak.referencedBytes,
      referenced_blocks: leak.referencedBlocks,
      fingerprint: capture.fingerprintOf(leak, frames),
      min_size: leak.minSize,
      max_size: leak.maxSize,
      address: leak.address,
      allocated_bytes: leak.allocatedBytes,
      allocations: leak.allocations,
      message: leakClues(leak).join(', '),
      ...stackCells(frames),
    };
  }
  const unlisted = unlistedIn(capture);
  if (unlisted) yield { record: 'unlisted', ...unlisted, message: UNLISTED };
}

const lineOf = (row: Row, shared: Row = {}) => csvRow(COLUMNS.map((column) => row[column] ?? shared[column] ?? null));

export function* render(captures: FoldedCapture[]): Iterable<string> {
  yield csvRow(COLUMNS);
  if (captures.length === 0) {
    const { outcome, text } = overallVerdict([]);
    yield lineOf({ record: 'warning', outcome, message: text });
  }
  for (const capture of captures) {
    const { id, kind, source, pid, program } = capture.head;
    const shared = { capture: id, kind, source, pid, program };
    for (const row of rowsOf(capture)) yield lineOf(row, shared);
  }
}
