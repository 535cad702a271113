// The library API: what the commands do, as functions. docs/reference/scripting.md is its manual.
export { listCaptures, removeCaptures } from './operations/captures.js';
export { check, type CheckOptions } from './operations/check.js';
export { diff, type DiffOptions, type WriteDiffOptions } from './operations/diff.js';
export {
  explainOptions,
  listOptions,
  type OptionList,
  type OptionsExplanation,
  type OptionsTarget,
} from './operations/explain-options.js';
export { heap, watchHeap, type HeapOptions, type HeapReport, type WatchHeapOptions } from './operations/heap.js';
export { ingest } from './operations/ingest.js';
export { leaks, type LeaksOptions } from './operations/leaks.js';
export { query } from './operations/query.js';
export { replay, traceAt, type ReplayOptions, type TraceReference } from './operations/replay.js';
export { report, type SourceOptions, type WriteReportOptions } from './operations/report.js';
export { run, runAndCheck, type RunOptions } from './operations/run.js';
export { shim, type ShimPaths } from './operations/shim.js';
export { symbolize } from './operations/symbolize.js';
export { unreachable, type UnreachableOptions } from './operations/unreachable.js';
export { watchUnreachable, type WatchOptions } from './operations/watch-unreachable.js';
export { writeDiff, writeReport } from './write.js';
export { UserError } from './base/user-error.js';

// Every type that those take or give, at any depth.
export type { ExplainedOption, OptionFacts } from './debug-options/explanation.js';
export type { Recipe, Steps } from './debug-options/recipes.js';
export type { OptionValue } from './debug-options/table.js';
export type * from './model/capture.js';
export type * from './model/check.js';
export type * from './model/diff.js';
export type * from './model/documents.js';
export type * from './model/heap.js';
export type * from './model/leaks.js';
export type { Loss, LossKind, Obstacle } from './model/loss.js';
export type * from './model/process.js';
export type * from './model/replay.js';
export type * from './model/report.js';
export type * from './model/stack.js';
export type { Call } from './model/trace.js';
export type { OutputOptions } from './operations/shared/output.js';
export type { SeriesOptions } from './operations/shared/scan-series.js';
export type { CaptureReference, OperationOptions } from './operations/shared/with-store.js';
export type { DiffFormatName, ReportFormatName } from './reports/index.js';
