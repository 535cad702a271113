// The heap snapshots of `run --every`. Nothing that goes wrong here reaches the program or the run.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { HeapGrowthTracker } from '../../analysis/diff/heap-growth.js';
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { maskedName } from '../../base/secrets.js';
import { UserError } from '../../base/user-error.js';
import { parseFact } from '../../formats/native/facts.js';
import { products } from '../../host/products.js';
import { LiveLog, ProcessChooser, type ListedProcess } from '../../host/run-processes.js';
import { commandLineOf } from '../../host/scanner.js';
import type { Capture, CaptureSummary } from '../../model/capture.js';
import type { RunSeries } from '../../model/documents.js';
import { NOT_STORED } from '../../model/heap.js';
import {
  failedSnapshotLine,
  noSnapshotSentence,
  snapshotLine,
  unstoredSnapshotLine,
  watchingLine,
  type WatchedSeries,
} from '../../reports/text/run-series.js';
import { builtProduct } from '../shim.js';
import { SnapshotTaker, type SnapshotOptions } from './take-snapshot.js';
import { withStoreOrMemory } from './with-store.js';

/** How soon a snapshot is tried again, where the interval is longer. */
const RETRY_MS = 1000;
/** The longest that a timer can wait. */
const MAX_TIMER_MS = 2 ** 31 - 1;

interface WatchRunOptions extends SnapshotOptions {
  everyMs: number;
  programs: string[];
}

/** The snapshots of one program. */
class Series {
  readonly id = randomUUID();
  readonly tracker = new HeapGrowthTracker();
  count = 0;
  last?: FoldedCapture;
  failuresInRow = 0;

  constructor(readonly process: ListedProcess) {}

  result(): RunSeries {
    const program = this.last?.head.program ?? maskedName(this.process.program);
    return { pid: this.process.pid, program, ...this.tracker.growth() };
  }
}

export class RunWatcher {
  private readonly stopping = new AbortController();
  /** By the identity of the process, since one can be the largest again. */
  private readonly all = new Map<string, Series>();
  private current?: { series: Series; taker: SnapshotTaker };
  private watching?: Promise<void>;
  private hasLooked = false;
  private hasFailedToStore = false;
  private lastFailure: string | null = null;
  private readonly toldFailures = new Set<string>();

  private constructor(private readonly options: WatchRunOptions) {}

  /** What can be refused is refused here, before the program starts. */
  static async prepare(options: WatchRunOptions): Promise<RunWatcher> {
    if (!(options.everyMs > 0)) throw new UserError(`everyMs must be above 0, not ${options.everyMs}.`);
    await builtProduct(products.scanner, options);
    if (options.symbols?.length) await (await SnapshotTaker.open(process.pid, options)).close();
    return new RunWatcher(options);
  }

  start(launcher: number, log: string): void {
    this.watching = this.watch(
      new ProcessChooser(launcher, new LiveLog(log, parseFact), this.options.programs.length > 0),
    );
  }

  /** Waits for a snapshot that is under way, whose copy outlives the program. */
  async finish(program: string): Promise<{ heap: WatchedSeries[]; notes: string[] }> {
    this.stopping.abort();
    await this.watching;
    await this.current?.taker.close();
    const heap = [...this.all.values()].flatMap((series) =>
      series.last ? [{ growth: series.result(), last: series.last }] : [],
    );
    const { hasLooked, lastFailure: failure } = this;
    return {
      heap,
      notes:
        heap.length > 0
          ? []
          : [noSnapshotSentence(program, { hasLooked, failure, wasTold: this.toldFailures.size > 0 })],
    };
  }

  private async watch(chooser: ProcessChooser): Promise<void> {
    const { everyMs } = this.options;
    for (let dueMs = performance.now() + everyMs; await this.waitUntil(dueMs);) {
      const startMs = performance.now();
      this.hasLooked = true;
      const isSettled = await this.look(chooser).catch((error: unknown) => this.noteFailure(error));
      const endMs = performance.now();
      // Snapshots that take longer than the interval must not follow each other without a break.
      const breakMs = Math.min(everyMs, endMs - startMs);
      dueMs = Math.max(startMs + (isSettled ? everyMs : Math.min(everyMs, RETRY_MS)), endMs + breakMs);
    }
  }

  /** False if the run is over before that time. */
  private async waitUntil(dueMs: number): Promise<boolean> {
    const { signal } = this.stopping;
    do await sleep(Math.min(Math.max(dueMs - performance.now(), 0), MAX_TIMER_MS), null, { signal }).catch(() => null);
    while (!signal.aborted && performance.now() < dueMs);
    return !signal.aborted;
  }

  /** False if it is worth trying again soon. */
  private async look(chooser: ProcessChooser): Promise<boolean> {
    const choice = chooser.choose(this.current?.series.process);
    if (!choice) return false;
    const isNew = choice.chosen.identity !== this.current?.series.process.identity;
    const { series, taker } = isNew ? await this.turnTo(choice.chosen) : this.current!;
    const commandLine = commandLineOf(series.process.pid);
    let capture;
    try {
      capture = await taker.scan({ id: series.id, number: series.count + 1 }, chooser.idOf(series.process));
    } catch (error) {
      if (chooser.isRunning(series.process)) throw error;
      return false;
    }
    const liveBytesOf = (head?: CaptureSummary) => head?.bytes ?? 0;
    // Its destructors have run, or it is another program by now. That would hide all that had grown.
    if (liveBytesOf(capture) < liveBytesOf(series.last?.head) && !chooser.isRunning(series.process)) return false;
    if (commandLine) capture.details.commandLine = commandLine;
    const snapshot = await this.store(taker, capture);
    series.tracker.add(snapshot);
    Object.assign(series, { count: series.count + 1, last: snapshot, failuresInRow: 0 });
    const result = series.result();
    if (series.count === 1 && choice.among > 1) this.options.onMessage?.(watchingLine(result, choice.among));
    this.options.onMessage?.(snapshotLine(result, snapshot));
    return true;
  }

  /** What grows is told also when the database fails. */
  private async store(taker: SnapshotTaker, capture: Capture): Promise<FoldedCapture> {
    // SQLite waits by blocking the thread, so a lock that has outlasted one wait gets no second.
    const { result: snapshot, failure } = await withStoreOrMemory(
      this.options,
      (store) => taker.store(store, capture),
      this.hasFailedToStore ? 0 : undefined,
    );
    if (!failure) return snapshot;
    if (!this.hasFailedToStore) this.options.onMessage?.(unstoredSnapshotLine(failure.message));
    this.hasFailedToStore = true;
    snapshot.head.id = NOT_STORED;
    return snapshot;
  }

  private async turnTo(process: ListedProcess) {
    const series = this.all.get(process.identity) ?? new Series(process);
    this.all.set(process.identity, series);
    const former = this.current;
    // The run's `signal` is about pipes, and not about snapshots.
    this.current = { series, taker: await SnapshotTaker.open(process.pid, { ...this.options, signal: undefined }) };
    await former?.taker.close();
    return this.current;
  }

  /** One failure can be a bad moment, such as the start of an exit. A second in a row is told, once for each process. */
  private noteFailure(error: unknown): boolean {
    this.lastFailure = error instanceof Error ? error.message : String(error);
    const series = this.current?.series;
    if (!series || ++series.failuresInRow < 2) return false;
    if (!this.toldFailures.has(series.id))
      this.options.onMessage?.(failedSnapshotLine(series.result(), this.lastFailure));
    this.toldFailures.add(series.id);
    return true;
  }
}
