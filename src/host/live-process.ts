// What /proc tells of a running process.
import { existsSync, readFileSync } from 'node:fs';
import path from 'node:path';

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
