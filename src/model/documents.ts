// What the smaller operations give back.
import type { CaptureId, CaptureListing } from './capture.js';
import type { HeapGrowth } from './heap.js';
import type { Loss } from './loss.js';
import type { ReadProcess } from './process.js';
import type { ErrorReport } from './report.js';

/** `isNew` is false where the database held this capture already. */
export type IngestedCapture = CaptureListing & { isNew: boolean };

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
  process?: ReadProcess | undefined;
  /** The losses in that file that only the log reports. */
  losses: Loss[];
}

export interface IngestResult {
  files: IngestedFile[];
  /** The files that could not be used. Nothing of them was stored. */
  failures: { file: string; message: string }[];
}

/** How a program ended. After a signal, `status` is what a shell would show: 128 plus its number. */
export interface Ending {
  status: number;
  signal: { number: number; name: string } | null;
}

export interface RunningProcess {
  pid: number;
  program: string;
}

/** The heap snapshots of one program of a run. */
export interface RunSeries extends RunningProcess, HeapGrowth {}

export interface RunResult {
  /** With its secrets masked. */
  command: string[];
  /** As given, or the defaults, with those of `with`. */
  options: string;
  /** The globs that chose the programs to check. With none, all were. */
  programs: string[];
  pid: number;
  ending: Ending;
  /** Without the heap snapshots. */
  captures: CaptureId[];
  /** With `everyMs`: a series for each program that was the run's largest for a time, in that order. */
  heap?: RunSeries[];
  /** What the program left behind, not counting the children of those. */
  stillRunning: RunningProcess[];
  /** Where the raw files are, unless they were removed. */
  folder: string | null;
  /** Where the log's disk is mounted, if it was full when the program ended. */
  fullDisk?: string;
  /** Sentences on what was written and could not be used. */
  notes: string[];
  /** What was not read or not checked, and belongs to no capture. */
  losses: Loss[];
}

/** A finding in a log that is still being written. The capture that is stored at the end may correct it. */
export type Sighting = { pid: number | null; program: string | null } & (
  | { type: 'error'; error: ErrorReport }
  /** A whole leak list, or a scan's summary. */
  | { type: 'leaks' | 'scan'; bytes: number; blocks: number }
  /** Such as that malloc debug is on, that an option was refused, or that a scan failed. */
  | { type: 'note'; text: string }
);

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

/** An integer beyond 2^53 is a decimal string, and a blob is hex. */
export type QueryValue = string | number | null;

export interface QueryResult {
  columns: string[];
  rows: QueryValue[][];
}

/** A result whose rows can be read once, while the database is open. */
export interface QueryCursor {
  columns: string[];
  rows: Iterable<QueryValue[]>;
}
