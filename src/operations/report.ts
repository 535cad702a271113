import { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { verdictOn, type Verdict } from '../analysis/verdict.js';
import { sourceFiles } from '../input/source-files.js';
import { profileOf } from '../model/capture.js';
import { REPORT_SCHEMA_VERSION, type Report } from '../model/report.js';
import { profileWarnings } from '../reports/exports/common.js';
import type { ReportFormat } from '../reports/format.js';
import { reportFormats, type ReportFormatName } from '../reports/index.js';
import type { Store } from '../store/store.js';
import { demangleCapture } from '../symbols/demangle.js';
import { outputFile, type Output, type OutputOptions } from './shared/output.js';
import { selectCaptures, type Selection } from './shared/select.js';
import { requireChoice, withStore, type CaptureReference, type OperationOptions } from './shared/with-store.js';

export interface SourceOptions extends OperationOptions {
  /** Source trees that have moved since the build. Blamed lines are quoted from there first. */
  source?: string[];
}

export interface WriteReportOptions extends SourceOptions, OutputOptions {
  /** Text by default. */
  format?: ReportFormatName;
  /** How many leaks of each capture to list, in the formats that people read. */
  top?: number;
}

/** Captures, with the verdict on them. */
export interface Judged {
  captures: FoldedCapture[];
  verdict: Verdict;
}

export function judge(store: Store, selection: Selection, options: SourceOptions): Judged {
  const sourceLines = sourceFiles(options.source);
  const captures = selection.ids.map((id) => new FoldedCapture(demangleCapture(store.loadCapture(id)), sourceLines));
  return { captures, verdict: verdictOn(captures, selection) };
}

/** The document of `report --format json`, whole and in memory. With no references, it covers all captures. */
export function report(references: CaptureReference[] = [], options: OperationOptions = {}): Promise<Report> {
  return withStore(options, async (store) => {
    const { captures, verdict } = judge(store, await selectCaptures(store, references, options), options);
    return reportOf(captures, verdict);
  });
}

export function reportOf(captures: FoldedCapture[], { processes, losses } = verdictOn(captures)): Report {
  return {
    schemaVersion: REPORT_SCHEMA_VERSION,
    processes,
    captures: captures.map((capture) => ({
      ...capture.head,
      leaks: capture.leaks.map((leak) => capture.expand(leak)),
      ...(profileOf(capture.head) && { freed: capture.freed().map((stack) => capture.expand(stack)) }),
      ...(capture.head.kind === 'heap' && { holders: capture.expandHolders() }),
    })),
    losses,
  };
}

/** Reads what a report in one of the formats needs. */
export async function reportOutput(references: CaptureReference[], options: WriteReportOptions): Promise<Output> {
  requireChoice('format', options.format, Object.keys(reportFormats));
  const format: ReportFormat = reportFormats[options.format ?? 'text'];
  return withStore(options, async (store) => {
    const selection = await selectCaptures(store, references, options);
    const { captures, verdict } = judge(store, selection, options);
    if (format.isProfile)
      for (const warning of profileWarnings(captures.map(({ head }) => head))) options.onMessage?.(warning);
    const traces = format.showsTraces ? (await import('./replay.js')).traceDetails(store, captures) : undefined;
    return {
      file: outputFile(options.output ?? format.defaultFile, [store.path, ...references]),
      render: (color) => format.render(captures, { top: options.top, color, traces, verdict }),
    };
  });
}
