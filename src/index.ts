// The library API: what the commands do, as functions.
export { listCaptures, removeCaptures } from './operations/captures.js';
export { ingest } from './operations/ingest.js';
export { replay, traceAt, type ReplayOptions } from './operations/replay.js';
export { report, writeReport, type WriteReportOptions } from './operations/report.js';
export { run } from './operations/run.js';
export { shim } from './operations/shim.js';
export { unreachable, type UnreachableOptions } from './operations/unreachable.js';
export { watchUnreachable, type WatchOptions } from './operations/watch-unreachable.js';
export type { GrowthReport, ScanGrowth } from './model/growth.js';
export type { OperationOptions } from './operations/options.js';
export type { Replay } from './model/replay.js';
export type { Report } from './model/report.js';
export { UserError } from './model/user-error.js';
