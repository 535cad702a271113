// The other end of native/launcher/main.cpp.
import { spawn, spawnSync, type StdioOptions } from 'node:child_process';
import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import type { Duplex } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { getSystemErrorMap } from 'node:util';
import split from 'split2';
import { UserError } from '../base/user-error.js';
import type { Ending, RunningProcess } from '../model/documents.js';
import { privilegedProgram, type Executable } from './inspect-program.js';
import { livingDescendantsOf } from './run-processes.js';

const FORWARDED = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2', 'SIGALRM', 'SIGABRT'] as const;

/** How long the rest of a signalled process group gets to end. A scan that is under way extends it. */
const GRACE_MS = 2000;
/** The name that a scan's helper process takes. */
const SWEEPER = 'mdtool-sweeper';
/** The launcher's lines are a word and a number. */
const MAX_EVENT_CHARS = 256;

export interface Launch {
  launcher: string;
  command: string[];
  /** Added to the program's environment alone. */
  settings: Record<string, string>;
  /** Sends the program's standard output to standard error. */
  divertOutput?: boolean;
  /** All processes of the run are descendants of the launcher. */
  onStart: (pid: number, launcher: number) => void;
}

export interface Finished {
  pid: number;
  ending: Ending;
  stillRunning: RunningProcess[];
}

/** Tries the options on a trivial program, and gives the shim's log if it refuses them. */
export function tryOptions(launcher: string, shim: string, options: string, executable: Executable): Buffer | null {
  const env = {
    LD_PRELOAD: shim,
    LIBC_DEBUG_MALLOC_OPTIONS: options,
    LIBC_DEBUG_MALLOC: process.env.LIBC_DEBUG_MALLOC,
  };
  const { status, stdout, stderr, error } = spawnSync(launcher, ['check', executable.file], { env, encoding: 'utf8' });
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

/** Node passes on only the descriptors that it is told to, and `<(command)` becomes an argument such as /dev/fd/63. */
function descriptorsFor({ command, divertOutput }: Launch): (number | 'ignore')[] {
  const named = command
    .flatMap((word) => /\/dev\/fd\/\d+$/.exec(word) ?? [])
    .filter(existsSync)
    .map((file) => Number(file.slice('/dev/fd/'.length)));
  const passed = [0, 1, 2, ...named];
  return Array.from({ length: Math.max(...passed) + 1 }, (_, descriptor) => {
    if (descriptor === 1 && divertOutput) return 2;
    return passed.includes(descriptor) ? descriptor : 'ignore';
  });
}

/** Ctrl-C ends a shell at once, while the server that it started is still at its checks. */
async function leftBehindBy(launcher: number | undefined, wasSignalled: boolean): Promise<RunningProcess[]> {
  for (let deadline = Date.now() + (wasSignalled ? GRACE_MS : 0); ;) {
    const living = livingDescendantsOf(launcher);
    if (wasSignalled && living.some(({ program }) => program === SWEEPER)) deadline = Date.now() + GRACE_MS;
    if (living.length === 0 || Date.now() >= deadline) {
      return living.filter(({ parent }) => parent === launcher).map(({ pid, program }) => ({ pid, program }));
    }
    await setTimeout(20);
  }
}

function killedBy(signal: number): Ending {
  const name = Object.entries(constants.signals).find(([, number]) => number === signal)?.[0];
  return { status: 128 + signal, signal: { number: signal, name: name ?? `signal ${signal}` } };
}

/** Runs a program to its end, with this process's streams and signals. */
export async function launch(plan: Launch): Promise<Finished> {
  const descriptors = descriptorsFor(plan);
  const settings = Object.entries(plan.settings).map(([name, value]) => `${name}=${value}`);
  const stdio: StdioOptions = [...descriptors, 'pipe'];
  let wasSignalled = false as boolean;
  const forward = (signal: NodeJS.Signals) => {
    wasSignalled = true;
    channel.write(Uint8Array.of(constants.signals[signal]));
  };
  for (const signal of FORWARDED) process.on(signal, forward);
  const launcher = spawn(plan.launcher, ['run', String(descriptors.length), ...settings, '--', ...plan.command], {
    stdio,
  });
  const channel = launcher.stdio[descriptors.length] as Duplex;
  let problem = 'its launcher was killed';
  launcher.on('error', ({ message }) => (problem = message));
  try {
    let pid = 0;
    const lines = channel.pipe(split({ maxLength: MAX_EVENT_CHARS }));
    channel.on('error', (error) => lines.destroy(error));
    for await (const line of lines as AsyncIterable<string>) {
      const [event, text] = line.split(' ');
      const value = Number(text);
      if (event === 'started') plan.onStart((pid = value), launcher.pid!);
      else if (event === 'failed') problem = getSystemErrorMap().get(-value)?.[1] ?? `error ${value}`;
      else {
        const ending = event === 'exited' ? { status: value, signal: null } : killedBy(value);
        return { pid, ending, stillRunning: await leftBehindBy(launcher.pid, wasSignalled || event === 'killed') };
      }
    }
    // SIGKILL for the program's whole group or tree takes the launcher too.
    if (pid !== 0) return { pid, ending: killedBy(constants.signals.SIGKILL), stillRunning: [] };
    throw new UserError(`${plan.command[0]} could not be started: ${problem}.`);
  } finally {
    for (const signal of FORWARDED) process.off(signal, forward);
    channel.destroy();
  }
}
