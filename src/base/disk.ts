// The file system that a file is on, or would be on.
import { existsSync, realpathSync, statfsSync, statSync, type Stats } from 'node:fs';
import path from 'node:path';

function nearestExisting(file: string): string {
  const parent = path.dirname(file);
  return existsSync(file) || parent === file ? file : nearestExisting(parent);
}

/** Where it is mounted. */
export function mountPointOf(file: string): string {
  let place = nearestExisting(path.resolve(file));
  try {
    // A file of an overlay can have another device than its folder.
    place = realpathSync(place);
    if (!statSync(place).isDirectory()) place = path.dirname(place);
    while (path.dirname(place) !== place && statSync(path.dirname(place)).dev === statSync(place).dev)
      place = path.dirname(place);
  } catch {
    // The folder that was reached is on the same disk.
  }
  return place;
}

/** It has no block or no inode left. */
export function isDiskFull(file: string): boolean {
  try {
    const { blocks, bavail, bfree, files, ffree } = statfsSync(nearestExisting(path.resolve(file)));
    return (blocks > 0 && (process.getuid?.() === 0 ? bfree : bavail) === 0) || (files > 0 && ffree === 0);
  } catch {
    return false;
  }
}

/** `folder`, unless its disk is full and another of the system's folders for temporary files has room. */
export function withRoom(folder: string): string {
  return [folder, '/tmp', '/var/tmp', '/dev/shm'].find((one) => existsSync(one) && !isDiskFull(one)) ?? folder;
}

export const isOutOfSpace = (error: unknown): error is Error =>
  ['ENOSPC', 'EDQUOT'].includes((error as NodeJS.ErrnoException).code ?? '');

/** Undefined for a file that is missing or out of reach. */
export function statusOf(file: string): Stats | undefined {
  try {
    return statSync(file);
  } catch {
    return undefined;
  }
}
