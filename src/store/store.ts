// Opens the database, and brings it up to today's format.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import Sqlite, { type Database } from 'better-sqlite3';
import { isDiskFull, mountPointOf } from '../base/disk.js';
import { packageRoot } from '../base/paths.js';
import { UserError } from '../base/user-error.js';
import type { Capture, CaptureId, CaptureIds, CaptureListing, StoredCapture } from '../model/capture.js';
import { processOf, type Process, type ProcessId, type ReadProcess } from '../model/process.js';
import type { Site } from '../model/stack.js';
import { prepared } from './prepared.js';
import { ProcessWriter, pruneProcesses, readProcesses } from './processes.js';
import { readBlocks, readCapture, readListing, readListings, readSites } from './read-capture.js';
import { addMissingFrames } from './site-frames.js';
import { writeCapture } from './write-capture.js';

/** The database cannot be used, whatever was to be stored. */
export class StoreError extends UserError {
  get isLocked(): boolean {
    return codeOf(this.cause).startsWith('SQLITE_BUSY');
  }
}

const codeOf = (error: unknown) => (error instanceof Error && 'code' in error ? String(error.code) : '');

/** `#` is the disk's mount point. */
const EXPLANATIONS: [code: RegExp, explanation: string][] = [
  [/^SQLITE_NOTADB/, 'is not an mdtool database. Name a different file with --db.'],
  [/^SQLITE_CORRUPT/, 'is damaged. Ingest the captures again into a new file, named with --db.'],
  [/^SQLITE_FULL/, 'cannot grow: the disk is full. What it held is intact. Free some space on #, or use --db.'],
  [/^SQLITE_IOERR/, 'cannot be read or written: the disk is full or failing. Free some space on #, or use --db.'],
  [/^SQLITE_READONLY/, 'cannot be written: the file or its folder is read-only. Name a writable file with --db.'],
  [/^SQLITE_CANTOPEN/, 'cannot be opened: it is a folder, or its folder is read-only. Name another file with --db.'],
  [/^SQLITE_BUSY/, 'stayed locked by another program. Try again when that has finished.'],
];

/** "mdtl", in the header field that SQLite keeps for an application's mark. */
const APPLICATION_ID = 0x6d64746c;

/** Long enough to sit out another mdtool that is storing the largest trace. */
const LOCK_WAIT_MS = 10 * 60 * 1000;

