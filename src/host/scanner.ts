import { spawn } from 'node:child_process';
import { PassThrough } from 'node:stream';
import { UserError } from '../model/user-error.js';

/** A limit on single leaks would cut a group short. */
const EVERY_LEAK = String(2 ** 31 - 1);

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
