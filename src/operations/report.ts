import { FoldedCapture } from '../analysis/folded-capture.js';
import { REPORT_SCHEMA_VERSION, type Report } from '../model/report.js';
import { reportFormats, type ReportFormatName } from '../reports/index.js';
import type { ReportFormat } from '../reports/report-format.js';
import { wantsColor } from '../reports/terminal.js';
import type { Store } from '../store/store.js';
import { withStore, type OperationOptions } from './options.js';
import { selectCaptures, type CaptureReference } from './select.js';
import { refuseToOverwrite, writeFile, writeStream } from './write-file.js';

export interface WriteReportOptions extends OperationOptions {
  /** Text by default. */
  format?: ReportFormatName;
  /** A file, or `-` for standard output. Each format has its default. */
  output?: string;
  /** How many leaks of each capture the text and the HTML show. */
  top?: number;
  /** Called once the input is read and before anything is written, to take a progress bar down. */
  onOutput?: () => void;
}

export async function foldCaptures(
  store: Store,
  references: CaptureReference[],
  options: OperationOptions,
): Promise<FoldedCapture[]> {
  const ids = await selectCaptures(store, references, options);
  return ids.map((id) => new FoldedCapture(store.loadCapture(id)));
}

/** The document of `report --format json`, whole and in memory. With no references, it covers all captures. */
export async function report(references: CaptureReference[] = [], options: OperationOptions = {}): Promise<Report> {
  return reportOf(await withStore(options, (store) => foldCaptures(store, references, options)));
}

export function reportOf(captures: FoldedCapture[]): Report {
  return {
    schemaVersion: REPORT_SCHEMA_VERSION,
    captures: captures.map((capture) => ({
      ...capture.head,
      leaks: capture.leaks.map((leak) => capture.expand(leak)),
    })),
  };
}

/** Writes a report piece by piece. Returns the file's name, or null for standard output. */
export async function writeReport(
  references: CaptureReference[] = [],
  options: WriteReportOptions = {},
): Promise<string | null> {
  const format: ReportFormat = reportFormats[options.format ?? 'text'];
  const output = options.output ?? format.defaultFile ?? '-';
  const file = output === '-' ? null : output;
  const captures = await withStore(options, async (store) => {
    const folded = await foldCaptures(store, references, options);
    // Only now, since ingesting may have made the database.
    if (file !== null) refuseToOverwrite(file, [store.path, ...references.map(String)]);
    return folded;
  });
  options.onOutput?.();
  const color = file === null && wantsColor(process.stdout, process.env);
  const pieces = format.render(captures, { top: options.top, color });
  await (file === null ? writeStream(process.stdout, pieces) : writeFile(file, pieces));
  return file;
}
