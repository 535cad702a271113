// What `unreachable` and `heap` share: they look at a running process, once or again and again.
import { setTimeout as sleep } from 'node:timers/promises';
import { UserError } from '../../base/user-error.js';
import { readScannerOutput } from '../../formats/native/scanner.js';
import { runScanner, startTimeOf, type ScanRequest } from '../../host/scanner.js';
import type { ReadCapture } from '../../model/capture.js';
import { processOf } from '../../model/process.js';
import type { OperationOptions } from './with-store.js';

const MAX_PID = 2 ** 31 - 1;

/** How soon the end of the process is noticed, and how long one that is dying in mid-scan may take to go. */
const POLL_MS = 200;

export function requirePid(pid: number): void {
  if (!Number.isInteger(pid) || pid < 1 || pid > MAX_PID)
    throw new UserError(`${pid} is no process id. \`pgrep NAME\` finds a program's.`);
}

/** All scans of one running program get one process. `key` is its id in the log of a run, where it has one. */
export async function scanOutside(scanner: string, request: ScanRequest, key?: string): Promise<ReadCapture> {
  const startTime = startTimeOf(request.pid);
  const capture = await runScanner(scanner, request, readScannerOutput);
  return { ...capture, process: processOf(capture, key ?? [request.pid, startTime, capture.program].join(' ')) };
}

export interface SeriesOptions extends OperationOptions {
  /** From the start of one scan to the start of the next. */
  everyMs: number;
  /** Without it, scans go on until the process ends or `signal` aborts. Neither is a failure. */
  count?: number;
}

/** The first scan is at once. `scan` is given its number, from 1. */
export async function* scanRepeatedly<Scan>(
  pid: number,
  options: SeriesOptions,
  scan: (number: number) => Promise<Scan>,
): AsyncGenerator<Scan> {
  const { everyMs, count = Infinity, signal } = options;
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
    let result;
    try {
      result = await scan(number);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      if (signal?.aborted || (number > 1 && !(await waitUntil(performance.now() + POLL_MS)))) return;
      throw error;
    }
    yield result;
    if (number < count && !(await waitUntil(dueMs))) return;
  }
}
