// All that a page holds for the viewer to draw.
import type { PackedFrames, PackedHeap } from '../../analysis/explore/heap.js';
import type { PageHolder } from '../../analysis/explore/holder-tree.js';
import type { CaptureId, StackRole } from '../../model/capture.js';
import type { Diff } from '../../model/diff.js';
import type { HeapGrowth, HolderGrowth, MemoryFigures, PartGrowth } from '../../model/heap.js';
import type { OwnerTimeline, Replay } from '../../model/replay.js';
import type { ErrorReport } from '../../model/report.js';
import type { FindingsHead } from '../findings.js';
import type { Headline } from '../wording/verdict.js';

/** An index into the page's `heaps`. */
export type HeapId = number;

/** Its stacks are indexes into the page's frames. */
export type PackedError = Omit<ErrorReport, 'stacks'> & {
  stacks: Record<StackRole, number[]>;
  /** How many processes have it, on the first of them. */
  processes?: number;
};

export interface PageSeries {
  snapshots: { id: CaptureId; takenAtMs: number; memory: MemoryFigures }[];
  /** The holders that were largest at some time, whether they changed or not. */
  largest: HolderGrowth[];
  /** Those that changed most, of `changeCount` that changed. */
  changes: HolderGrowth[];
  changeCount: number;
  memoryGrowth: PartGrowth[];
  /** The own mappings that grew most. */
  mappingGrowth: HeapGrowth['mappingGrowth'];
}

export interface PageSnapshot {
  /** It accounts for the resident size. In a series, the verdict tells the growth instead. */
  sentence: string;
  notes: string[];
  holders: PageHolder[];
  /** How many rows did not fit in the page. */
  omittedRows: number;
  /** Where this is the last of two or more snapshots. */
  series?: PageSeries;
}

/** What has one verdict: a capture, a process's log with its scan, or a series of heap snapshots. */
export interface PageCapture {
  /** With no errors in it: those are in `errors`. */
  head: FindingsHead;
  verdict: Headline;
  /** Sentences that put the total in its place, and that say what to do next. */
  context: string[];
  advice: string[];
  errors: PackedError[];
  /** Empty for a heap snapshot. */
  memory: HeapId;
  snapshot?: PageSnapshot;
  /** The list of `leak_track`, where `memory` is a scan's. */
  stillAllocated?: HeapId;
  /** All that a profile's stacks allocated, where `memory` is what is live. */
  allocated?: HeapId;
  trace?: { replay: Replay; peak: HeapId; owners?: OwnerTimeline };
}

/** An index into the page's `captures`, and one into that capture's errors or into the rows of its `memory` or peak. */
export type Priority = { capture: number } & ({ error: number } | { row: number });

export interface PageData {
  verdict: Headline;
  frames: PackedFrames;
  heaps: PackedHeap[];
  /** Most urgent first. The page of a diff has none. */
  captures: PageCapture[];
  priorities: Priority[];
  /** Sentences on the captures that only repeat the errors of others. */
  leftOut?: string[];
  /** Its changes are the page's only heap. */
  diff?: Omit<Diff, 'changes'>;
}
