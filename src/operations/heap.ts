// Shows where a running process's memory is and what holds it, once or again and again.
import { randomUUID } from 'node:crypto';
import { growthAlong, HeapGrowthTracker } from '../analysis/diff/heap-growth.js';
import type { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { UserError } from '../base/user-error.js';
import type { HeapGrowth, HeapReport } from '../model/heap.js';
import { jsonRows } from '../reports/exports/json.js';
import { wantsColor } from '../reports/terminal.js';
import { heapSeriesText, heapStepText } from '../reports/text/heap-growth.js';
import { textFormat } from '../reports/text/report.js';
import { writeStream } from './shared/output.js';
import { followSeries, requirePid, scanRepeatedly, type SeriesOptions } from './shared/scan-series.js';
import { SnapshotTaker } from './shared/take-snapshot.js';
import type { OperationOptions } from './shared/with-store.js';

export interface HeapOptions extends OperationOptions {
  /** Binaries, folders and zips that name the globals of stripped modules, and the frames of allocation stacks. */
  symbols?: string[];
  /** Keeps a preview of the text in each row's blocks. It may hold secrets. */
  contents?: boolean;
  /** Ends a snapshot early, which then fails. */
  signal?: AbortSignal;
}

export interface WatchHeapOptions extends HeapOptions, SeriesOptions {}

export interface HeapStep {
  /** It has been stored. */
  snapshot: FoldedCapture;
  /** From the first snapshot to this one. */
  growth: HeapGrowth;
}

async function takeOne(pid: number, options: HeapOptions): Promise<HeapStep> {
  requirePid(pid);
  const taker = await SnapshotTaker.open(pid, options);
  try {
    const snapshot = await taker.take();
    return { snapshot, growth: growthAlong([snapshot]) };
  } finally {
    await taker.close();
  }
}

/** Takes and stores a snapshot at once, and then at each interval. */
export async function* heapSeries(pid: number, options: WatchHeapOptions): AsyncGenerator<HeapStep> {
  requirePid(pid);
  const id = randomUUID();
  const tracker = new HeapGrowthTracker();
  const taker = await SnapshotTaker.open(pid, options);
  try {
    for await (const snapshot of scanRepeatedly(pid, options, (number) => taker.take({ id, number }))) {
      tracker.add(snapshot);
      yield { snapshot, growth: tracker.growth() };
    }
  } finally {
    await taker.close();
  }
}

function documentOf(step: HeapStep | undefined): HeapReport {
  if (!step) throw new UserError('The series was stopped before its first snapshot.');
  const { snapshot, growth } = step;
  const { memory, mappings } = snapshot.head.details.snapshot!;
  return { schemaVersion: 1, capture: snapshot.head, memory, mappings, holders: snapshot.expandHolders(), ...growth };
}

/** Takes a snapshot of a running Linux process, stores the capture, and tells what holds its memory. */
export async function heap(pid: number, options: HeapOptions = {}): Promise<HeapReport> {
  return documentOf(await takeOne(pid, options));
}

/** Takes snapshots again and again, stores each, and gives the last with what grew since the first. */
export async function watchHeap(pid: number, options: WatchHeapOptions): Promise<HeapReport> {
  let last: HeapStep | undefined;
  for await (const step of heapSeries(pid, options)) last = step;
  return documentOf(last);
}

interface PrintOptions {
  json?: boolean;
  /** How many holders the text lists. */
  top?: number;
}

const printJson = (step: HeapStep | undefined) => writeStream(process.stdout, jsonRows(documentOf(step)));
const renderOptions = ({ top }: PrintOptions) => ({ top, color: wantsColor(process.stdout, process.env) });
const printText = ({ snapshot }: HeapStep, options: PrintOptions) =>
  writeStream(process.stdout, textFormat.render([snapshot], renderOptions(options)));

/** Takes one snapshot, and prints it on standard output. */
export async function writeHeap(pid: number, options: HeapOptions & PrintOptions): Promise<void> {
  const step = await takeOne(pid, options);
  await (options.json ? printJson(step) : printText(step, options));
}

/** Prints the first snapshot in full, of each later one what grew, and a summary. JSON is one document at the end. */
export async function writeHeapSeries(pid: number, options: WatchHeapOptions & PrintOptions): Promise<void> {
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
