// The document of `unreachable --every --json`, which schemas/report.schema.json describes field by field.
import type { CaptureId } from './capture.js';
import type { LeakFigures, LeakReport, Report } from './report.js';

export type Amounts = Pick<LeakFigures, 'bytes' | 'blocks' | 'referencedBytes' | 'referencedBlocks'>;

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
