// The library API: what the commands do, as functions. docs/library.md is its manual.
export { listCaptures, removeCaptures } from './operations/captures.js';
export { check, type CheckOptions } from './operations/check.js';
export { diff, writeDiff, type DiffOptions, type WriteDiffOptions } from './operations/diff.js';
export {
  explainOptions,
  listOptions,
  type OptionList,
  type OptionsExplanation,
  type OptionsTarget,
} from './operations/explain-options.js';
export { ingest } from './operations/ingest.js';
export { leaks, type LeaksOptions } from './operations/leaks.js';
export { query } from './operations/query.js';
export { replay, traceAt, type ReplayOptions } from './operations/replay.js';
export { report, writeReport, type WriteReportOptions } from './operations/report.js';
export { run, type RunOptions } from './operations/run.js';
export { shim, type ShimPaths } from './operations/shim.js';
export { symbolize } from './operations/symbolize.js';
export { unreachable, type UnreachableOptions } from './operations/unreachable.js';
export { watchUnreachable, type WatchOptions } from './operations/watch-unreachable.js';
export { UserError } from './model/user-error.js';

export type { OperationOptions } from './operations/options.js';
export type { CaptureReference } from './operations/select.js';
export type { CaptureId, CaptureKind, CaptureListing, StoredCapture } from './model/capture.js';
export type { CheckResult } from './model/check.js';
export type { Diff } from './model/diff.js';
export type { GrowthReport, ScanGrowth } from './model/growth.js';
export type { IngestResult } from './model/ingest-result.js';
export type { Leaks } from './model/leaks.js';
export type { ErrorKind } from './model/memory-error.js';
export type { QueryResult } from './model/query.js';
export type { Replay } from './model/replay.js';
export type { CaptureReport, ErrorReport, LeakReport, Report } from './model/report.js';
export type { RunResult } from './model/run.js';
export type { Sighting } from './model/sighting.js';
export type { Frame } from './model/stack.js';
export type { Symbolization } from './model/symbolization.js';
