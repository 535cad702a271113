// Starts the scanner on a running process.
import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import path from 'node:path';
import { shieldsHelpers } from '../base/inheritance.js';
import { processStatus, procLink, readProc } from '../base/proc.js';
import { maskedWords } from '../base/secrets.js';
import { UserError } from '../base/user-error.js';

/** The scanner's limit counts single leaks, and could cut a group short, so it is asked for all. */
const EVERY_LEAK = String(2 ** 31 - 1);

/** Tells a process from a later one with its pid. Undefined once it has ended. */
export const startTimeOf = (pid: number) => processStatus(pid)?.startTime;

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

export interface ScanRequest {
  pid: number;
  /** Asks for a heap snapshot, not for leaks. `symbolFiles` gives, by module, a better file to name its globals from. */
  heap?: { symbolFiles: Map<string, string> };
  /** Without it, the output has none of the process's memory. */
  contents?: boolean;
  signal?: AbortSignal;
}

/** Gives what `read` makes of the scanner's output. A scan that fails throws a UserError. */
export async function runScanner<Result>(
  scanner: string,
  { pid, heap, contents, signal }: ScanRequest,
  read: (output: AsyncIterable<Buffer>) => Promise<Result>,
): Promise<Result> {
  const words = [String(pid), heap ? '--heap' : EVERY_LEAK];
  if (contents) words.push('--contents');
  if (heap) words.push(...[...heap.symbolFiles].flat());
  const child = spawn(scanner, words, { stdio: ['ignore', 'pipe', 'pipe'], signal, detached: shieldsHelpers() });
  let complaint = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (complaint += text));
  child.on('error', ({ message }) => (complaint ||= `The scanner could not be run: ${message}.`));
  const result = read(child.stdout);
  await Promise.allSettled([result, new Promise((resolve) => child.on('close', resolve))]);

  const advice = `so nothing is known about ${heap ? 'the heap' : 'leaks'}. Scan again.`;
  if (child.exitCode !== 0) {
    const ending = child.signalCode ? `was killed by ${child.signalCode}` : `exited with ${String(child.exitCode)}`;
    throw new UserError(complaint.trim() || `The scanner ${ending}, ${advice}`);
  }
  return result.catch((cause: unknown) => {
    if (!(cause instanceof SyntaxError)) throw cause;
    throw new UserError(`The scanner gave no result for process ${pid}, ${advice}`, { cause });
  });
}
