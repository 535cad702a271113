// Finds this package's own files, and the programs on PATH.
import { accessSync, constants, statSync } from 'node:fs';
import path from 'node:path';

/** The folder that holds package.json, schemas/ and native/. */
export const packageRoot = new URL('../../../', import.meta.url);

/** What execvp searches when PATH is not set. */
const DEFAULT_PATH = '/bin:/usr/bin';

/** False on a file system that is mounted noexec, too. */
export function isExecutable(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}

/** The file that a shell would run for `name`. */
export function findProgram(name: string): string | undefined {
  const folders = name.includes('/') ? [''] : (process.env.PATH ?? DEFAULT_PATH).split(path.delimiter);
  return folders.map((folder) => path.resolve(folder, name)).find(isExecutable);
}
