import type { FoldedCapture } from '../analysis/folded-capture.js';

export interface RenderOptions {
  /** How many leaks of each capture to show, in the formats that people read. Each has its own default. */
  top?: number;
  color?: boolean;
}

/** A report comes in pieces, since a whole one can exceed the longest string. */
export type Pieces = Iterable<string> | AsyncIterable<string | Uint8Array>;

export interface ReportFormat {
  /** Where the report goes if the user names no place. Without it, to standard output. */
  defaultFile?: string;
  render(captures: FoldedCapture[], options: RenderOptions): Pieces;
}
