import { readdirSync, readFileSync } from 'node:fs';
import type { Database } from 'better-sqlite3';
import { packageRoot } from '../model/package-root.js';
import { UserError } from '../model/user-error.js';

/** "mdtl", in the header field that SQLite keeps for an application's mark. */
const APPLICATION_ID = 0x6d64746c;

const folder = new URL('schemas/migrations/', packageRoot);

/** Migration n takes a database from format version n − 1 to n. */
const migrations = readdirSync(folder)
  .filter((name) => name.endsWith('.sql'))
  .sort();

/** Brings a database up to today's format. One that is not ours, or is newer, is refused before anything is written. */
export function migrate(db: Database, path: string): void {
  if (db.transaction(() => formatVersion(db, path))() === migrations.length) return;
  db.transaction(() => {
    // Asked again under the write lock: another mdtool may have got here first.
    for (const name of migrations.slice(formatVersion(db, path))) db.exec(readFileSync(new URL(name, folder), 'utf8'));
    db.pragma(`application_id = ${APPLICATION_ID}`);
    db.pragma(`user_version = ${migrations.length}`);
  }).immediate();
}

export function formatVersion(db: Database, path: string): number {
  const version = db.pragma('user_version', { simple: true }) as number;
  const application = db.pragma('application_id', { simple: true }) as number;
  const isBlank = application === 0 && version === 0 && !db.prepare('SELECT 1 FROM sqlite_schema').get();
  if (!isBlank && application !== APPLICATION_ID) {
    throw new UserError(`${path} is another program's SQLite database. Name a different file with --db.`);
  }
  if (version > migrations.length) {
    throw new UserError(
      `${path} was written by a newer mdtool (format ${version}; this one reads up to ${migrations.length}). ` +
        'Upgrade mdtool, or name a different file with --db.',
    );
  }
  return version;
}
