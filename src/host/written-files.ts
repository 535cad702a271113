// Finds the dumps and traces that a run's log names, also those that a later one has moved aside.
import { readdirSync, statSync } from 'node:fs';
import path from 'node:path';
import type { WrittenFile } from '../model/ingest-result.js';

/** Oldest first. Writing to a name that is taken moves its file to `NAME.old1`, or the next free number. */
function versionsOf(file: string): string[] {
  const [folder, aside] = [path.dirname(file), `${path.basename(file)}.old`];
  const older = readdirSync(folder)
    .filter((name) => name.startsWith(aside) && /^\d+$/.test(name.slice(aside.length)))
    .map((name) => ({ file: path.join(folder, name), number: Number(name.slice(aside.length)) }))
    .map((one) => ({ ...one, time: statSync(one.file).mtimeMs }))
    .sort((a, b) => a.time - b.time || a.number - b.number);
  return [...older.map((one) => one.file), file];
}

/** Where each of them is now, in the order in which they were written. One that is gone keeps its name. */
export function locateWritten(written: WrittenFile[]): WrittenFile[] {
  const unclaimed = new Map<string, string[]>();
  // The files of earlier runs are the oldest, and are left over.
  return written
    .toReversed()
    .flatMap((one) => {
      const status = statSync(one.file, { throwIfNoEntry: false });
      // A pipe or a device has its own reader.
      if (!status?.isFile()) return status ? [] : [one];
      if (!unclaimed.has(one.file)) unclaimed.set(one.file, versionsOf(one.file));
      const file = unclaimed.get(one.file)!.pop();
      return file === undefined ? [] : [{ ...one, file }];
    })
    .reverse();
}