/** Turns a SQLite failure that the user can mend into a StoreError. Any other error is returned as it is. */
export function explainFailure(error: unknown, path: string): unknown {
  // On a full disk, a journal may not even open.
  const code = /^SQLITE_(CANTOPEN|IOERR)/.test(codeOf(error)) && isDiskFull(path) ? 'SQLITE_FULL' : codeOf(error);
  const explanation = EXPLANATIONS.find(([pattern]) => pattern.test(code))?.[1];
  if (!explanation) return error;
  return new StoreError(`The database ${path} ${explanation.replace('#', () => mountPointOf(path))}`, { cause: error });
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

const folder = new URL('schemas/migrations/', packageRoot);

/** Migration n takes a database from format version n − 1 to n. */
const migrations = readdirSync(folder)
  .filter((name) => name.endsWith('.sql'))
  .sort();

/** Brings a database up to today's format. One that is not ours, or is newer, is refused before anything is written. */
function migrate(db: Database, path: string): void {
  if (db.transaction(() => formatVersion(db, path))() === migrations.length) return;
  db.transaction(() => {
    // Asked again under the write lock: another mdtool may have got here first.
    for (const name of migrations.slice(formatVersion(db, path))) db.exec(readFileSync(new URL(name, folder), 'utf8'));
    db.pragma(`application_id = ${APPLICATION_ID}`);
    db.pragma(`user_version = ${migrations.length}`);
  }).immediate();
}

function formatVersion(db: Database, path: string): number {
  const version = db.pragma('user_version', { simple: true }) as number;
  const application = db.pragma('application_id', { simple: true }) as number;
  const isBlank = application === 0 && version === 0 && !db.prepare('SELECT 1 FROM sqlite_schema').get();
  if (!isBlank && application !== APPLICATION_ID) {
    throw new StoreError(`${path} is another program's SQLite database. Name a different file with --db.`);
  }
  if (version > migrations.length) {
    throw new StoreError(
      `${path} was written by a newer mdtool (format ${version}; this one reads up to ${migrations.length}). ` +
        'Upgrade mdtool, or name a different file with --db.',
    );
  }
  return version;
}

/** SQLite would let all users read it. Its journals take the mode of the file. */
function createPrivately(file: string): void {
  try {
    if (!existsSync(file)) writeFileSync(file, '', { flag: 'a', mode: 0o600 });
  } catch {
    // SQLite fails too, and tells why.
  }
}

export interface StoreSettings {
  lockWaitMs?: number;
  /** It starts empty, is gone once it is closed, and never touches the file. */
  inMemory?: boolean;
}

/** The database. It opens on first use, and the file is created only by a write: a missing one reads as empty. */
export class Store {
  private connection: Database | undefined;
  private processWriter: ProcessWriter | undefined;

  constructor(
    readonly path: string,
    private readonly settings: StoreSettings = {},
  ) {}

  get exists(): boolean {
    return !this.settings.inMemory && existsSync(this.path);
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
    const db = this.settings.inMemory ? this.db : this.connectToWrite();
    if (!db.inTransaction) db.exec('BEGIN IMMEDIATE');
    return db;
  }

  /** Stores a capture, unless one with its digest is there already. */
  addCapture(capture: Capture): CaptureIds & { isNew: boolean } {
    const db = this.beginWriting();
    const known = prepared<[string], CaptureIds>(
      db,
      'SELECT id, process_id AS processId FROM captures WHERE digest = ?',
    ).get(capture.digest);
    const processId = this.addProcess(capture.process ?? processOf(capture), { knownAs: known?.processId });
    if (known) addMissingFrames(db, known.id, capture.sites);
    return { id: known?.id ?? writeCapture(db, capture, processId), processId, isNew: !known };
  }

  /** `knownAs`: the process of one of its captures that is stored already. */
  addProcess(process: ReadProcess, place?: { knownAs?: ProcessId; firstOfLog?: ProcessId }): ProcessId {
    const db = this.beginWriting();
    if (this.processWriter?.db !== db) this.processWriter = new ProcessWriter(db);
    return this.processWriter.add(process, place);
  }

  /** With no ids, all. */
  listProcesses(ids?: ProcessId[]): Process[] {
    return readProcesses(this.db, ids);
  }

  removeCaptures(ids: CaptureId[]): void {
    const db = this.beginWriting();
    const remove = db.prepare<[CaptureId], ProcessId>('DELETE FROM captures WHERE id = ? RETURNING process_id').pluck();
    pruneProcesses(
      db,
      ids.map((id) => remove.get(id)!),
    );
  }

  listCaptures(): CaptureListing[] {
    return readListings(this.db);
  }

  /** The logs of a pid among the newest captures. No index serves this, so it does not look further back. */
  recentLogsOf(pid: number): StoredCapture[] {
    const sql = `SELECT id FROM captures WHERE id > (SELECT max(id) - 1000 FROM captures) AND pid = ? AND kind = 'log'`;
    return prepared<[number], CaptureId>(this.db, sql)
      .pluck()
      .all(pid)
      .map((id) => this.loadCapture(id));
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

  loadBlocks(id: CaptureId): Pick<Capture, 'tree' | 'groups' | 'holders'> {
    return readBlocks(this.db, id);
  }

  close(): void {
    this.connection?.close();
    this.connection = undefined;
  }

  private connectToWrite(): Database {
    if (this.connection?.memory) this.close();
    if (!existsSync(dirname(this.path))) {
      throw new StoreError(`The database ${this.path} cannot be created: its folder does not exist.`);
    }
    if (!this.connection) createPrivately(this.path);
    return (this.connection ??= this.connect(resolve(this.path)));
  }

  /** A database of an older format that cannot be written is migrated in memory. */
  private connectToRead(): Database {
    try {
      return this.connect(resolve(this.path));
    } catch (error) {
      if (!(error instanceof Sqlite.SqliteError && /^SQLITE_(READONLY|CANTOPEN|FULL|IOERR_WRITE)/.test(error.code)))
        throw error;
      const file = new Sqlite(resolve(this.path), { readonly: true });
      const copy = new Sqlite(file.serialize());
      file.close();
      migrate(copy, this.path);
      return copy;
    }
  }

  private connect(file: string): Database {
    if (existsSync(`${file}-wal`)) refuseWithoutCheckpoint(file, this.path);
    const db = new Sqlite(file, { timeout: this.settings.lockWaitMs ?? LOCK_WAIT_MS });
    try {
      // Else a full TMPDIR would fail a database on another disk, or in memory.
      db.pragma('temp_store = MEMORY');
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
