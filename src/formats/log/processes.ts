// What malloc debug logged in each process.
import { getOrAdd } from '../../base/collections.js';
import type { BlockGroup, MemoryError } from '../../model/capture.js';
import type { Address, StackId } from '../../model/stack.js';
import { LogDraft, pidKey, type Captures, type Origin, type PidKey } from '../captures.js';
import { BuildIds, type FrameLine } from '../lines/frames.js';
import type { LeakHeadline } from './malloc-messages.js';

/** Twice the number of ids that Android gives out by default. */
const MAX_ENTRIES = 65_536;

/** State by thread or process. Once it is full, the older half goes, which in a real log is long dead. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  constructor(private readonly onDrop?: (value: Value) => void) {
    super();
  }

  override set(key: Key, value: Value): this {
    if (this.size === MAX_ENTRIES && !this.has(key)) {
      for (const [oldKey, oldValue] of this) {
        if (this.size === MAX_ENTRIES / 2) break;
        this.delete(oldKey);
        this.onDrop?.(oldValue);
      }
    }
    return super.set(key, value);
  }
}

export const STATS_NOTE = 'The allocator was asked for its statistics, which it logs under its own tag.';
const MAX_STATS_LINES = 500;
/** A process is gone well within this time of listing its leaks. */
const EXIT_MS = 10_000;

/** The shim logs no more. */
const MAX_COUNTED_REPORTS = 10_000;

/** One report in the log, whose count may follow. Its error is null if another report tells of the same. */
export interface CountedReport {
  error: MemoryError | null;
  count: number;
}

/** What malloc debug logged in one process. */
export class ProcessLog extends LogDraft {
  /** Whether the log shows that malloc debug was on. Without that, zero totals would be a false all-clear. */
  active = false;
  /** Its trace has reached the limit of `record_allocs` since it was last written. */
  hasFullTrace = false;
  /** The leak list that the process prints as it exits. */
  leakList: { total: number; listed: number; lastIndex: number } | null = null;
  leakedBytes = 0;
  /** The last read that a guard page caught, and its place: the byte, and the callers of the function that read it. */
  lastCaughtRead: { place: string; report: CountedReport } | undefined;
  /** When the last leak was listed. */
  private listTime: number | null = null;
  private readonly reportsByAddress = new Map<Address, CountedReport[]>();
  private readonly groups = new Map<string, BlockGroup>();

  override get isBlank(): boolean {
    return super.isBlank && this.leakList === null;
  }

  /** False if the leak can only belong to a later process log with the same pid. */
  canList({ index, total }: LeakHeadline): boolean {
    const list = this.leakList;
    if (list === null) return true;
    return index === null ? list.listed < list.total : index > list.lastIndex && total === list.total;
  }

  /** True if the process had exited by then, so that a message is from a later one with the same pid. */
  wasOverAt(time: number | null): boolean {
    return time !== null && this.listTime !== null && time - this.listTime > EXIT_MS;
  }

  noteReport(address: Address, error: MemoryError): CountedReport {
    const report = { error, count: 1 };
    if (this.reportCount <= MAX_COUNTED_REPORTS) getOrAdd(this.reportsByAddress, address, () => []).push(report);
    return report;
  }

  /** The count is a running total. */
  takeCount({ address, number, count }: { address: Address; number: number; count: number }): void {
    const report = this.reportsByAddress.get(address)?.[number - 1];
    if (!report) this.lose('headless-report');
    if (!report || count <= report.count) return;
    if (report.error) report.error.count += count - report.count;
    report.count = count;
  }

  addStatsLine(line: string): void {
    const lines = (this.details.allocatorStats ??= []);
    if (lines.length < MAX_STATS_LINES) lines.push(line);
    else this.notes.add(`Only the first ${MAX_STATS_LINES} lines of allocator statistics are kept.`);
  }

  countLeak({ index, total, size }: LeakHeadline, time: number | null): void {
    this.leakedBytes += size;
    this.listTime = time;
    this.leakList ??= { total, listed: 0, lastIndex: 0 };
    this.leakList.listed++;
    this.leakList.lastIndex = index ?? this.leakList.listed;
  }

