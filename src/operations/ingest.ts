import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { UserError } from '../base/user-error.js';
import { NotAnInput } from '../input/input.js';
import type { IngestResult } from '../model/documents.js';
import { lossOf, type Loss } from '../model/loss.js';
import { recordInput } from '../store/amend-captures.js';
import { ingestFile, isCompanion } from './shared/ingest-file.js';
import { applySymbols } from './shared/select.js';
import { withStore, type OperationOptions } from './shared/with-store.js';

const mayBeCompanion = (file: string) => Number(/\.stacks(?:\.gz)?$/.test(file));

/** Stores the captures in logs, dumps, traces, archives and folders. One bad file does not stop the others. */
export function ingest(files: string[], options: OperationOptions = {}): Promise<IngestResult> {
  return withStore(options, async (store) => {
    const result: IngestResult = { files: [], failures: [] };
    const unread: Loss[] = [];
    for (const file of files.toSorted((a, b) => mayBeCompanion(a) - mayBeCompanion(b))) {
      if (isCompanion(store, file)) continue;
      try {
        result.files.push((await ingestFile(store, file, options, files)).ingested);
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        result.failures.push({ file, message: error.message });
        if (!(error instanceof NotAnInput) && existsSync(file))
          unread.push(lossOf('skipped-file', { subject: file, detail: error.message }));
      }
    }
    // A check of the other files' captures must not pass for a check of all.
    if (result.files.length > 0) {
      await store.transaction(() => {
        for (const loss of unread) recordInput(store, resolve(loss.subject!), { losses: [loss], sequences: [] });
      });
    }
    const ids = result.files.flatMap(({ captures }) => captures.map(({ id }) => id));
    await applySymbols(store, [...new Set(ids)], options);
    return result;
  });
}
