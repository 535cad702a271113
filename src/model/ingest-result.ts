import type { CaptureId, CaptureListing } from './capture.js';
import type { Loss } from './loss.js';

export interface IngestedCapture extends CaptureListing {
  /** False where the database held this capture already. */
  isNew: boolean;
}

/** What came of one file, folder or standard input. */
export interface IngestedFile {
  file: string;
  lines: number;
  captures: IngestedCapture[];
  /** Sentences that belong to no capture: why there are none, and which members were not text. */
  notes: string[];
  /** What was not read, and belongs to no capture. Each has a `subject`. */
  losses: Loss[];
}

/** What a verdict must know of an input besides its captures, which other inputs can hold too. */
export interface InputRecord {
  losses: Loss[];
  /** The captures of each text in it, in their order there. */
  sequences: CaptureId[][];
}

/** A dump or a trace that a log says was written. */
export interface WrittenFile {
  file: string;
  pid: number | null;
  program: string | null;
  /** What only the log tells of it. */
  losses: Loss[];
}

export interface IngestResult {
  files: IngestedFile[];
  /** The files that could not be used. Nothing of them was stored. */
  failures: { file: string; message: string }[];
}
