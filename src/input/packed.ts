import { UserError } from '../model/user-error.js';
import type { SeekableFile } from './file-chunks.js';
import type { Budget } from './limits.js';

/** What all the layers and members of one file share. A remark completes the sentence "It …". */
export interface Context {
  budget: Budget;
  encoding?: string | undefined;
  /** Ends a live pipe early. */
  signal?: AbortSignal | undefined;
  /** A member of a folder or an archive need not be usable. */
  skip: (name: string, remark: string) => void;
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
  /** Shared with the layer that unpacks `chunks`. With a `cause`, any damage means that no text can be trusted. */
  damage: { sentence: string | null; cause?: string | undefined };
  /** Says why these bytes are of no use, completing the sentence "It …". */
  refuse: (problem: string) => void;
  context: Context;
}

/** What the user named must be usable. */
export function refusing(name: string) {
  return (problem: string): never => {
    throw new UserError(`${name} ${problem}`);
  };
}
