import type { CaptureListing } from './capture.js';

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
}

export interface IngestResult {
  files: IngestedFile[];
  /** The files that could not be used. Nothing of them was stored. */
  failures: { file: string; message: string }[];
}
