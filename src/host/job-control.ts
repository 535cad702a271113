// A shell sees only mdtool, so mdtool stops when the program does, and at no other time.
import { readdirSync, readFileSync } from 'node:fs';

/** Not SIGTTOU: under `stty tostop` a message of mdtool's own raises it, and with a listener would do so for ever. */
const STOP_SIGNALS = ['SIGTSTP', 'SIGTTIN'] as const;

function isStopped(pid: number): boolean {
  try {
    const tasks = `/proc/${pid}/task`;
    return readdirSync(tasks).some((tid) => /^State:\s+T/im.test(readFileSync(`${tasks}/${tid}/status`, 'latin1')));
  } catch {
    // It has ended.
    return false;
  }
}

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
