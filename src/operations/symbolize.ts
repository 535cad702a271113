import type { SymbolCoverage, Symbolization } from '../model/symbolization.js';
import { isNamed, unnamedLibraries } from '../symbols/coverage.js';
import { nameCaptures } from './name-captures.js';
import { withStore, type OperationOptions } from './options.js';
import { selectCaptures, type CaptureReference } from './select.js';

/** Stores function, file and line for every frame that it can. With no `symbols`, from the libraries' own paths. */
export function symbolize(references: CaptureReference[] = [], options: OperationOptions = {}): Promise<Symbolization> {
  return withStore(options, async (store) => {
    const ids = await selectCaptures(store, references, { ...options, symbols: undefined });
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
