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
