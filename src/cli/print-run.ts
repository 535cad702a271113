// What `run` prints once its program has ended.
import { printableJson } from '../base/printable.js';
import type { CheckResult } from '../model/check.js';
import type { FinishedRun } from '../operations/run.js';
import { writeStream } from '../operations/shared/output.js';
import { reportJson } from '../reports/exports/json.js';
import { wantsColor } from '../reports/terminal.js';
import { checkText } from '../reports/text/check.js';
import { notStoredText, runText, runWarnings } from '../reports/text/run.js';
import { writeMessage } from './exit.js';

interface RunFlags {
  json?: boolean;
  top?: number;
}

async function printSeries({ series }: FinishedRun, { top }: RunFlags): Promise<void> {
  if (series.length === 0) return;
  const { runSeriesText } = await import('../reports/text/run-series.js');
  await writeStream(process.stderr, runSeriesText(series, { top, color: wantsColor(process.stderr) }));
}

function printWarnings({ result, notStored }: FinishedRun, told: string[] = []): void {
  const warnings = [...runWarnings(result), ...(notStored ? notStoredText(notStored).split('\n') : [])];
  for (const warning of warnings) if (!told.includes(warning)) writeMessage(`mdtool: ${warning}`);
}

/** Text on standard error, or the document of `report --format json` on standard output. */
export async function printFindings(finished: FinishedRun, flags: RunFlags): Promise<void> {
  const { result, judged, notStored } = finished;
  const { captures, verdict } = judged;
  const options = { top: flags.top, color: wantsColor(process.stderr), hasSeries: result.heap !== undefined, verdict };
  if (flags.json) await writeStream(process.stdout, reportJson(captures, verdict, { heap: result.heap, notStored }));
  else await writeStream(process.stderr, runText(result, captures, options));
  await printSeries(finished, flags);
  printWarnings(finished);
}

export async function printCheck(finished: FinishedRun, check: CheckResult, flags: RunFlags): Promise<void> {
  const { result, judged, notStored } = finished;
  // All captures share one reader of source files.
  const sourceLines = judged.captures[0]?.sourceLines;
  const options = { top: flags.top, color: wantsColor(process.stderr), sourceLines, showsContents: true };
  await printSeries(finished, flags);
  if (flags.json)
    await writeStream(process.stdout, [printableJson({ ...check, heap: result.heap, notStored }, 2), '\n']);
  else await writeStream(process.stderr, ['\n', checkText(check, options)]);
  printWarnings(finished, flags.json ? [] : check.doubts);
}
