// From what the user names to stored captures, and to what a verdict on them must know besides.
import { existsSync } from 'node:fs';
import type { Context } from '../../analysis/verdict.js';
import type { CaptureId } from '../../model/capture.js';
import { lossOf } from '../../model/loss.js';
import { readInputs } from '../../store/amend-captures.js';
import type { Store } from '../../store/store.js';
import type { ReadFile } from './ingest-file.js';
import type { CaptureReference, OperationOptions } from './with-store.js';

export interface Selection extends Context {
  /** In order, and each once. */
  ids: CaptureId[];
}

export function storedContext(store: Store): Context {
  const inputs = readInputs(store);
  return {
    processes: store.listProcesses(),
    losses: inputs.flatMap(({ losses }) => losses),
    sequences: inputs.flatMap(({ sequences }) => sequences),
  };
}

/** A file is judged by what it holds, whatever was read before. */
export function selectionOf(store: Store, ids: CaptureId[], files: Omit<ReadFile, 'ingested'>[]): Selection {
  const processIds = ids.map((id) => store.describeCapture(id).processId);
  return {
    ids: [...new Set(ids)],
    processes: store.listProcesses(processIds.concat(files.flatMap((file) => file.processIds))),
    losses: files.flatMap(({ record }) => record.losses),
    sequences: files.flatMap(({ record }) => record.sequences),
  };
}

/**
 * The captures that the references name, with their frames named if the options have symbols. With no references, all
 * captures. `named` are all inputs of the command, for one that selects them one by one.
 */
export async function selectCaptures(
  store: Store,
  references: CaptureReference[],
  options: OperationOptions,
  named = references,
): Promise<Selection> {
  const selection = await resolveReferences(store, references, options, named);
  await applySymbols(store, selection.ids, options);
  return selection;
}

async function resolveReferences(
  store: Store,
  references: CaptureReference[],
  options: OperationOptions,
  named = references,
): Promise<Selection> {
  if (references.length === 0) {
    if (!store.exists) options.onMessage?.(`There is no database ${store.path} yet. \`mdtool ingest FILE\` makes one.`);
    return { ids: store.listCaptures().map(({ id }) => id), ...storedContext(store) };
  }
  const ids: CaptureId[] = [];
  const files: ReadFile[] = [];
  for (const reference of references) {
    if (isId(store, reference)) {
      ids.push(store.describeCapture(Number(reference)).id);
      continue;
    }
    const { ingestFile, isCompanion } = await import('./ingest-file.js');
    const file = String(reference);
    const read = await ingestFile(store, file, options, named);
    const { captures, notes } = read.ingested;
    for (const note of notes) options.onMessage?.(note);
    for (const { id } of captures) ids.push(id);
    if (captures.length === 0 && !isCompanion(store, file))
      read.record.losses.push(lossOf('no-captures', { subject: file }));
    files.push(read);
  }
  const selection = selectionOf(store, ids, files);
  if (files.length === references.length) return selection;
  // Stored captures go by the order of all that is stored.
  return { ...selection, sequences: selection.sequences.concat(readInputs(store).flatMap((input) => input.sequences)) };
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
