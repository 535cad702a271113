// Shows where a running process's memory is and what holds it, once or again and again.
import { randomUUID } from 'node:crypto';
import { growthAlong, HeapGrowthTracker } from '../analysis/diff/heap-growth.js';
import type { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { UserError } from '../base/user-error.js';
import { snapshotOf } from '../model/capture.js';
import type { HeapGrowth, Holder, MappingTotal, MemoryFigures } from '../model/heap.js';
import type { CaptureHead } from '../model/report.js';
import type { Frame } from '../model/stack.js';
import { requirePid, scanRepeatedly, type SeriesOptions } from './shared/scan-series.js';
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

/** The document of `heap --json`. In a series, all but the growth is of the last snapshot. */
export interface HeapReport extends HeapGrowth {
  schemaVersion: 1;
  capture: CaptureHead;
  memory: MemoryFigures;
  mappings: MappingTotal[];
  /** Largest first. Their bytes add up to `liveBytes - unreachableBytes`. */
  holders: Holder<Frame[]>[];
}

export interface HeapStep {
  /** It has been stored. */
  snapshot: FoldedCapture;
  /** From the first snapshot to this one. */
  growth: HeapGrowth;
}

export async function takeSnapshot(pid: number, options: HeapOptions): Promise<HeapStep> {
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

export function heapReportOf(step: HeapStep | undefined): HeapReport {
  if (!step) throw new UserError('The series was stopped before its first snapshot.');
  const { snapshot, growth } = step;
  const { memory, mappings } = snapshotOf(snapshot.head);
  return { schemaVersion: 1, capture: snapshot.head, memory, mappings, holders: snapshot.expandHolders(), ...growth };
}

/** Takes a snapshot of a running Linux process, stores the capture, and tells what holds its memory. */
export async function heap(pid: number, options: HeapOptions = {}): Promise<HeapReport> {
  return heapReportOf(await takeSnapshot(pid, options));
}

/** Takes snapshots again and again, stores each, and gives the last with what grew since the first. */
export async function watchHeap(pid: number, options: WatchHeapOptions): Promise<HeapReport> {
  let last: HeapStep | undefined;
  for await (const step of heapSeries(pid, options)) last = step;
  return heapReportOf(last);
}
