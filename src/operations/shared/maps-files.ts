// Finds the maps files among the inputs of one command.
import { statusOf } from '../../base/disk.js';
import { UserError } from '../../base/user-error.js';
import { readMapsFile, type MapsFile } from '../../formats/maps.js';
import { openTexts } from '../../input/open.js';
import type { Store } from '../../store/store.js';
import type { CaptureReference, OperationOptions } from './with-store.js';

const found = new WeakMap<CaptureReference[], Promise<MapsFile[]>>();

/** A pipe can be read only once, so it is never searched. */
function canReadAgain(reference: CaptureReference): boolean {
  if (typeof reference === 'number' || reference === '-') return false;
  // With no status it is an id, or ingesting it says what is wrong.
  const status = statusOf(reference);
  return status !== undefined && (status.isFile() || status.isDirectory());
}

/** For each text in a file, a folder or an archive: its mappings, or null if it is no maps file. */
async function* textsOf(store: Store, reference: CaptureReference, { encoding }: OperationOptions) {
  if (!canReadAgain(reference)) return;
  let hasSkipped = false as boolean;
  const onSkipped = () => (hasSkipped = true);
  try {
    for await (const [text] of openTexts(String(reference), { encoding, database: store.path, onSkipped }))
      yield await readMapsFile(text);
  } catch (error) {
    // Ingesting the same input reports this.
    if (!(error instanceof UserError)) throw error;
    hasSkipped = true;
  }
  if (hasSkipped) yield null;
}

/** The inputs are searched once, and only when a dump turns out to need it. */
export function mapsFilesAmong(store: Store, references: CaptureReference[], options: OperationOptions) {
  const search = async () => {
    const files: MapsFile[] = [];
    for (const reference of references)
      for await (const file of textsOf(store, reference, options)) if (file) files.push(file);
    return files;
  };
  if (!found.has(references)) found.set(references, search());
  return found.get(references)!;
}

/** For a command that expects a capture of each input. Maps files by themselves stay, so that it can say what they are. */
export async function withoutMapsFiles(store: Store, references: CaptureReference[], options: OperationOptions) {
  if (references.length < 2) return references;
  const others: CaptureReference[] = [];
  for (const reference of references) {
    let isMaps = false;
    for await (const file of textsOf(store, reference, options)) if (!(isMaps = file !== null)) break;
    if (!isMaps) others.push(reference);
  }
  return others.length > 0 ? others : references;
}
