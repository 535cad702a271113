import type { Loss } from '../model/loss.js';
import { UserError } from '../model/user-error.js';
import type { SeekableFile } from './file-chunks.js';
import type { Budget } from './limits.js';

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
  /** Shared with the layer that unpacks `chunks`. With a `cause`, any damage means that no text can be trusted. */
  damage: { loss: Loss | null; cause?: string | undefined };
  refuse: (problem: Problem) => void;
  context: Context;
}

/** What the user named must be usable. */
export function refusing(name: string) {
  return (problem: Problem): never => {
    throw new (typeof problem === 'string' ? UserError : NotAnInput)(`${name} ${remarkOf(problem)}`);
  };
}
