// Scans a running process for leaks again and again, and tells which of them grow.
import { GrowthTracker } from '../analysis/diff/changes.js';
import type { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { ownBytesOf } from '../host/scanner.js';
import type { GrowthReport, ScanGrowth } from '../model/diff.js';
import { reportOf } from './report.js';
import { scanRepeatedly, type SeriesOptions } from './shared/scan-series.js';
import { DEFAULT_LIMIT, scanProcess, type UnreachableOptions } from './unreachable.js';

export interface WatchOptions extends UnreachableOptions, SeriesOptions {}

export interface ScanStep {
  scan: FoldedCapture;
  /** Null in the first step. */
  growth: ScanGrowth | null;
  /** What the process has written to, unless it has ended. */
  ownBytes: number | undefined;
}

export async function* scanSeries(pid: number, options: WatchOptions): AsyncGenerator<ScanStep> {
  const tracker = new GrowthTracker(options.limit ?? DEFAULT_LIMIT);
  for await (const { stored, whole } of scanRepeatedly(pid, options, () => scanProcess(pid, options)))
    yield { scan: stored, growth: tracker.add(whole), ownBytes: ownBytesOf(pid) };
}

export function growthReportOf(steps: ScanStep[]): GrowthReport {
  const report = reportOf(steps.map(({ scan }) => scan));
  return { ...report, growth: steps.flatMap(({ growth }) => growth ?? []) };
}

/** Scans a process again and again, stores each capture, and tells which groups grew. */
export async function watchUnreachable(pid: number, options: WatchOptions): Promise<GrowthReport> {
  const steps: ScanStep[] = [];
  for await (const step of scanSeries(pid, options)) steps.push(step);
  return growthReportOf(steps);
}
