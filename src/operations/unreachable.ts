// Scans a running process for leaks. What stores the scan is loaded while the scanner works.
import { UserError } from '../base/user-error.js';
import { products } from '../host/products.js';
import type { Report } from '../model/report.js';
import { requirePid, scanOutside } from './shared/scan-series.js';
import type { StoredScan } from './shared/store-scan.js';
import type { OperationOptions } from './shared/with-store.js';
import { builtProduct } from './shim.js';

export const DEFAULT_LIMIT = 100;

export interface UnreachableOptions extends OperationOptions {
  /** How many of the largest leaks to keep; 100 by default. The totals cover all. */
  limit?: number;
  /** Keeps the first 32 bytes of each leak, and the text in them. They may hold secrets. */
  contents?: boolean;
  /** Ends a scan early, which then fails. */
  signal?: AbortSignal;
}

/** Scans once, and stores the capture. A scan that fails throws, and stores nothing. */
export async function scanProcess(pid: number, options: UnreachableOptions): Promise<StoredScan> {
  const { limit = DEFAULT_LIMIT } = options;
  requirePid(pid);
  if (!(limit >= 0)) throw new UserError(`The limit must be 0 or more, not ${limit}.`);
  const scanner = await builtProduct(products.scanner, options);
  const [capture, { storeScan }] = await Promise.all([
    scanOutside(scanner, { ...options, pid }),
    import('./shared/store-scan.js'),
  ]);
  return storeScan(capture, limit, options);
}

/** Scans a running Linux process for unreachable memory, stores the capture, and gives its report. */
export async function unreachable(pid: number, options: UnreachableOptions = {}): Promise<Report> {
  const { stored } = await scanProcess(pid, options);
  const { reportOf } = await import('./report.js');
  return reportOf([stored]);
}
