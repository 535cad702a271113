import type { SymbolCoverage, Symbolization } from '../model/documents.js';
import { isNamed, unnamedLibraries } from '../symbols/mapped-library.js';
import { nameCaptures } from './shared/name-captures.js';
import { selectCaptures } from './shared/select.js';
import { withStore, type CaptureReference, type OperationOptions } from './shared/with-store.js';

/** Stores function, file and line for every frame that it can. With no `symbols`, from the libraries' own paths. */
export function symbolize(references: CaptureReference[] = [], options: OperationOptions = {}): Promise<Symbolization> {
  return withStore(options, async (store) => {
    const { ids } = await selectCaptures(store, references, { ...options, symbols: undefined });
    const captures: SymbolCoverage[] = [];
    const outcome = await nameCaptures(store, ids, options, ({ id, source }, sites) => {
      const named = sites.filter(isNamed).length;
      const withLines = sites.filter(({ frames }) => frames?.some(({ line }) => line !== null)).length;
      const unnamed = named === sites.length ? [] : unnamedLibraries(sites, store.loadBlocks(id));
      captures.push({ id, source, addresses: sites.length, named, withLines, unnamed });
    });
    return { captures, ...outcome };
  });
}
