// Scans a running process for leaks, once or again and again.
import { setTimeout as sleep } from 'node:timers/promises';
import { GrowthTracker } from '../analysis/diff/changes.js';
import type { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { printableJson } from '../base/printable.js';
import { UserError } from '../base/user-error.js';
import { products } from '../host/products.js';
import { commandLineOf, startScanner, startTimeOf } from '../host/scanner.js';
import type { GrowthReport, ScanGrowth } from '../model/diff.js';
import type { Report } from '../model/report.js';
import { growthText, seriesText } from '../reports/text/growth.js';
import { reportOf } from './report.js';
import { writeStream } from './shared/output.js';
import { printScan, type StoredScan } from './shared/store-scan.js';
import type { OperationOptions } from './shared/with-store.js';
import { builtProduct } from './shim.js';

const DEFAULT_LIMIT = 100;
const MAX_PID = 2 ** 31 - 1;

/** How soon the end of the process is noticed, and how long one that is dying in mid-scan may take to go. */
const POLL_MS = 200;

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
  if (!Number.isInteger(pid) || pid < 1 || pid > MAX_PID)
    throw new UserError(`${pid} is no process id. \`pgrep NAME\` finds a program's.`);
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
}

export interface WatchOptions extends UnreachableOptions {
  /** From the start of one scan to the start of the next. */
  everyMs: number;
  /** Without it, scans go on until the process ends or `signal` aborts. Neither is a failure. */
  count?: number;
}

interface Step {
  scan: FoldedCapture;
  growth: ScanGrowth | null;
}

async function* scanRepeatedly(pid: number, options: WatchOptions): AsyncGenerator<Step> {
  const { everyMs, count = Infinity, limit = DEFAULT_LIMIT, signal } = options;
  const tracker = new GrowthTracker(limit);
  const startTime = startTimeOf(pid);
  const isOver = () => {
    if (signal?.aborted) return true;
    if (startTimeOf(pid) === startTime) return false;
    options.onMessage?.(`mdtool: Process ${pid} has ended.`);
    return true;
  };
  /** False if the series is over before that time. */
  const waitUntil = async (dueMs: number) => {
    while (!isOver()) {
      const leftMs = dueMs - performance.now();
      if (leftMs <= 0) return true;
      await sleep(Math.min(leftMs, POLL_MS));
    }
    return false;
  };

  for (let number = 1; number <= count; number++) {
    const dueMs = performance.now() + everyMs;
    let scan;
    try {
      scan = await scanProcess(pid, options);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      if (signal?.aborted || (number > 1 && !(await waitUntil(performance.now() + POLL_MS)))) return;
      throw error;
    }
    yield { scan: scan.stored, growth: tracker.add(scan.whole) };
    if (number < count && !(await waitUntil(dueMs))) return;
  }
}

function documentOf(steps: Step[]): GrowthReport {
  const report = reportOf(steps.map(({ scan }) => scan));
  return { ...report, growth: steps.flatMap(({ growth }) => growth ?? []) };
}

/** Scans a process again and again, stores each capture, and tells which groups grew. */
export async function watchUnreachable(pid: number, options: WatchOptions): Promise<GrowthReport> {
  const steps: Step[] = [];
  for await (const step of scanRepeatedly(pid, options)) steps.push(step);
  return documentOf(steps);
}

/** Prints one document at the end, also of the scans before one that failed. */
export async function writeWatchJson(pid: number, options: WatchOptions): Promise<void> {
  const steps: Step[] = [];
  const print = () => writeStream(process.stdout, [printableJson(documentOf(steps), 2), '\n']);
  try {
    for await (const step of scanRepeatedly(pid, options)) steps.push(step);
  } catch (error) {
    if (steps.length > 0) await print();
    throw error;
  }
  await print();
}

/** Prints the first scan in full, and of each later one what grew. */
export async function writeWatchText(pid: number, options: WatchOptions): Promise<void> {
  let count = 0;
  let ending = '';
  for await (const { scan, growth } of scanRepeatedly(pid, options)) {
    count++;
    if (growth) {
      process.stdout.write(growthText(scan.head, growth, count));
      ending = seriesText(scan.head, growth, count);
    } else await printScan(scan);
  }
  process.stdout.write(ending);
}
