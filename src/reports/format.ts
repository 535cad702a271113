// What a report format is, and how it yields its output in pieces.
import type { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import type { Verdict } from '../analysis/verdict.js';
import type { CaptureId } from '../model/capture.js';
import type { OwnerTimeline, Replay } from '../model/replay.js';

const BATCH_LENGTH = 1 << 16;

export interface TraceDetails {
  replay: Replay;
  /** The blocks that were live at the peak. */
  peak: FoldedCapture;
  /** Only if the trace has stacks. */
  owners?: OwnerTimeline;
}

export interface RenderOptions {
  /** How many leaks of each capture to show, in the formats that people read. Each has its own default. */
  top?: number;
  color?: boolean;
  /** Without it, the captures are all that is known. */
  verdict?: Verdict;
  traces?: Map<CaptureId, TraceDetails>;
}

/** A report comes in pieces, since a whole one can exceed the longest string. */
export type Pieces = Iterable<string> | AsyncIterable<string | Uint8Array>;

export interface ReportFormat {
  /** Where the report goes if the user names no place. Without it, to standard output. */
  defaultFile?: string;
  /** It wants `traces`, which take time to read. */
  showsTraces?: boolean;
  /** It is drawn as a graph of bytes, in which a failed scan looks like a clean one. */
  isProfile?: boolean;
  render(captures: FoldedCapture[], options: RenderOptions): Pieces;
}

function* joined(texts: Iterable<string>): Iterable<string> {
  let batch = '';
  for (const text of texts) {
    batch += text;
    if (batch.length < BATCH_LENGTH) continue;
    yield batch;
    batch = '';
  }
  if (batch) yield batch;
}

/** Joins small pieces, since each write is a system call. Those that come asynchronously are large already. */
export function batched(pieces: Pieces): Pieces {
  return Symbol.asyncIterator in pieces ? pieces : joined(pieces);
}

/** A JSON array with one item on each line. */
export function* jsonArray<Item>(items: Iterable<Item>, toJson: (item: Item) => string): Iterable<string> {
  let separator = '';
  yield '[';
  for (const item of items) {
    yield `${separator}\n${toJson(item)}`;
    separator = ',';
  }
  yield ']';
}
