import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import Sqlite from 'better-sqlite3';
import { packageRoot } from '../model/package-root.js';
import { UserError } from '../model/user-error.js';

const explanations: [code: RegExp, explanation: string][] = [
  [/^SQLITE_NOTADB/, 'is not an mdtool database. Name a different file with --db.'],
  [/^SQLITE_CORRUPT/, 'is damaged. Ingest the captures again into a new file, named with --db.'],
  [/^SQLITE_FULL/, 'cannot grow: the disk is full. What it held is intact. Free some space, or use --db.'],
  [/^SQLITE_IOERR/, 'cannot be read or written: the disk is full or failing. Free some space, or use --db.'],
  [/^SQLITE_READONLY/, 'cannot be written: the file or its folder is read-only. Name a writable file with --db.'],
  [/^SQLITE_CANTOPEN/, 'cannot be opened: it is a folder, or its folder is read-only. Name another file with --db.'],
  [/^SQLITE_BUSY/, 'stayed locked by another program. Try again when that has finished.'],
];

/** Turns a SQLite failure that the user can mend into a UserError. Any other error is returned as it is. */
export function explainFailure(error: unknown, path: string): unknown {
  const code = error instanceof Error && 'code' in error ? String(error.code) : '';
  const explanation = explanations.find(([pattern]) => pattern.test(code))?.[1];
  return explanation ? new UserError(`The database ${path} ${explanation}`, { cause: error }) : error;
}

export interface AddonFailure {
  kind: 'missing' | 'other-node' | 'unloadable';
  /** Of the package better-sqlite3. */
  folder: string;
  cause: Error;
}

/** Loads SQLite's native addon, which npm may not have built, and which serves one major release of Node. */
export function addonFailure(): AddonFailure | null {
  try {
    new Sqlite(':memory:').close();
    return null;
  } catch (error) {
    const cause = error as Error;
    const folder = dirname(createRequire(packageRoot).resolve('better-sqlite3/package.json'));
    // The loader lists the places that it tried.
    if ('tries' in cause) return { kind: 'missing', folder, cause };
    const isForOtherNode = /NODE_MODULE_VERSION|did not self-register|undefined symbol: _ZN(?:2v8|4node)/.test(
      cause.message,
    );
    return { kind: isForOtherNode ? 'other-node' : 'unloadable', folder, cause };
  }
}
