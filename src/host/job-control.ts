// A shell sees only mdtool, so mdtool stops when the program does, and at no other time.
import { listProc, readProc } from '../base/proc.js';

/** Not SIGTTOU: under `stty tostop` a message of mdtool's own raises it, and with a listener would do so for ever. */
const STOP_SIGNALS = ['SIGTSTP', 'SIGTTIN'] as const;

const isStopped = (pid: number) =>
  listProc(pid, 'task').some((tid) => /^State:\s+T/im.test(readProc(pid, `task/${tid}/status`) ?? ''));

export class JobControl {
  /** `send` tells the launcher of a signal. */
  constructor(
    private readonly program: number,
    private readonly send: (signal: NodeJS.Signals) => void,
  ) {
    for (const signal of STOP_SIGNALS) process.on(signal, send);
  }

  /** Returns once mdtool has been continued: by `fg`, or by the launcher when the program runs again. */
  stopBy(signal: number): void {
    // If both were stopped at once, this news is read after `fg`.
    if (isStopped(this.program)) {
      const listening = STOP_SIGNALS.map((name) => ({ name, listeners: process.listeners(name) }));
      for (const { name } of listening) process.removeAllListeners(name);
      process.kill(process.pid, signal);
      for (const { name, listeners } of listening) for (const listener of listeners) process.on(name, listener);
    }
    this.send('SIGCONT');
  }

  end(): void {
    for (const signal of STOP_SIGNALS) process.off(signal, this.send);
  }
}
