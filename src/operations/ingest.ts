import { resolve } from 'node:path';
import { formatOf } from '../formats/index.js';
import { openSources } from '../input/open.js';
import type { Source } from '../input/source.js';
import type { Capture, CaptureId } from '../model/capture.js';
import type { IngestedFile, IngestResult } from '../model/ingest-result.js';
import { UserError } from '../model/user-error.js';
import type { Store } from '../store/store.js';
import { traceSink } from './ingest-trace.js';
import { applySymbols, withStore, type OperationOptions } from './options.js';

/** The files that an operation has read as a part of another. A folder or a glob names them too. */
const companions = new WeakMap<Store, Set<string>>();

const isCompanion = (store: Store, path?: string) => path !== undefined && companions.get(store)?.has(resolve(path));
const mayBeCompanion = (file: string) => Number(/\.stacks(?:\.gz)?$/.test(file));

/** Stores the captures in logs, dumps, traces, archives and folders. One bad file does not stop the others. */
export function ingest(files: string[], options: OperationOptions = {}): Promise<IngestResult> {
  return withStore(options, async (store) => {
    const result: IngestResult = { files: [], failures: [] };
    for (const file of files.toSorted((a, b) => mayBeCompanion(a) - mayBeCompanion(b))) {
      if (isCompanion(store, file)) continue;
      try {
        result.files.push(await ingestFile(store, file, options));
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        result.failures.push({ file, message: error.message });
      }
    }
    const ids = result.files.flatMap(({ captures }) => captures.map(({ id }) => id));
    await applySymbols(store, [...new Set(ids)], options);
    return result;
  });
}

/** Stores all of a file's captures, or none. */
export function ingestFile(store: Store, file: string, options: OperationOptions): Promise<IngestedFile> {
  // A database that will be refused is refused before the input is read.
  if (store.exists) store.hasCapture(0);
  return store.transaction(async () => {
    const result: IngestedFile = { file, lines: 0, captures: [], notes: [] };
    const sourceNotes: string[] = [];
    const sources = openSources(file, {
      onProgress: (doneBytes, totalBytes) => options.onProgress?.(file, doneBytes, totalBytes),
      onSkipped: (name, reason) => result.notes.push(`Skipped ${name}: ${reason}`),
    });
    for await (const source of sources) {
      if (isCompanion(store, source.path)) continue;
      const add = captureAdder(store, source, ({ id, isNew }) => {
        if (result.captures.every((capture) => capture.id !== id)) {
          result.captures.push({ ...store.describeCapture(id), isNew });
        }
      });
      const { lines } = await formatOf(source.head).read(source, {
        capture: add,
        trace: (stacks) => traceSink(store, add, stacks),
        alsoRead: (path) => companions.set(store, (companions.get(store) ?? new Set<string>()).add(resolve(path))),
        note: (text) => sourceNotes.push(text),
      });
      result.lines += lines;
      if (source.damage) result.notes.push(`${source.name}: ${source.damage}`);
    }
    result.notes.push(...new Set(sourceNotes));
    // Even with nothing to store, a later report should find a database.
    if (!store.exists) store.beginWriting();
    return result;
  });
}

interface Added {
  id: CaptureId;
  isNew: boolean;
}

function captureAdder(store: Store, source: Source, onAdded: (added: Added) => void): (capture: Capture) => Added {
  const repeats = new Map<string, number>();
  return (capture) => {
    // Two equal dumps in one file are two captures, and still the same two when the file comes again.
    const repeat = repeats.get(capture.digest) ?? 0;
    repeats.set(capture.digest, repeat + 1);
    const added = store.addCapture({
      ...capture,
      digest: repeat === 0 ? capture.digest : `${capture.digest}-${repeat}`,
      ...(source.damage && { partial: true, warnings: [...capture.warnings, source.damage] }),
    });
    onAdded(added);
    return added;
  };
}
