import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import Sqlite, { type Database } from 'better-sqlite3';
import type { Capture, CaptureId, CaptureListing, StoredCapture } from '../model/capture.js';
import type { Site } from '../model/stack.js';
import { UserError } from '../model/user-error.js';
import { formatVersion, migrate } from './migrations.js';
import { prepared } from './prepared.js';
import { readBlocks, readCapture, readListing, readListings, readSites } from './read-capture.js';
import { writeCapture } from './write-capture.js';

/** Long enough to sit out another mdtool that is storing the largest trace. */
const LOCK_WAIT_MS = 10 * 60 * 1000;

/** The database. It opens on first use, and the file is created only by a write: a missing one reads as empty. */
export class Store {
  private connection: Database | undefined;

  constructor(readonly path: string) {}

  get exists(): boolean {
    return existsSync(this.path);
  }

  /** @internal The library's types must not need those of better-sqlite3. */
  get db(): Database {
    return (this.connection ??= this.exists ? this.connectToRead() : this.connect(':memory:'));
  }

  /** Runs `work` as one transaction, which starts at its first write, so that slow input holds no lock before that. */
  async transaction<T>(work: () => Promise<T> | T): Promise<T> {
    try {
      const result = await work();
      if (this.connection?.inTransaction) this.connection.exec('COMMIT');
      return result;
    } finally {
      if (this.connection?.inTransaction) this.connection.exec('ROLLBACK');
    }
  }

  /** @internal Creates the file if need be, and takes the write lock until the `transaction` around the call ends. */
  beginWriting(): Database {
    if (this.connection?.memory) this.close();
    if (!existsSync(dirname(this.path))) {
      throw new UserError(`The database ${this.path} cannot be created: its folder does not exist.`);
    }
    this.connection ??= this.connect(resolve(this.path));
    if (!this.connection.inTransaction) this.connection.exec('BEGIN IMMEDIATE');
    return this.connection;
  }

  /** Stores a capture, unless one with its digest is there already. */
  addCapture(capture: Capture): { id: CaptureId; isNew: boolean } {
    const db = this.beginWriting();
    const known = prepared<[string], CaptureId>(db, 'SELECT id FROM captures WHERE digest = ?').pluck();
    const knownId = known.get(capture.digest);
    if (knownId !== undefined) return { id: knownId, isNew: false };
    return { id: writeCapture(db, capture), isNew: true };
  }

  removeCapture(id: CaptureId): void {
    this.beginWriting().prepare('DELETE FROM captures WHERE id = ?').run(id);
  }

  listCaptures(): CaptureListing[] {
    return readListings(this.db);
  }

  hasCapture(id: CaptureId): boolean {
    return readListing(this.db, id) !== undefined;
  }

  describeCapture(id: CaptureId): CaptureListing {
    const listing = readListing(this.db, id);
    if (!listing) throw new UserError(`${this.path} has no capture ${id}. \`mdtool captures\` lists what it holds.`);
    return listing;
  }

  loadCapture(id: CaptureId): StoredCapture {
    return this.db.transaction(() => readCapture(this.db, this.describeCapture(id)))();
  }

  loadSites(id: CaptureId): Site[] {
    return readSites(this.db, id);
  }

  loadBlocks(id: CaptureId): Pick<Capture, 'tree' | 'groups'> {
    return readBlocks(this.db, id);
  }

  close(): void {
    this.connection?.close();
    this.connection = undefined;
  }

  /** A database of an older format that cannot be written is migrated in memory. */
  private connectToRead(): Database {
    try {
      return this.connect(resolve(this.path));
    } catch (error) {
      if (!(error instanceof Sqlite.SqliteError && /^SQLITE_(READONLY|CANTOPEN)/.test(error.code))) throw error;
      const file = new Sqlite(resolve(this.path), { readonly: true });
      const copy = new Sqlite(file.serialize());
      file.close();
      migrate(copy, this.path);
      return copy;
    }
  }

  private connect(file: string): Database {
    if (existsSync(`${file}-wal`)) refuseWithoutCheckpoint(file, this.path);
    const db = new Sqlite(file, { timeout: LOCK_WAIT_MS });
    try {
      // Both take effect only in a new file: large pages suit trace chunks, and removing a capture gives its space back.
      if (db.pragma('page_count', { simple: true }) === 0) db.exec('PRAGMA page_size = 16384; PRAGMA auto_vacuum = 1');
      migrate(db, this.path);
      return db;
    } catch (error) {
      db.close();
      throw error;
    }
  }
}

/** Closing another program's database would fold its write-ahead log into it, unless it was opened only to read. */
function refuseWithoutCheckpoint(file: string, path: string): void {
  if (!existsSync(file)) return;
  const db = new Sqlite(file, { readonly: true });
  try {
    formatVersion(db, path);
  } finally {
    db.close();
  }
}
