// The scanner starts first, and the reader, SQLite and the reports load while it works: import nothing heavy here.
import { commandLineOf } from '../host/live-process.js';
import { products } from '../host/products.js';
import { startScanner } from '../host/scanner.js';
import type { Report } from '../model/report.js';
import { UserError } from '../model/user-error.js';
import type { OperationOptions } from './options.js';
import { builtProduct } from './shim.js';
import type { StoredScan } from './store-scan.js';

export const DEFAULT_LIMIT = 100;
const MAX_PID = 2 ** 31 - 1;

export interface UnreachableOptions extends OperationOptions {
  /** How many of the largest leaks to keep; 100 by default. The totals cover all. */
  limit?: number;
  /** Keeps the first 32 bytes of each leak. */
  contents?: boolean;
  /** Ends a scan early, which then fails. */
  signal?: AbortSignal;
}

/** Scans once, and stores the capture. A scan that fails throws, and stores nothing. */
export async function scanProcess(pid: number, options: UnreachableOptions): Promise<StoredScan> {
  const { limit = DEFAULT_LIMIT, contents = false } = options;
  if (!Number.isInteger(pid) || pid < 1 || pid > MAX_PID)
    throw new UserError(`${pid} is no process id. \`pgrep NAME\` finds a program's.`);
  if (!(limit >= 0)) throw new UserError(`The limit must be 0 or more, not ${limit}.`);
  const scan = startScanner(await builtProduct(products.scanner, options), pid, options.signal);
  const commandLine = commandLineOf(pid);
  const { storeScan } = await import('./store-scan.js');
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
  const { printScan } = await import('./store-scan.js');
  await printScan(stored, options.json);
}
