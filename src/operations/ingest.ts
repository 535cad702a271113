import { resolve } from 'node:path';
import { UnusableSource } from '../formats/format.js';
import { formatOf } from '../formats/index.js';
import { openSources } from '../input/open.js';
import type { CaptureId } from '../model/capture.js';
import type { IngestedCapture, IngestedFile, IngestResult } from '../model/ingest-result.js';
import { UserError } from '../model/user-error.js';
import type { Store } from '../store/store.js';
import { traceSink } from './ingest-trace.js';
import { Intake } from './intake.js';
import { mapsFilesAmong } from './maps-files.js';
import { applySymbols, withStore, type OperationOptions } from './options.js';
import type { CaptureReference } from './select.js';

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
        result.files.push(await ingestFile(store, file, options, files));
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

/** Stores all of a file's captures, or none. `named` are all inputs of the command. */
export function ingestFile(
  store: Store,
  file: string,
  options: OperationOptions,
  named: CaptureReference[] = [file],
): Promise<IngestedFile> {
  // A database that will be refused is refused before the input is read.
  if (store.exists) store.hasCapture(0);
  return store.transaction(async () => {
    const notes: string[] = [];
    const whyNothing: string[] = [];
    const whyForeign: string[] = [];
    const captures = new Map<CaptureId, IngestedCapture>();
    let lines = 0;
    let unusable: UnusableSource | undefined;
    const sources = openSources(file, {
      signal: options.signal,
      encoding: options.encoding,
      database: store.path,
      onNote: (text) => notes.push(text),
      onProgress: (doneBytes, totalBytes) => options.onProgress?.(file, doneBytes, totalBytes),
      onSkipped: (name, reason) => notes.push(`Skipped ${name}: ${reason}`),
    });
    for await (const source of sources) {
      if (isCompanion(store, source.path)) continue;
      const intake = new Intake(store, source, options.signal);
      if (source.isLive) options.onPipe?.(true);
      try {
        const read = await formatOf(source.head).read(source, {
          capture: (capture) => {
            intake.add(capture);
          },
          trace: (stacks) => traceSink(intake, stacks),
          alsoRead: (path) => companions.set(store, (companions.get(store) ?? new Set<string>()).add(resolve(path))),
          note: (text) => notes.push(text),
          mapsFiles: () => mapsFilesAmong(store, named, options),
          whyNothing: (text, isForeign) => (isForeign ? whyForeign : whyNothing).push(text),
          sighting: source.isLive ? options.onSighting : undefined,
        });
        lines += read.lines;
        for (const { id, isNew } of intake.finish())
          if (!captures.has(id)) captures.set(id, { ...store.describeCapture(id), isNew });
      } catch (error) {
        if (!(error instanceof UnusableSource)) throw error;
        unusable ??= error;
        notes.push(error.message);
      } finally {
        intake.close();
        if (source.isLive) options.onPipe?.(false);
      }
      if (source.damage) notes.push(`${source.name}: ${source.damage}`);
    }
    if (unusable && captures.size === 0) throw unusable;
    // Even with nothing to store, a later report should find a database.
    if (!store.exists) store.beginWriting();
    if (captures.size === 0) notes.push(...(whyNothing.length > 0 ? whyNothing : whyForeign));
    return { file, lines, captures: [...captures.values()], notes: [...new Set(notes)] };
  });
}
