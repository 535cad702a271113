// Writes a result to standard output or to a file.
import { createWriteStream, existsSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { UserError } from '../../base/user-error.js';
import { batched, type Pieces } from '../../reports/format.js';
import { wantsColor } from '../../reports/terminal.js';
import type { Store } from '../../store/store.js';
import { withStore, type CaptureReference, type OperationOptions } from './with-store.js';

const CAUSES: Record<string, string> = {
  ENOENT: 'its folder does not exist',
  ENOTDIR: 'a part of its path is not a folder',
  EISDIR: 'it is a folder',
  EACCES: 'permission denied',
  EROFS: 'the file system is read-only',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EFBIG: 'it exceeds the limit on the size of a file',
};

const codeOf = (error: unknown) => (error as NodeJS.ErrnoException).code;

/** Writes no faster than the reader reads, and stops quietly when it leaves, as `head` does. */
export async function writeStream(stream: NodeJS.WritableStream, pieces: Pieces): Promise<void> {
  try {
    await pipeline(batched(pieces), stream, { end: false });
  } catch (error) {
    // Standard error holds no result, and its failure must not change the status of `run`.
    if (codeOf(error) !== 'EPIPE' && stream !== process.stderr) throw cannotWrite('the output', error);
  }
}

/** Replaces a file by rename, so that it is never seen half written and survives a failure. */
export async function writeFile(file: string, pieces: Pieces): Promise<void> {
  const writeTo = (target: string, mode?: number) => pipeline(batched(pieces), createWriteStream(target, { mode }));
  try {
    const old = statSync(file, { throwIfNoEntry: false });
    // A rename would replace a device or a pipe, and not write to it.
    if (old && !old.isFile()) {
      await writeTo(file);
      return;
    }
    const target = old ? realpathSync(file) : file;
    const draft = `${target}.${process.pid}.tmp`;
    try {
      await writeTo(draft, old?.mode);
      renameSync(draft, target);
    } finally {
      rmSync(draft, { force: true });
    }
  } catch (error) {
    throw cannotWrite(file, error);
  }
}

/** Refuses an output that would destroy one of the files that it is made from. */
function refuseToOverwrite(file: string, inputs: string[]): void {
  if (!existsSync(file) || !statSync(file).isFile()) return;
  const input = inputs.find((path) => existsSync(path) && realpathSync(path) === realpathSync(file));
  if (input !== undefined) throw new UserError(`Cannot write ${file}: this command reads it. Name another --output.`);
}

function cannotWrite(name: string, error: unknown): unknown {
  if (!(error instanceof Error && 'syscall' in error)) return error;
  return new UserError(`Cannot write ${name}: ${CAUSES[codeOf(error) ?? ''] ?? error.message}. Name another --output.`);
}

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
    // Checked after the read, which may have created the database.
    if (file !== null) refuseToOverwrite(file, [store.path, ...references.map(String)]);
    return result;
  });
  options.onOutput?.();
  await (file === null ? writeStream(process.stdout, pieces) : writeFile(file, pieces));
  return file;
}
