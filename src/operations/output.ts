import type { Pieces } from '../reports/report-format.js';
import { wantsColor } from '../reports/terminal.js';
import type { Store } from '../store/store.js';
import { withStore, type OperationOptions } from './options.js';
import type { CaptureReference } from './select.js';
import { refuseToOverwrite, writeFile, writeStream } from './write-file.js';

export interface OutputOptions extends OperationOptions {
  /** A file, or `-` for standard output. Each format has its default. */
  output?: string;
  /** Called once the input is read and before anything is written, to take a progress bar down. */
  onOutput?: () => void;
}

/** Writes what `read` gives, after the store is closed. Returns the file's name, or null for standard output. */
export async function writeOutput(
  references: CaptureReference[],
  options: OutputOptions,
  read: (store: Store, color: boolean) => Promise<Pieces>,
): Promise<string | null> {
  const file = options.output === undefined || options.output === '-' ? null : options.output;
  const pieces = await withStore(options, async (store) => {
    const result = await read(store, file === null && wantsColor(process.stdout, process.env));
    // Only now, since ingesting may have made the database.
    if (file !== null) refuseToOverwrite(file, [store.path, ...references.map(String)]);
    return result;
  });
  options.onOutput?.();
  await (file === null ? writeStream(process.stdout, pieces) : writeFile(file, pieces));
  return file;
}
