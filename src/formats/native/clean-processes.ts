// A build runs a few programs thousands of times. This drops the captures that would only repeat that all was well.
import type { Captures } from '../captures.js';
import type { ShimProcess } from './shim-process.js';

/** How many programs keep the captures of one clean process. */
const MAX_PROGRAMS = 1000;
/** How many processes of one program keep their leaks. Errors are always kept. */
const MAX_LEAKING = 50_000;

/** The process with the largest heap at exit shows best what its program keeps. */
const rankOf = ({ isForked, scans }: ShimProcess) => (isForked ? -1 : (scans.at(-1)?.details.heapBytes ?? 0));

/** Most forked copies only prepare an `exec`. To leave one out must not make a run's share of guard pages look larger. */
const onlyPreparedExec = ({ isForked, ending, guardPages }: ShimProcess) =>
  isForked && ending?.how === 'exec' && guardPages?.allocations === guardPages?.guardedAllocations;

export class CleanProcesses {
  /** Processes past MAX_LEAKING. */
  droppedLeaking = 0;
  private readonly examples = new Map<string, ShimProcess>();
  private readonly leakingCounts = new Map<string | null, number>();

  constructor(private readonly captures: Captures) {}

  /** For a process that has closed its log. */
  settle(process: ShimProcess): void {
    const { program, log, scans } = process;
    if (log?.isBlank === false) return;
    if (scans.some(({ isBlank }) => !isBlank)) {
      const count = (this.leakingCounts.get(program) ?? 0) + 1;
      this.leakingCounts.set(program, count);
      if (count <= MAX_LEAKING) return;
      this.droppedLeaking++;
      this.drop(process);
    } else if (onlyPreparedExec(process)) {
      process.isListed = false;
      this.drop(process);
    } else {
      if (process.evidence) process.evidence.isClean = true;
      // One with fewer checks must not hide behind one with more.
      const key = JSON.stringify([program, process.evidence?.checks]);
      const example = this.examples.get(key);
      const isBetter = example ? rankOf(process) > rankOf(example) : this.examples.size < MAX_PROGRAMS;
      if (isBetter) this.examples.set(key, process);
      const loser = isBetter ? example : process;
      // It may have crashed since.
      if (loser?.isClosed && loser.log?.isBlank !== false && example !== process) this.drop(loser);
    }
  }

  private drop(process: ShimProcess): void {
    for (const draft of [process.log ?? [], process.scans].flat()) this.captures.discard(draft);
    process.log = undefined;
    process.scans = [];
  }
}
