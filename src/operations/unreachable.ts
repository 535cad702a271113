// Scans a running process for leaks, once or again and again.
import { GrowthTracker } from '../analysis/diff/changes.js';
import type { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { printableJson } from '../base/printable.js';
import { UserError } from '../base/user-error.js';
import { products } from '../host/products.js';
import { commandLineOf, ownBytesOf, startScanner } from '../host/scanner.js';
import type { GrowthReport, ScanGrowth } from '../model/diff.js';
import type { Report } from '../model/report.js';
import { growthText, heldGrowthAdvice, seriesText, type ProcessSize } from '../reports/text/growth.js';
import { paragraph } from '../reports/text/layout.js';
import { durationFlag } from '../reports/units.js';
import { notLeakingAdvice } from '../reports/wording/advice.js';
import { reportOf } from './report.js';
import { writeStream } from './shared/output.js';
import { followSeries, requirePid, scanRepeatedly, type SeriesOptions } from './shared/scan-series.js';
import { printScan, type StoredScan } from './shared/store-scan.js';
import type { OperationOptions } from './shared/with-store.js';
import { builtProduct } from './shim.js';

const DEFAULT_LIMIT = 100;

export interface UnreachableOptions extends OperationOptions {
  /** How many of the largest leaks to keep; 100 by default. The totals cover all. */
  limit?: number;
  /** Keeps the first 32 bytes of each leak. */
  contents?: boolean;
  /** Ends a scan early, which then fails. */
  signal?: AbortSignal;
}

/** Scans once, and stores the capture. A scan that fails throws, and stores nothing. */
async function scanProcess(pid: number, options: UnreachableOptions): Promise<StoredScan> {
  const { limit = DEFAULT_LIMIT, contents = false } = options;
  requirePid(pid);
  if (!(limit >= 0)) throw new UserError(`The limit must be 0 or more, not ${limit}.`);
  const scan = startScanner(await builtProduct(products.scanner, options), pid, options.signal);
  const commandLine = commandLineOf(pid);
  const { storeScan } = await import('./shared/store-scan.js');
  return storeScan(scan, { ...options, source: `process ${pid}`, commandLine, limit, contents });
}

/** Scans a running Linux process for unreachable memory, stores the capture, and gives its report. */
export async function unreachable(pid: number, options: UnreachableOptions = {}): Promise<Report> {
  const { stored } = await scanProcess(pid, options);
  const { reportOf } = await import('./report.js');
  return reportOf([stored]);
}

/** Scans once, and prints the report on standard output. */
export async function writeScan(pid: number, options: UnreachableOptions & { json?: boolean }): Promise<void> {
  const { stored } = await scanProcess(pid, options);
  const { printScan } = await import('./shared/store-scan.js');
  await printScan(stored, options.json);
  if (options.json || stored.head.blocks > 0) return;
  const lines = paragraph(notLeakingAdvice(pid), 'Next: ');
  await writeStream(process.stdout, [`\n${lines.join('\n')}\n`]);
}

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
