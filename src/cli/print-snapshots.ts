// What `heap` prints, of one snapshot or of a series.
import { heapReportOf, heapSeries, takeSnapshot } from '../operations/heap.js';
import type { HeapOptions, HeapStep, WatchHeapOptions } from '../operations/heap.js';
import { writeStream } from '../operations/shared/output.js';
import { jsonRows } from '../reports/exports/json.js';
import { wantsColor } from '../reports/terminal.js';
import { heapSeriesText, heapStepText } from '../reports/text/heap-growth.js';
import { textFormat } from '../reports/text/report.js';
import { followSeries } from './watching.js';

interface PrintOptions {
  json?: boolean;
  /** How many holders the text lists. */
  top?: number;
}

const printJson = (step: HeapStep | undefined) => writeStream(process.stdout, jsonRows(heapReportOf(step)));
const renderOptions = ({ top }: PrintOptions) => ({ top, color: wantsColor(process.stdout) });
const printText = ({ snapshot }: HeapStep, options: PrintOptions) =>
  writeStream(process.stdout, textFormat.render([snapshot], renderOptions(options)));

export async function printSnapshot(pid: number, options: HeapOptions & PrintOptions): Promise<void> {
  const step = await takeSnapshot(pid, options);
  await (options.json ? printJson(step) : printText(step, options));
}

/** Prints the first snapshot in full, of each later one what grew, and a summary. JSON is one document at the end. */
export async function printSnapshotSeries(pid: number, options: WatchHeapOptions & PrintOptions): Promise<void> {
  let last: HeapStep | undefined;
  const take = async (step: HeapStep) => {
    const isFirst = !last;
    last = step;
    if (options.json) return;
    if (isFirst) await printText(step, options);
    else process.stdout.write(heapStepText(step.snapshot, step.growth, options));
  };
  await followSeries(heapSeries(pid, options), take, async () => {
    if (options.json) await printJson(last);
    else if (last) process.stdout.write(heapSeriesText(last.snapshot, last.growth, renderOptions(options)));
  });
}