  addLeak({ size, address }: LeakHeadline, stack: StackId): void {
    const key = `${stack} ${size}`;
    const group = this.groups.get(key);
    if (group) {
      group.bytes += size;
      group.blocks++;
    } else this.groups.set(key, { stack, size, bytes: size, blocks: 1, address });
  }

  protected override conclude() {
    const { listed = 0, total = 0 } = this.leakList ?? {};
    if (listed < total)
      this.lose('missing-leaks', { count: total - listed, stated: { count: total }, found: { count: listed } });
    if (this.details.allocatorStats) this.notes.delete(STATS_NOTE);
    return {
      ...super.conclude(),
      bytes: this.leakedBytes,
      blocks: listed,
      groups: [...this.groups.values()],
    };
  }
}

type Process = Pick<Origin, 'pid' | 'stream'>;

/** The process logs of a text, and which of them each pid stands for at present. */
export class ProcessLogs {
  /** Those whose process the input does not state. */
  readonly inferred: ProcessLog[] = [];
  /** Where the log shows no pid, this is the process log that spoke last. */
  private readonly byPid = new Map<PidKey, ProcessLog>();
  private readonly byProgram = new Map<string, ProcessLog>();
  /** Processes that lost lines before they had a process log. Most never get one. */
  private readonly lossy = new BoundedMap<PidKey, true>();

  constructor(private readonly captures: Captures) {}

  latest(process: Process): ProcessLog | undefined {
    return this.statedLog(process) ?? this.byPid.get(pidKey(process));
  }

  /** The process's latest process log, or a new one if the message does not fit that. */
  of(origin: Origin, program: string | null, fits?: (log: ProcessLog) => boolean): ProcessLog {
    const stated = this.statedLog(origin);
    if (stated) return stated;
    const key = pidKey(origin);
    let log = this.byPid.get(key);
    const isKnownByName = origin.pid === null && program !== null;
    if (isKnownByName && log?.program && log.program !== program) log = this.byProgram.get(program);
    if (!log || fits?.(log) === false) {
      this.inferred.push((log = new ProcessLog(origin.pid, origin.order)));
      this.captures.add(log);
      if (this.lossy.delete(key)) log.lose('dropped-lines');
    }
    log.program ??= program;
    this.byPid.set(key, log);
    if (isKnownByName) this.byProgram.set(program, log);
    return log;
  }

  markLoss(origin: Origin): void {
    const log = this.latest(origin);
    if (!log) this.lossy.set(pidKey(origin), true);
    log?.lose('dropped-lines');
    log?.record(origin);
  }

  /** Whatever has this pid next is another process. */
  retire(process: Process): void {
    this.byPid.delete(pidKey(process));
    this.lossy.delete(pidKey(process));
  }

  private statedLog(origin: Process): ProcessLog | undefined {
    const process = this.captures.runningAt(origin);
    if (process && !process.log) this.captures.add(new ProcessLog(process.pid, process.order), process);
    return process?.log instanceof ProcessLog ? process.log : undefined;
  }
}

/** Gives each frame the build id that its process logged last for that library. */
export class ProcessBuildIds {
  private readonly byPid = new BoundedMap<number | null, { ids: BuildIds; frames: WeakMap<FrameLine, FrameLine> }>();

  set(pid: number | null, path: string, buildId: string): void {
    const ids = this.byPid.get(pid)?.ids ?? new BuildIds();
    ids.set(path, buildId);
    this.byPid.set(pid, { ids, frames: new WeakMap() });
  }

  /** The pid runs another program now. */
  forget(pid: number | null): void {
    this.byPid.delete(pid);
  }

  identify(frame: FrameLine, pid: number | null): FrameLine {
    const process = this.byPid.get(pid);
    // A build id on a narrow frame is the mark of a tombstone.
    if (!process || frame.narrow) return frame;
    let identified = process.frames.get(frame);
    if (!identified) {
      const site = process.ids.identify(frame.site);
      process.frames.set(frame, (identified = { ...frame, site, key: JSON.stringify(site) }));
    }
    return identified;
  }
}
