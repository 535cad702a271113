// What `unreachable` prints, of one scan or of a series.
import { printableJson } from '../base/printable.js';
import { writeStream } from '../operations/shared/output.js';
import { scanProcess, type UnreachableOptions } from '../operations/unreachable.js';
import { growthReportOf, scanSeries, type ScanStep, type WatchOptions } from '../operations/watch-unreachable.js';
import { jsonFormat } from '../reports/exports/json.js';
import { wantsColor } from '../reports/terminal.js';
import { growthText, heldGrowthAdvice, seriesText, type ProcessSize } from '../reports/text/growth.js';
import { paragraph } from '../reports/text/layout.js';
import { textFormat } from '../reports/text/report.js';
import { durationFlag } from '../reports/units.js';
import { notLeakingAdvice } from '../reports/wording/advice.js';
import { followSeries } from './watching.js';

/** Prints every leak that was kept. */
function printInFull(scan: ScanStep['scan'], json = false): Promise<void> {
  const options = { top: scan.leaks.length, color: wantsColor(process.stdout) };
  return writeStream(process.stdout, (json ? jsonFormat : textFormat).render([scan], options));
}

export async function printScan(pid: number, options: UnreachableOptions & { json?: boolean }): Promise<void> {
  const { stored } = await scanProcess(pid, options);
  await printInFull(stored, options.json);
  if (options.json || stored.head.blocks > 0) return;
  await writeStream(process.stdout, [`\n${paragraph(notLeakingAdvice(pid), 'Next: ').join('\n')}\n`]);
}

/** Prints one document at the end, also of the scans before one that failed. */
export async function printSeriesJson(pid: number, options: WatchOptions): Promise<void> {
  const steps: ScanStep[] = [];
  const print = () => writeStream(process.stdout, [printableJson(growthReportOf(steps), 2), '\n']);
  await followSeries(scanSeries(pid, options), (step) => void steps.push(step), print);
}

/** Prints the first scan in full, and of each later one what grew. */
export async function printSeriesText(pid: number, options: WatchOptions): Promise<void> {
  let count = 0;
  let summary = '';
  let first: ProcessSize | undefined;
  let hasAdvised = false;
  for await (const { scan, growth, ownBytes } of scanSeries(pid, options)) {
    count++;
    const size = { head: scan.head, ownBytes };
    first ??= size;
    if (growth) {
      const advice = heldGrowthAdvice(first, size, `mdtool heap ${pid} --every ${durationFlag(options.everyMs)}`);
      // A series with no count may never reach its summary.
      const advisesNow: boolean = !hasAdvised && advice.length > 0 && options.count === undefined;
      hasAdvised ||= advisesNow;
      process.stdout.write(growthText(scan.head, growth, count, advisesNow ? advice : []));
      summary = seriesText(scan.head, growth, count, advice);
    } else await printInFull(scan);
  }
  process.stdout.write(summary);
}
