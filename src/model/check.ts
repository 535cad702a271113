// What `check` reads, and the document of `check --json`, which schemas/check.schema.json describes field by field.
import type { CaptureFacts, CaptureIds, CaptureSummary, ErrorKind, Kinded } from './capture.js';
import type { Loss } from './loss.js';
import type { Checked, ProcessReport } from './process.js';
import type { CaptureHead, ErrorReport, LeakReport } from './report.js';

export interface SuppressionRule {
  /** `error` stands for every kind of error. */
  type: 'leak' | 'error' | ErrorKind;
  pattern: string;
  file: string;
  line: number;
}

export interface RuleUse extends SuppressionRule {
  /** How many leaks or distinct errors it was the first to match. */
  matches: number;
}

export type BaselineLeak = Pick<LeakReport, 'bytes' | 'referencedBytes' | 'minSize' | 'frames' | 'type'>;

export type BaselineCapture = Kinded &
  Pick<CaptureFacts & CaptureIds, 'processId' | 'source' | 'pid' | 'program' | 'bytes'> & { leaks: BaselineLeak[] };

export type CheckOutcome = 'pass' | 'fail' | 'inconclusive';

/** The leaks of one call path that nothing covers. The largest of them gives the stack. */
export interface UncoveredLeak extends LeakReport {
  /** What the baseline allows, with referenced bytes. Null where it lacks the stack. */
  baselineBytes: number | null;
  excessBytes: number;
  /** A line for a suppression file. Null where no frame tells this leak from others. */
  suppression: string | null;
}

export interface UnsuppressedError extends ErrorReport {
  suppression: string;
}

/** What a check adds to a capture. */
export interface CheckFindings {
  /** Skipped: it has no errors, and its blocks were not judged. */
  outcome: CheckOutcome | 'skipped';
  /** Why its blocks were not judged. Null where they were. */
  skipReason: string | null;
  /** Sentences on why this capture cannot pass. */
  doubts: string[];
  errors: UnsuppressedError[];
  /** Plain crashes of a process that was not under malloc debug or `run`. They fail nothing. */
  otherCrashes: UnsuppressedError[];
  suppressedErrors: number;
  /** What is held against the limit. */
  uncoveredBytes: number;
  /** The part of `uncoveredBytes` that the capture counts and does not list. */
  unlistedBytes: number;
  /** The listed blocks' own bytes that rules and the baseline cover. */
  suppressedBytes: number;
  knownBytes: number;
  leaks: UncoveredLeak[];
}

export type CaptureCheck = CaptureSummary & CaptureIds & Pick<CaptureHead, 'startUpBytes'> & CheckFindings;

export interface CheckResult {
  schemaVersion: 1;
  outcome: CheckOutcome;
  /** What every process was checked for. A pass says nothing of the rest. */
  checked: Checked;
  maxLeakedBytes: number;
  /** Sentences on why the check as a whole cannot pass. */
  doubts: string[];
  /** What the inputs held or may have held, and no capture does. */
  losses: Loss[];
  notes: string[];
  processes: ProcessReport[];
  captures: CaptureCheck[];
  rules: RuleUse[];
}
