// Starts the scanner on a running process.
import { spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { PassThrough } from 'node:stream';
import { UserError } from '../base/user-error.js';

/** The scanner's limit counts single leaks, and could cut a group short, so it is asked for all. */
const EVERY_LEAK = String(2 ** 31 - 1);

function readProc(pid: number, name: string): string | undefined {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return undefined;
  }
}

/** Tells a process from a later one with its pid. Undefined once it has ended. */
export function startTimeOf(pid: number): string | undefined {
  const stat = readProc(pid, 'stat');
  // 4321 (a name) S 1 …, where the name can hold anything. The state is field 3.
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ') ?? [];
  const [state, threads, startTime] = [3, 20, 22].map((number) => fields[number - 3]);
  // A process whose main thread has left is a zombie too.
  return (state === 'Z' || state === 'X') && Number(threads) <= 1 ? undefined : startTime;
}

/** Undefined if it cannot be read, is not UTF-8, or has been overwritten with a title, as servers do. */
export function commandLineOf(pid: number): string[] | undefined {
  const text = readProc(pid, 'cmdline');
  if (!text?.endsWith('\0') || text.endsWith('\0\0\0') || text.includes('\ufffd')) return undefined;
  const words = text.slice(0, -1).split('\0');
  const program = words[0]!;
  const isTitle = program === '' || (program.includes(' ') && !existsSync(path.resolve(`/proc/${pid}/cwd`, program)));
  return isTitle ? undefined : words;
}

export interface RunningScan {
  /** The scan in the log form. */
  output: AsyncIterable<Buffer>;
  /** Once the output has been read: null, or why it is no result. */
  failure: Promise<UserError | null>;
}

/** Starts the scanner on a process. It lists the contents too, since previews are made from them. */
export function startScanner(scanner: string, pid: number, signal?: AbortSignal): RunningScan {
  const child = spawn(scanner, [String(pid), EVERY_LEAK, '--contents'], { stdio: ['ignore', 'pipe', 'pipe'], signal });
  let complaint = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (complaint += text));
  child.on('error', ({ message }) => (complaint ||= `The scanner could not be run: ${message}.`));
  const failure = new Promise<UserError | null>((resolve) => {
    child.on('close', (status, killer) => {
      const ending = killer ? `was killed by ${killer}` : `exited with ${String(status)}`;
      const cause = complaint.trim() || `The scanner ${ending}, so nothing is known about leaks. Scan again.`;
      resolve(status === 0 ? null : new UserError(cause));
    });
  });
  // Node drops the output of a child that ends before anything reads it.
  return { output: child.stdout.pipe(new PassThrough()), failure };
}
