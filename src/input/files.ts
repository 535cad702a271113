// Lists the files of a folder, says why one cannot be read, and puts dumps in the order in which they were taken.
import { readdir, realpath, stat } from 'node:fs/promises';
import path from 'node:path';
import { groupBy } from '../base/collections.js';
import type { Problem } from './input.js';

const MISSING = 'does not exist. Check the path; a file on a device must be fetched first, with `adb pull`.';
const FORBIDDEN = 'cannot be read: permission denied. Make it readable, for example with `chmod +r`.';
const LOOP = 'is a symbolic link that leads to itself.';
const PROBLEMS: Record<string, string> = {
  ELOOP: LOOP,
  ENOENT: MISSING,
  ENOTDIR: MISSING,
  EACCES: FORBIDDEN,
  EPERM: FORBIDDEN,
};

// The shim replaces no dump, so the names of its files tell the order in which they were taken:
// heap.930.txt.old1, heap.930.txt.old2, heap.930.txt, heap.930.exit.txt
const MOVED_ASIDE = /^(.*?)(?:\.old(\d+))?(?:\.gz)?$/s;
const HEAP_DUMP = /^(.*\.\d+)(\.exit)?\.txt$/s;
const TRACE_AT_EXIT = /^(.*)\.\d+$/s;

const NEWEST = Number.MAX_SAFE_INTEGER;

/** The cause and the fix of a failed system call, completing the sentence "It …". Any other error is thrown again. */
export function systemProblem(error: unknown): string {
  const { code, syscall, message } = error as NodeJS.ErrnoException;
  if (code === undefined || syscall === undefined) throw error;
  return PROBLEMS[code] ?? `cannot be read (${message}). Check the file and its disk, and try again.`;
}

type OnSkipped = (name: string, problem: Problem) => void;

export interface ListedFile {
  name: string;
  size: number;
}

/**
 * The regular files under a folder, sorted by name at each level. Links are followed, to each folder once.
 * A reason completes the sentence "It …".
 */
export async function listFolder(folder: string, onSkipped: OnSkipped, seen = new Set<string>()) {
  seen.add(await realpath(folder));
  const files: ListedFile[] = [];
  for (const entry of (await readdir(folder)).sort()) {
    const name = path.join(folder, entry);
    const skip = (problem: Problem) => {
      onSkipped(name, problem);
    };
    try {
      const status = await stat(name);
      if (status.isFile()) files.push({ name, size: status.size });
      else if (!status.isDirectory())
        skip({ holdsNoFindings: 'is a pipe, a socket or a device. Name it by itself to read it.' });
      else if (seen.has(await realpath(name))) skip({ holdsNoFindings: 'leads to a folder that is read already.' });
      else for (const file of await listFolder(name, onSkipped, seen)) files.push(file);
    } catch (error) {
      skip(entry.includes('\ufffd') ? 'has a name that is not UTF-8. Rename it.' : systemProblem(error));
    }
  }
  return files;
}

interface Position {
  /** Equal for the files that one process wrote in turn. */
  series: string;
  isAtExit: boolean;
  /** The N of `.oldN`. */
  number: number;
}

function positionOf(file: string): Position {
  const [, name = file, old] = MOVED_ASIDE.exec(file) ?? [];
  const [, stem, exit] = HEAP_DUMP.exec(name) ?? [];
  const series = stem === undefined ? name : `${stem}.txt`;
  return { series, isAtExit: exit !== undefined, number: old === undefined ? NEWEST : Number(old) };
}

/** `PREFIX.PID` for any heap dump of that process, and null for a file of another name. */
export function dumpStemOf(file: string): string | null {
  return HEAP_DUMP.exec(positionOf(file).series)?.[1] ?? null;
}

/**
 * Puts the dumps of each process, and the traces of each name, in the order in which they were taken. They only swap
 * places among themselves, so every other item stays where it is.
 */
export function inOrderTaken<Item>(items: readonly Item[], fileOf: (item: Item) => string): Item[] {
  const entries = items.map((item, place) => ({ item, place, ...positionOf(fileOf(item)) }));
  const movedAside = new Set(entries.filter(({ number }) => number !== NEWEST).map(({ series }) => series));
  for (const entry of entries) {
    // Many other files end in a number, so `FILE.930` counts as a trace at exit only beside a `FILE.oldN`.
    const trace = TRACE_AT_EXIT.exec(entry.series)?.[1];
    if (trace !== undefined && movedAside.has(trace)) Object.assign(entry, { series: trace, isAtExit: true });
  }
  const ordered = [...items];
  for (const members of groupBy(entries, ({ series }) => series).values()) {
    const taken = members.toSorted((a, b) => Number(a.isAtExit) - Number(b.isAtExit) || a.number - b.number);
    for (const [index, { place }] of members.entries()) ordered[place] = taken[index]!.item;
  }
  return ordered;
}
