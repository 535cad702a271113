import { BoundedMap } from './bounded-map.js';
import type { Origin } from './draft.js';
import { ProcessRun } from './process-run.js';

type Process = Pick<Origin, 'pid' | 'stream'>;
const keyOf = ({ pid, stream }: Process) => (stream === '' ? pid : `${stream} ${pid ?? ''}`);

/** The runs of a log, and which of them each pid stands for at present. */
export class ProcessRuns {
  readonly all: ProcessRun[] = [];
  /** Where the log shows no pid, this is the run that spoke last. */
  private readonly byPid = new Map<number | string | null, ProcessRun>();
  private readonly byProgram = new Map<string, ProcessRun>();
  /** Processes that lost lines before they had a run. Most never get one. */
  private readonly lossy = new BoundedMap<number | string | null, true>();

  latest(process: Process): ProcessRun | undefined {
    return this.byPid.get(keyOf(process));
  }

  /** The process's latest run, or a new one if the message does not fit that. */
  of(origin: Origin, program: string | null, fits?: (run: ProcessRun) => boolean): ProcessRun {
    const key = keyOf(origin);
    let run = this.byPid.get(key);
    const isKnownByName = origin.pid === null && program !== null;
    if (isKnownByName && run?.program && run.program !== program) run = this.byProgram.get(program);
    if (!run || fits?.(run) === false) {
      this.all.push((run = new ProcessRun(origin.pid, origin.order)));
      if (this.lossy.delete(key)) run.lose('dropped-lines');
    }
    run.program ??= program;
    this.byPid.set(key, run);
    if (isKnownByName) this.byProgram.set(program, run);
    return run;
  }

  markLoss(origin: Origin): void {
    const run = this.latest(origin);
    if (!run) this.lossy.set(keyOf(origin), true);
    run?.lose('dropped-lines');
    run?.record(origin);
  }

  /** Whatever has this pid next is another process. */
  retire(process: Process): void {
    this.byPid.delete(keyOf(process));
    this.lossy.delete(keyOf(process));
  }
}
