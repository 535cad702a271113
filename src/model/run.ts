import type { CaptureId } from './capture.js';
import type { Loss } from './loss.js';

/** How a program ended. After a signal, `status` is what a shell would show: 128 plus its number. */
export interface Ending {
  status: number;
  signal: { number: number; name: string } | null;
}

export interface RunningProcess {
  pid: number;
  program: string;
}

export interface RunResult {
  command: string[];
  /** As given, or the defaults. */
  options: string;
  /** The globs that chose the programs to check. With none, all were. */
  programs: string[];
  pid: number;
  ending: Ending;
  captures: CaptureId[];
  /** What the program left behind, not counting the children of those. */
  stillRunning: RunningProcess[];
  /** Where the raw files are, unless they were removed. */
  folder: string | null;
  /** Sentences on what was written and could not be used. */
  notes: string[];
  /** What was not read or not checked, and belongs to no capture. */
  losses: Loss[];
}
