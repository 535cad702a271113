// Starts the scanner on a running process.
import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import path from 'node:path';
import { PassThrough } from 'node:stream';
import { shieldsHelpers } from '../base/inheritance.js';
import { procLink, readProc } from '../base/proc.js';
import { maskedWords } from '../base/secrets.js';
import { UserError } from '../base/user-error.js';

/** The scanner's limit counts single leaks, and could cut a group short, so it is asked for all. */
const EVERY_LEAK = String(2 ** 31 - 1);

/** Tells a process from a later one with its pid. Undefined once it has ended. */
export function startTimeOf(pid: number): string | undefined {
  const stat = readProc(pid, 'stat');
  // 4321 (a name) S 1 …, where the name can hold anything. The state is field 3.
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ') ?? [];
  const [state, threads, startTime] = [3, 20, 22].map((number) => fields[number - 3]);
  // A process whose main thread has left is a zombie too.
  return (state === 'Z' || state === 'X') && Number(threads) <= 1 ? undefined : startTime;
}

/** What a process has written to, in memory or swapped out. Unlike the resident size, a scan does not raise it. */
export function ownBytesOf(pid: number): number | undefined {
  const figures = [...(readProc(pid, 'status') ?? '').matchAll(/^(?:RssAnon|RssShmem|VmSwap):\s+(\d+) kB$/gm)];
  return figures.length === 0 ? undefined : figures.reduce((bytes, [, kib]) => bytes + 1024 * Number(kib), 0);
}

/** With its secrets masked. Undefined if it cannot be read, is not UTF-8, or has been overwritten with a title. */
export function commandLineOf(pid: number): string[] | undefined {
  const text = readProc(pid, 'cmdline');
  if (!text?.endsWith('\0') || text.endsWith('\0\0\0') || text.includes('\ufffd')) return undefined;
  const words = text.slice(0, -1).split('\0');
  const program = words[0]!;
  const isTitle = program === '' || (program.includes(' ') && !existsSync(path.resolve(`/proc/${pid}/cwd`, program)));
  return isTitle ? undefined : maskedWords(words);
}

// 7f3c9a228000-7f3c9a3bd000 r-xp 00028000 fd:01 1835 /usr/lib/libc.so.6
const CODE_MAPPING = /^\S+ ..x. \S+ \S+ \S+ +(\/.*?)( \(deleted\))?$/gm;

/** The files that have code mapped: each as the process knows it, and where it can be read from here. */
export function modulesOf(pid: number): { path: string; file: string }[] {
  const files = new Map<string, string>();
  const isProgram = (module: string) => procLink(pid, 'exe') === `${module} (deleted)`;
  const hasOurFiles = procLink(pid, 'ns/mnt') === procLink('self', 'ns/mnt');
  for (const [, module = '', isDeleted] of readProc(pid, 'maps')?.matchAll(CODE_MAPPING) ?? []) {
    // What is now at the path of a deleted file is another build.
    if (!isDeleted) files.set(module, hasOurFiles ? module : `/proc/${pid}/root${module}`);
    else if (isProgram(module)) files.set(module, `/proc/${pid}/exe`);
  }
  return Array.from(files, ([module, file]) => ({ path: module, file }));
}

export interface RunningScan {
  /** A scan for leaks is in the log form, and a heap snapshot is JSON. */
  output: AsyncIterable<Buffer>;
  /** Once the output has been read: null, or why it is no result. */
  failure: Promise<UserError | null>;
}

interface ScannerOptions {
  /** Without it, the output has none of the process's memory. */
  contents?: boolean;
  signal?: AbortSignal;
}

const flagsFor = ({ contents }: ScannerOptions) => (contents ? ['--contents'] : []);

/** Starts a scan for leaks. */
export function startScanner(scanner: string, pid: number, options: ScannerOptions): RunningScan {
  return start(scanner, [String(pid), EVERY_LEAK, ...flagsFor(options)], 'leaks', options.signal);
}

/** `symbolFiles` gives, for the path of a module, a better file to name its globals from. */
export function startHeapScanner(
  scanner: string,
  pid: number,
  symbolFiles: Map<string, string>,
  options: ScannerOptions,
): RunningScan {
  const words = [String(pid), '--heap', ...flagsFor(options), ...[...symbolFiles].flat()];
  return start(scanner, words, 'the heap', options.signal);
}

function start(scanner: string, words: string[], subject: string, signal?: AbortSignal): RunningScan {
  const child = spawn(scanner, words, { stdio: ['ignore', 'pipe', 'pipe'], signal, detached: shieldsHelpers() });
  let complaint = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (complaint += text));
  child.on('error', ({ message }) => (complaint ||= `The scanner could not be run: ${message}.`));
  const failure = new Promise<UserError | null>((resolve) => {
    child.on('close', (status, killer) => {
      const ending = killer ? `was killed by ${killer}` : `exited with ${String(status)}`;
      const cause = complaint.trim() || `The scanner ${ending}, so nothing is known about ${subject}. Scan again.`;
      resolve(status === 0 ? null : new UserError(cause));
    });
  });
  // Node drops the output of a child that ends before anything reads it.
  return { output: child.stdout.pipe(new PassThrough()), failure };
}
