// Scans a running process for leaks again and again, and tells which of them grow.
import { GrowthTracker } from '../analysis/diff/changes.js';
import type { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { printableJson } from '../base/printable.js';
import { ownBytesOf } from '../host/scanner.js';
import type { GrowthReport, ScanGrowth } from '../model/diff.js';
import { growthText, heldGrowthAdvice, seriesText, type ProcessSize } from '../reports/text/growth.js';
import { durationFlag } from '../reports/units.js';
import { reportOf } from './report.js';
import { writeStream } from './shared/output.js';
import { followSeries, scanRepeatedly, type SeriesOptions } from './shared/scan-series.js';
import { printScan } from './shared/store-scan.js';
import { DEFAULT_LIMIT, scanProcess, type UnreachableOptions } from './unreachable.js';

export interface WatchOptions extends UnreachableOptions, SeriesOptions {}

interface Step {
  scan: FoldedCapture;
  growth: ScanGrowth | null;
}

async function* scanSeries(pid: number, options: WatchOptions): AsyncGenerator<Step> {
  const tracker = new GrowthTracker(options.limit ?? DEFAULT_LIMIT);
  for await (const { stored, whole } of scanRepeatedly(pid, options, () => scanProcess(pid, options)))
    yield { scan: stored, growth: tracker.add(whole) };
}

function documentOf(steps: Step[]): GrowthReport {
  const report = reportOf(steps.map(({ scan }) => scan));
  return { ...report, growth: steps.flatMap(({ growth }) => growth ?? []) };
}

/** Scans a process again and again, stores each capture, and tells which groups grew. */
export async function watchUnreachable(pid: number, options: WatchOptions): Promise<GrowthReport> {
  const steps: Step[] = [];
  for await (const step of scanSeries(pid, options)) steps.push(step);
  return documentOf(steps);
}

/** Prints one document at the end, also of the scans before one that failed. */
export async function writeWatchJson(pid: number, options: WatchOptions): Promise<void> {
  const steps: Step[] = [];
  const print = () => writeStream(process.stdout, [printableJson(documentOf(steps), 2), '\n']);
  await followSeries(scanSeries(pid, options), (step) => void steps.push(step), print);
}

/** Prints the first scan in full, and of each later one what grew. */
export async function writeWatchText(pid: number, options: WatchOptions): Promise<void> {
  let count = 0;
  let ending = '';
  let first: ProcessSize | undefined;
  let hasPointed = false;
  for await (const { scan, growth } of scanSeries(pid, options)) {
    count++;
    const size = { head: scan.head, ownBytes: ownBytesOf(pid) };
    first ??= size;
    if (growth) {
      const advice = heldGrowthAdvice(first, size, `mdtool heap ${pid} --every ${durationFlag(options.everyMs)}`);
      // A series with no end has to say it on the way.
      const isNews: boolean = !hasPointed && advice.length > 0 && options.count === undefined;
      hasPointed ||= isNews;
      process.stdout.write(growthText(scan.head, growth, count, isNews ? advice : []));
      ending = seriesText(scan.head, growth, count, advice);
    } else await printScan(scan);
  }
  process.stdout.write(ending);
}
