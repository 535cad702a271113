import type { FoldedCapture } from '../analysis/folded-capture.js';

export interface RenderOptions {
  /** How many leaks of each capture to show, in the formats that people read. Each has its own default. */
  top?: number;
  color?: boolean;
}

export interface ReportFormat {
  /** Where the report goes if the user names no place. Without it, to standard output. */
  defaultFile?: string;
  /** In pieces, since a whole report can exceed the longest string. */
  render(captures: FoldedCapture[], options: RenderOptions): Iterable<string>;
}
