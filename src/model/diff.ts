// What grew between captures.
import type { CaptureId, CaptureListing } from './capture.js';
import type { Amounts, QuotedLeak } from './leaks.js';
import type { ProcessReport } from './process.js';
import type { LeakReport, Report } from './report.js';

/** The amounts are last minus first. The rest describes the stack's largest leak, in the last capture that has it. */
export interface StackChange extends QuotedLeak {
  /** `changed`: the same bytes in other blocks. */
  status: 'new' | 'grew' | 'changed' | 'shrank' | 'gone';
  before: Amounts | null;
  after: Amounts | null;
  /** Its bytes, with what they hold, in each capture. */
  series: number[];
  /** There are three or more captures, and it grew from each to the next. */
  everyTime: boolean;
}

/** What makes the changes add up to the total. */
export interface RestChange {
  status: 'beyond-top' | 'unlisted';
  bytes: number;
  blocks: number;
  /** `beyond-top`: how many changes it stands for. */
  changes?: number;
}

export interface Diff {
  schemaVersion: 1;
  processes: ProcessReport[];
  captures: CaptureListing[];
  /** Last minus first. */
  bytes: number;
  blocks: number;
  /** Sentences on why the comparison may mislead. Each capture has its own besides. */
  warnings: string[];
  /** Of all changed stacks, listed or not. */
  counts: Record<StackChange['status'] | 'everyTime', number>;
  /** Most growth first. */
  changes: (StackChange | RestChange)[];
}

/** The amounts are what the group has gained since the scan before. */
export interface GrownGroup extends Amounts {
  /** It has grown at every scan since the first. */
  everyTime: boolean;
  /** The group as it is now. */
  leak: LeakReport;
}

/** From one scan to the next. */
export interface ScanGrowth {
  before: CaptureId;
  after: CaptureId;
  bytes: number;
  blocks: number;
  /** Up to the limit. Those that grew every time come first, then the most growth. */
  grown: GrownGroup[];
  grownCount: number;
}

export interface GrowthReport extends Report {
  growth: ScanGrowth[];
}
