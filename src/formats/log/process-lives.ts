import type { Origin } from './draft.js';
import type { LifeMessage } from './malloc-messages.js';
import { ProcessRun } from './process-run.js';
import type { ProcessRuns } from './process-runs.js';

interface Start {
  path: string;
  pid: number | null;
  origin: Origin;
}

/** Follows processes through fork and exec, to find those that were not checked, or not to their end. */
export class ProcessLives {
  /** By pid: the programs that were started and have not yet said that the shim is in them. */
  private readonly awaited = new Map<number | null, Start>();
  private readonly neverCame: Start[] = [];

  constructor(private readonly runs: ProcessRuns) {}

  take(message: LifeMessage, origin: Origin): void {
    if (message.event === 'forked') {
      this.giveUpOn(origin.pid);
      const child = this.runs.of(origin, message.program, () => false);
      child.isForked = child.awaitsExitChecks = true;
    }
    const run = this.runs.latest(origin);
    run?.record(origin);
    switch (message.event) {
      case 'checks-pending':
        if (run) [run.awaitsExitChecks, run.details.executable] = [true, message.path];
        this.awaited.delete(origin.pid);
        break;
      case 'checks-done':
        run?.endAt(origin.time);
        break;
      case 'exec':
        if (run) run.details.checkedUntil ??= 'exec';
        this.giveUpOn(origin.pid);
        // A program that the user left out is not named.
        if (message.path !== '') this.awaited.set(origin.pid, { ...message, pid: origin.pid, origin });
        break;
      case 'exec-failed':
        if (run?.details.checkedUntil === 'exec') delete run.details.checkedUntil;
        this.awaited.delete(origin.pid);
        break;
      case 'spawned':
        // The child can be quicker to speak than its parent.
        if (this.runs.latest({ ...origin, pid: message.pid })?.wasOverAt(origin.time) === false) break;
        this.giveUpOn(message.pid);
        this.awaited.set(message.pid, { ...message, origin });
    }
  }

  /** Gives a run to each program that the shim did not get into. */
  finish(): void {
    for (const run of this.runs.all) {
      if (!run.awaitsExitChecks || run.details.checkedUntil) continue;
      if (!run.losses.list().some(({ kind }) => kind === 'exit-checks-skipped')) run.lose('no-exit-checks');
      run.active = true;
    }
    for (const { path, pid, origin } of [...this.neverCame, ...this.awaited.values()]) {
      const run = new ProcessRun(pid, origin.order);
      run.program = path.slice(path.lastIndexOf('/') + 1);
      run.active = true;
      run.lose('shim-not-loaded', { detail: path });
      run.record(origin);
      this.runs.all.push(run);
    }
  }

  /** The pid is another process's now. */
  private giveUpOn(pid: number | null): void {
    const start = this.awaited.get(pid);
    if (start) this.neverCame.push(start);
    this.awaited.delete(pid);
  }
}
