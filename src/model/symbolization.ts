import type { CaptureId } from './capture.js';

export interface UnnamedLibrary {
  /** Null for addresses in no known library. */
  library: string | null;
  addresses: number;
  /** Of the blocks whose stacks hold one of those addresses. A block can count for several libraries. */
  bytes: number;
}

/** How many of a capture's distinct addresses are named now, by the capture itself or by symbols. */
export interface SymbolCoverage {
  id: CaptureId;
  source: string;
  addresses: number;
  named: number;
  withLines: number;
  /** Most bytes first. */
  unnamed: UnnamedLibrary[];
}

export interface Symbolization {
  captures: SymbolCoverage[];
  warnings: string[];
  /** The symbolizer died on a library. What it had answered is stored. */
  failed: boolean;
}
