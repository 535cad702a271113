// Reads /proc. It may not be mounted, and what it lists may be gone: then there is no text, no link and no entry.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';

type Process = number | 'self';

function unlessGone<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** `latin1` gives one character for each byte. */
export const readProc = (pid: Process, name: string, encoding: 'utf8' | 'latin1' = 'utf8') =>
  unlessGone(() => readFileSync(`/proc/${pid}/${name}`, encoding));

export const procLink = (pid: Process, name: string) => unlessGone(() => readlinkSync(`/proc/${pid}/${name}`));

export const listProc = (pid: Process, folder: string) => unlessGone(() => readdirSync(`/proc/${pid}/${folder}`)) ?? [];

/** Undefined once the process has ended. */
export function processStatus(pid: number) {
  // 930 (mixer) S 1 …, where the name can hold anything. The state is field 3.
  const [, program, rest] = /^\d+ \((.*)\) (.*)/s.exec(readProc(pid, 'stat') ?? '') ?? [];
  if (program === undefined) return undefined;
  const fields = rest!.split(' ');
  const [state, parent, threads, startTime, code, stack, exitSignal] = [3, 4, 20, 22, 26, 28, 38].map(
    (number) => fields[number - 3],
  );
  // A process whose main thread has left is a zombie too.
  if ((state === 'Z' || state === 'X') && Number(threads) <= 1) return undefined;
  return { program, parent: Number(parent), startTime, code, stack, exitSignal };
}
