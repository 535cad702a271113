import { existsSync } from 'node:fs';
import type { CaptureId } from '../../model/capture.js';
import type { InputRecord } from '../../model/documents.js';
import { lossOf } from '../../model/loss.js';
import type { Store } from '../../store/store.js';
import type { CaptureReference, OperationOptions } from './with-store.js';

/**
 * The captures that the references name, in order and each once. With no references, all captures.
 * `named` are all inputs of the command, for one that selects them one by one.
 */
export async function selectCaptures(
  store: Store,
  references: CaptureReference[],
  options: OperationOptions,
  named = references,
): Promise<CaptureId[]> {
  const { ids } = await resolveReferences(store, references, options, named);
  await applySymbols(store, ids, options);
  return ids;
}

/** Also gives a record of each file that was named. */
export async function resolveReferences(
  store: Store,
  references: CaptureReference[],
  options: OperationOptions,
  named = references,
): Promise<{ ids: CaptureId[]; files: InputRecord[] }> {
  const files: InputRecord[] = [];
  if (references.length === 0) {
    if (!store.exists) options.onMessage?.(`There is no database ${store.path} yet. \`mdtool ingest FILE\` makes one.`);
    return { ids: store.listCaptures().map(({ id }) => id), files };
  }
  const ids: CaptureId[] = [];
  for (const reference of references) {
    if (isId(store, reference)) {
      ids.push(store.describeCapture(Number(reference)).id);
      continue;
    }
    const { ingestFile, isCompanion } = await import('./ingest-file.js');
    const file = String(reference);
    const { ingested, record } = await ingestFile(store, file, options, named);
    for (const note of ingested.notes) options.onMessage?.(note);
    for (const { id } of ingested.captures) ids.push(id);
    if (ingested.captures.length === 0 && !isCompanion(store, file))
      record.losses.push(lossOf('no-captures', { subject: file }));
    files.push(record);
  }
  return { ids: [...new Set(ids)], files };
}

/** A number is an id, unless only a file has that name. */
function isId(store: Store, reference: CaptureReference): boolean {
  if (typeof reference === 'number') return true;
  return /^\d+$/.test(reference) && (store.hasCapture(Number(reference)) || !existsSync(reference));
}

/** Names the captures' frames, if the options have symbols. */
export async function applySymbols(store: Store, ids: CaptureId[], options: OperationOptions): Promise<void> {
  if (!options.symbols?.length) return;
  const { nameCaptures } = await import('./name-captures.js');
  await nameCaptures(store, ids, options);
}
