// Writes a result to a file, or to the stream that the caller gives.
import { createWriteStream, existsSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { UserError } from '../../base/user-error.js';
import { batched, type Pieces } from '../../reports/format.js';
import { wantsColor } from '../../reports/terminal.js';
import type { CaptureReference, OperationOptions } from './with-store.js';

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

const STDERR_FD = 2;

const codeOf = (error: unknown) => (error as NodeJS.ErrnoException).code;

/** Writes no faster than the reader reads, and stops quietly when it leaves, as `head` does. */
export async function writeStream(stream: NodeJS.WritableStream & { fd?: number }, pieces: Pieces): Promise<void> {
  try {
    await pipeline(batched(pieces), stream, { end: false });
  } catch (error) {
    // Standard error holds no result, and its failure must not change the status of `run`.
    if (codeOf(error) !== 'EPIPE' && stream.fd !== STDERR_FD) throw cannotWrite('the output', error);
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

function cannotWrite(name: string, error: unknown): unknown {
  if (!(error instanceof Error && 'syscall' in error)) return error;
  return new UserError(`Cannot write ${name}: ${CAUSES[codeOf(error) ?? ''] ?? error.message}. Name another --output.`);
}

export interface OutputOptions extends OperationOptions {
  /** A file, or `-` for standard output. Each format has its default. */
  output?: string;
}

/** A result that has been read, and is yet to be written. */
export interface Output {
  /** Null for standard output. */
  file: string | null;
  render: (color: boolean) => Pieces;
}

/** Refuses a file that the output is made from. Ask after the reading, which may have created the database. */
export function outputFile(output: string | undefined, inputs: CaptureReference[]): string | null {
  if (output === undefined || output === '-') return null;
  if (!existsSync(output) || !statSync(output).isFile()) return output;
  if (inputs.map(String).some((input) => existsSync(input) && realpathSync(input) === realpathSync(output)))
    throw new UserError(`Cannot write ${output}: this command reads it. Name another --output.`);
  return output;
}

/** Writes to the output's file, or else to `stream`. Returns the file's name. */
export async function writeOutput({ file, render }: Output, stream: NodeJS.WriteStream): Promise<string | null> {
  await (file === null ? writeStream(stream, render(wantsColor(stream))) : writeFile(file, render(false)));
  return file;
}
