import type { BlockGroup, MemoryError } from '../../model/capture.js';
import type { StackId } from '../../model/stack.js';
import { CaptureDraft } from './draft.js';
import type { LeakHeadline } from './malloc-messages.js';

export const ENABLED_NOTE = 'malloc debug was enabled.';
export const STATS_NOTE = 'The allocator was asked for its statistics, which it logs under its own tag.';
const MAX_STATS_LINES = 500;
/** A process is gone well within this time of listing its leaks. */
const EXIT_MS = 10_000;

/** What malloc debug logged in one run of one process. */
export class ProcessRun extends CaptureDraft {
  /** Whether the log shows that malloc debug was on. Without that, zero totals would be a false all-clear. */
  active = false;
  /** The shim has promised to say how this program ends. */
  awaitsExitChecks = false;
  isForked = false;
  /** Its trace has reached the limit of `record_allocs` since it was last written. */
  hasFullTrace = false;
  /** The leak list that the process prints as it exits. */
  leakList: { total: number; listed: number; lastIndex: number } | null = null;
  leakedBytes = 0;
  /** When the last leak was listed, or the last check made. */
  private listTime: number | null = null;
  private readonly errors = new Map<string, { order: number; error: MemoryError }>();
  private readonly groups = new Map<string, BlockGroup>();

  constructor(pid: number | null, order: number) {
    super('log', pid, order);
  }

  /** False if the leak can only belong to a later run with the same pid. */
  canList({ index, total }: LeakHeadline): boolean {
    const list = this.leakList;
    if (list === null) return true;
    return index === null ? list.listed < list.total : index > list.lastIndex && total === list.total;
  }

  /** True if the process had exited by then, so that a message is from a later one with the same pid. */
  wasOverAt(time: number | null): boolean {
    return time !== null && this.listTime !== null && time - this.listTime > EXIT_MS;
  }

  /** The shim has made its last checks. */
  endAt(time: number | null): void {
    this.details.checkedUntil = 'exit';
    this.listTime = time;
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

  /** Threads finish their reports in any order, so `order` says where this one began. */
  addError(error: MemoryError, order: number): void {
    const { kind, size, call, stacks } = error;
    const key = [kind, size, call, stacks.allocation, stacks.free, stacks.failure].join();
    const known = this.errors.get(key);
    const first = known && known.order < order ? known : { order, error };
    first.error.count = (known?.error.count ?? 0) + error.count;
    this.errors.set(key, first);
  }

  protected conclude() {
    const { listed = 0, total = 0 } = this.leakList ?? {};
    if (listed < total)
      this.lose('missing-leaks', { count: total - listed, stated: { count: total }, found: { count: listed } });
    if (this.awaitsExitChecks) this.notes.delete(ENABLED_NOTE);
    if (this.details.allocatorStats) this.notes.delete(STATS_NOTE);
    return {
      bytes: this.leakedBytes,
      blocks: listed,
      errors: [...this.errors.values()].sort((a, b) => a.order - b.order).map(({ error }) => error),
      groups: [...this.groups.values()],
    };
  }
}
