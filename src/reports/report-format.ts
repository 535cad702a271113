import type { FoldedCapture } from '../analysis/folded-capture.js';
import type { CaptureId } from '../model/capture.js';
import type { Replay } from '../model/replay.js';

export interface TraceDetails {
  replay: Replay;
  /** The blocks that were live at the peak. */
  peak: FoldedCapture;
}

export interface RenderOptions {
  /** How many leaks of each capture to show, in the formats that people read. Each has its own default. */
  top?: number;
  color?: boolean;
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
