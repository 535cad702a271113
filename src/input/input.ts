// A stream of bytes for a format to read, and the packed bytes that it comes from.
import { existsSync } from 'node:fs';
import { UserError } from '../base/user-error.js';
import type { Loss } from '../model/loss.js';
import type { SeekableFile } from './chunks.js';
import type { Budget } from './limits.js';

/** A file, standard input, or a member of an archive. */
export interface Input {
  /** For messages and for a capture's `source`. */
  name: string;
  /** The regular file that holds this input and no other, if there is one. */
  path?: string | undefined;
  /** A pipe, whose writer may take its time. */
  isLive?: boolean | undefined;
  /** All of it from the first byte, split anywhere. It can be read once. */
  chunks: AsyncIterable<Buffer>;
  /** The reader promises to keep no part of a chunk once it asks for the next. Fresh memory is slow to touch. */
  allowReuse?: (() => void) | undefined;
}

/** Unpacked, and not decoded. */
export interface ByteInput extends Input {
  /** Up to 64 KiB. A live pipe that is slow gives fewer, but at least 4 unless it ends. */
  start: Buffer;
  /** How many layers of gzip and zip were around it. */
  layers: number;
  /** Turns it down: an error for a file that the user named, and a note for a member of a folder or an archive. */
  refuse(problem: Problem): void;
  isRefused: boolean;
  /** Set by a format that can tell. An interrupt has then cut nothing off. */
  endsBetweenRecords: boolean;
  /** Once `chunks` has ended: set if the input was interrupted, or the compressed data around it cut off or corrupt. */
  readonly damage: Loss | null;
  context: Context;
}

/** The file that is named like this input's file, plus `suffix`. Either may have been compressed since. */
export function fileBeside({ path }: Input, suffix: string): string | undefined {
  if (path === undefined) return undefined;
  const unpacked = path.replace(/\.gz$/, '');
  return [path + suffix, unpacked + suffix, `${unpacked}${suffix}.gz`].find((name) => existsSync(name));
}

/** Why a file is of no use, completing the sentence "It …". Unless it is marked, the file could hold findings. */
export type Problem = string | { holdsNoFindings: string };

export const remarkOf = (problem: Problem) => (typeof problem === 'string' ? problem : problem.holdsNoFindings);

/** The user named something that is no input at all, so nothing went unread. */
export class NotAnInput extends UserError {}

/** What all the layers and members of one file share. A remark completes the sentence "It …". */
export interface Context {
  budget: Budget;
  encoding?: string | undefined;
  /** Ends a live pipe early. */
  signal?: AbortSignal | undefined;
  /** A member of a folder or an archive need not be usable. */
  skip: (name: string, problem: Problem) => void;
  note: (name: string, remark: string) => void;
}

/** Bytes of a kind that is not yet known. */
export interface Packed {
  name: string;
  path?: string;
  chunks: AsyncIterable<Buffer>;
  /** Set where `chunks` are the whole of this file. */
  file?: SeekableFile;
  /** A pipe, whose writer may take its time. */
  isLive: boolean;
  layers: number;
  /** Shared with the layer that unpacks `chunks`. With a `cause`, any damage means that no byte can be trusted. */
  damage: { loss: Loss | null; cause?: string | undefined };
  refuse: (problem: Problem) => void;
  context: Context;
}

/** For a file that the user named, a problem is an error. Only members of a folder or an archive are skipped. */
export function refusing(name: string) {
  return (problem: Problem): never => {
    throw new (typeof problem === 'string' ? UserError : NotAnInput)(`${name} ${remarkOf(problem)}`);
  };
}
