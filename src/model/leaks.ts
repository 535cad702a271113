// The document of `leaks --json`, which schemas/leaks.schema.json describes field by field.
import type { CaptureListing } from './capture.js';
import type { Loss } from './loss.js';
import type { ProcessReport } from './process.js';
import type { LeakFigures, LeakReport } from './report.js';
import type { Frame } from './stack.js';

export const GROUPINGS = ['stack', 'function', 'library', 'size'] as const;
export type Grouping = (typeof GROUPINGS)[number];

export type Amounts = Pick<LeakFigures, 'bytes' | 'blocks' | 'referencedBytes' | 'referencedBlocks'>;

export interface LeakFilter {
  /** Keeps stacks in which some frame's library path holds one of these. */
  library?: string[];
  /** Keeps stacks in which some frame's function name holds one of these. */
  function?: string[];
  /** What an app inherited from the zygote. */
  zygote?: 'only' | 'exclude';
}

/** A leak, and the text of its blamed line. */
export interface QuotedLeak extends LeakReport {
  sourceLine: string | null;
}

export interface StackRow extends QuotedLeak {
  kind: 'stack';
}

/** Both are null for blocks with no stack. `frame` is the blamed frame of the largest stack. */
export interface OwnerRow extends Amounts {
  kind: 'function' | 'library';
  name: string | null;
  frame: Frame | null;
  sourceLine: string | null;
  stacks: number;
}

export interface SizeRow extends Amounts {
  kind: 'size';
  /** Null for a scan's similar leaks whose sizes it does not give, and for a profile. */
  size: number | null;
}

/** What makes the rows add up to the capture's total. */
export interface RestRow {
  kind: 'beyond-top' | 'filtered-out' | 'unlisted';
  bytes: number;
  blocks: number;
  /** `beyond-top`: how many rows it stands for. */
  rows?: number;
}

export type LeakRow = StackRow | OwnerRow | SizeRow | RestRow;

export type CaptureLeaks = CaptureListing & { rows: LeakRow[] };

export interface Leaks {
  schemaVersion: 1;
  by: Grouping;
  processes: ProcessReport[];
  captures: CaptureLeaks[];
  losses: Loss[];
}
