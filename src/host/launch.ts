// The other end of native/launcher/main.cpp.
import { spawn, spawnSync } from 'node:child_process';
import { constants } from 'node:os';
import type { Duplex } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { getSystemErrorMap } from 'node:util';
import split from 'split2';
import { shieldsHelpers } from '../base/inheritance.js';
import { listProc, readProc } from '../base/proc.js';
import { UserError } from '../base/user-error.js';
import type { Ending, RunningProcess } from '../model/documents.js';
import { signalName } from '../model/process.js';
import { Handover, type Program } from './handover.js';
import { privilegedProgram, type Executable } from './inspect-program.js';
import { livingDescendantsOf } from './run-processes.js';

const FORWARDED = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2', 'SIGALRM', 'SIGABRT'] as const;

/** How long the rest of a signalled process group gets to end. A scan that is under way extends it. */
const GRACE_MS = 2000;
/** The name that a scan's helper process takes. */
const SWEEPER = 'mdtool-sweeper';
/** The launcher's lines are a word and a number. */
const MAX_EVENT_CHARS = 256;

export interface Launch extends Program {
  launcher: string;
  /** All processes of the run are descendants of the launcher. */
  onStart: (pid: number, launcher: number) => void;
}

export interface Finished {
  pid: number;
  ending: Ending;
  stillRunning: RunningProcess[];
  /** Of those and their descendants. */
  livingPids: number[];
}

/** Tries the options on a trivial program, and gives the shim's log if it refuses them. */
export function tryOptions(launcher: string, shim: string, options: string, executable: Executable): Buffer | null {
  const env = {
    LD_PRELOAD: shim,
    LIBC_DEBUG_MALLOC_OPTIONS: options,
    LIBC_DEBUG_MALLOC: process.env.LIBC_DEBUG_MALLOC,
  };
  const how = { env, input: executable.file, encoding: 'utf8', detached: shieldsHelpers() } as const;
  const { status, stdout, stderr, error } = spawnSync(launcher, ['check'], how);
  if (status !== 0) {
    throw new UserError(
      executable.flags.length > 0
        ? `${executable.title} is a 32-bit program, and this system cannot run those.`
        : `The shim does not work on this system: ${error?.message ?? stderr}`,
    );
  }
  const facts = stdout.split('\n');
  if (facts.includes('capabilities')) throw privilegedProgram(executable.title, 'has file capabilities (setcap)');
  return facts.includes('active') ? null : Buffer.from(stderr);
}

/** Ctrl-C ends a shell at once, while the server that it started is still at its checks. */
async function leftBehindBy(launcher: number | undefined, wasSignalled: boolean) {
  for (let deadline = Date.now() + (wasSignalled ? GRACE_MS : 0); ;) {
    const living = livingDescendantsOf(launcher);
    if (wasSignalled && living.some(({ program }) => program === SWEEPER)) deadline = Date.now() + GRACE_MS;
    if (living.length === 0 || Date.now() >= deadline) {
      const orphans = living.filter(({ parent }) => parent === launcher);
      return {
        stillRunning: orphans.map(({ pid, program }) => ({ pid, program })),
        livingPids: living.map(({ pid }) => pid),
      };
    }
    await setTimeout(20);
  }
}

/** Not SIGTTOU: under `stty tostop` a message of mdtool's own raises it, and with a listener would do so for ever. */
const STOP_SIGNALS = ['SIGTSTP', 'SIGTTIN'] as const;

const isStopped = (pid: number) =>
  listProc(pid, 'task').some((tid) => /^State:\s+T/im.test(readProc(pid, `task/${tid}/status`) ?? ''));

/** A shell sees only mdtool, so mdtool stops when the program does, and at no other time. */
class JobControl {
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

const killedBy = (number: number): Ending => ({ status: 128 + number, signal: { number, name: signalName(number) } });

/** Runs a program to its end, with what this process inherited and the signals that it gets. */
export async function launch(plan: Launch): Promise<Finished> {
  const handover = new Handover(plan);
  const send = (signal: NodeJS.Signals) => channel.write(Uint8Array.of(constants.signals[signal]));
  let wasSignalled = false as boolean;
  const forward = (signal: NodeJS.Signals) => {
    wasSignalled = true;
    send(signal);
  };
  for (const signal of FORWARDED) process.on(signal, forward);
  const words = ['run', String(handover.channel), String(handover.request.length)];
  const launcher = spawn(plan.launcher, words, { stdio: handover.stdio, env: {} });
  const channel = launcher.stdio[handover.channel] as Duplex;
  let problem = 'its launcher was killed';
  launcher.on('error', ({ message }) => (problem = message));
  let jobControl: JobControl | undefined;
  try {
    let pid = 0;
    const lines = channel.pipe(split({ maxLength: MAX_EVENT_CHARS }));
    // A launcher that is killed with bytes unread resets the channel.
    channel.on('error', () => lines.end());
    channel.write(handover.request);
    for await (const line of lines as AsyncIterable<string>) {
      const [event, text] = line.split(' ');
      const value = Number(text);
      if (event === 'started') {
        pid = value;
        handover.release();
        if (handover.followsStops) jobControl = new JobControl(pid, send);
        plan.onStart(pid, launcher.pid!);
      } else if (event === 'stopped') jobControl?.stopBy(value);
      else if (event === 'failed') problem = getSystemErrorMap().get(-value)?.[1] ?? `error ${value}`;
      else {
        const ending = event === 'exited' ? { status: value, signal: null } : killedBy(value);
        return { pid, ending, ...(await leftBehindBy(launcher.pid, wasSignalled || event === 'killed')) };
      }
    }
    // SIGKILL for the program's whole group or tree takes the launcher too.
    if (pid !== 0) return { pid, ending: killedBy(constants.signals.SIGKILL), stillRunning: [], livingPids: [] };
    throw new UserError(`${plan.command[0]} could not be started: ${problem}.`);
  } finally {
    for (const signal of FORWARDED) process.off(signal, forward);
    jobControl?.end();
    channel.destroy();
  }
}
