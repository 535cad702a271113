import type { CaptureId } from '../model/capture.js';
import { explainFailure } from '../store/failures.js';
import { Store } from '../store/store.js';

/** What every operation takes. */
export interface OperationOptions {
  /** The database file. By default `MDTOOL_DB`, else `mdtool.db` in the current folder. */
  db?: string;
  /** Binaries, folders, APKs and zips to name the selected captures' frames from. The names are stored. */
  symbols?: string[];
  /** Called as a file is read. The total is null for a pipe. */
  onProgress?: (file: string, doneBytes: number, totalBytes: number | null) => void;
  /** Called with a sentence that the user should see, and that is no part of the result. */
  onMessage?: (text: string) => void;
}

/** Runs `work` on the database that the options name, and closes it. */
export async function withStore<T>(options: OperationOptions, work: (store: Store) => Promise<T> | T): Promise<T> {
  const path = [options.db, process.env.MDTOOL_DB].find(Boolean) ?? 'mdtool.db';
  const store = new Store(path);
  try {
    return await work(store);
  } catch (error) {
    throw explainFailure(error, path);
  } finally {
    store.close();
  }
}

/** Names the captures' frames, if the options have symbols. */
export async function applySymbols(store: Store, ids: CaptureId[], options: OperationOptions): Promise<void> {
  if (!options.symbols?.length) return;
  const { nameCaptures } = await import('./name-captures.js');
  await nameCaptures(store, ids, options);
}
