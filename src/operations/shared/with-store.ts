// What every operation does first: check its options, and open the database.
import { resolve } from 'node:path';
import { shellLine } from '../../base/shell.js';
import { UserError } from '../../base/user-error.js';
import type { CaptureId } from '../../model/capture.js';
import type { Sighting } from '../../model/documents.js';
import { addonFailure, explainFailure, Store, StoreError, type StoreSettings } from '../../store/store.js';
import { takeDemanglerNotice } from '../../symbols/demangle.js';

/** The CLI checks its flags, but nothing checks what plain JavaScript passes to the library. */
export function requireChoice(option: string, value: string | undefined, choices: readonly string[]): void {
  if (value !== undefined && !choices.includes(value))
    throw new UserError(`${option} must be one of ${choices.join(', ')}, not ${value}.`);
}

/** A capture's id, or a file, which is ingested first. */
export type CaptureReference = CaptureId | string;

/** What every operation takes. */
export interface OperationOptions {
  /** The database file. By default `MDTOOL_DB`, else `mdtool.db` in the current folder. */
  db?: string;
  /** Binaries, folders, APKs and zips to name the selected captures' frames from. The names are stored. */
  symbols?: string[];
  /** The encoding of text with no byte-order mark, such as `gbk` or `windows-1251`. */
  encoding?: string;
  /** Ends the reading of a pipe as though its writer had closed it. What has come is stored. */
  signal?: AbortSignal;
  /** Called with true when the reading of a pipe begins, and with false when it has ended. */
  onPipe?: (isReading: boolean) => void;
  /** Called with each finding in a log that comes through a pipe, as soon as it is whole. */
  onSighting?: (finding: Sighting) => void;
  /** Called as a file is read. The total is null for a pipe. */
  onProgress?: (file: string, doneBytes: number, totalBytes: number | null) => void;
  /** Called with a sentence that the user should see, and that is no part of the result. */
  onMessage?: (text: string) => void;
}

type Work<T> = (store: Store) => Promise<T> | T;

/** The latest operation on each database. SQLite waits for a lock by blocking the thread, so its holder could never end. */
const lastTurns = new Map<string, Promise<unknown>>();

/** Runs `work` on the database that the options name, after this process's earlier work on it, and closes it. */
export async function withStore<T>(options: OperationOptions, work: Work<T>, settings?: StoreSettings): Promise<T> {
  const path = [options.db, process.env.MDTOOL_DB].find(Boolean) ?? 'mdtool.db';
  const key = resolve(path);
  const start = () => whileOpen(path, work, settings);
  const turn = lastTurns.get(key)?.then(start, start) ?? start();
  lastTurns.set(key, turn);
  try {
    return await turn;
  } finally {
    if (lastTurns.get(key) === turn) lastTurns.delete(key);
    const notice = options.onMessage && takeDemanglerNotice();
    if (notice) options.onMessage?.(notice);
  }
}

/** Long enough for another mdtool to store the largest trace. A user who waits for findings should not wait longer. */
const FALLBACK_WAIT_MS = 30_000;

/** For what must be shown in any case. If the database fails, `work` is done again in memory, and `failure` says why. */
export async function withStoreOrMemory<T>(
  options: OperationOptions,
  work: Work<T>,
  lockWaitMs = FALLBACK_WAIT_MS,
): Promise<{ result: T; failure?: StoreError }> {
  try {
    return { result: await withStore(options, work, { lockWaitMs }) };
  } catch (failure) {
    if (!(failure instanceof StoreError)) throw failure;
    return { result: await withStore(options, work, { inMemory: true }), failure };
  }
}

/** Before any work, so that no program is run and no pipe is read for a result that cannot be stored. */
function requireSqlite(): void {
  const failure = addonFailure();
  if (!failure) return;
  const { kind, folder, cause } = failure;
  const problem = {
    missing: 'is not built: npm 12 and `--ignore-scripts` skip that step',
    'other-node': `was built for another Node than this one, ${process.version}`,
    unloadable: `cannot be loaded (${cause.message})`,
  }[kind];
  const command = shellLine(['npm', 'run', 'install', '--prefix', folder]);
  throw new UserError(`The SQLite addon ${problem}. This fetches it, or compiles it in a few minutes:\n  ${command}`, {
    cause,
  });
}

async function whileOpen<T>(path: string, work: Work<T>, settings?: StoreSettings): Promise<T> {
  requireSqlite();
  const store = new Store(path, settings);
  try {
    return await work(store);
  } catch (error) {
    throw explainFailure(error, path);
  } finally {
    store.close();
  }
}
