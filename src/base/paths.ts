// Finds this package's own files, and the programs on PATH.
import { accessSync, constants, statSync } from 'node:fs';
import path from 'node:path';

/** The folder that holds package.json, schemas/ and native/. */
export const packageRoot = new URL('../../../', import.meta.url);

/** What execvp searches when PATH is not set. */
const DEFAULT_PATH = '/bin:/usr/bin';

/** False on a file system that is mounted noexec, too. */
export function isExecutable(file: string | Buffer): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}

/** Where a shell would look for `name`, in order. */
export function placesOf(name: string, searchPath = DEFAULT_PATH): string[] {
  if (name.includes('/') || path.isAbsolute(name)) return [name];
  return searchPath.split(path.delimiter).map((folder) => path.join(folder, name));
}

/** The file that a shell would run for `name`. */
export function findProgram(name: string): string | undefined {
  return placesOf(name, process.env.PATH)
    .map((place) => path.resolve(place))
    .find(isExecutable);
}
