import type { Loss } from '../model/loss.js';

/** One stream of text: a file, standard input, or a member of an archive, unpacked and decoded. */
export interface Source {
  /** For messages and for a capture's `source`. */
  name: string;
  /** The regular file that holds this text and no other, if there is one. */
  path?: string | undefined;
  /** A pipe, whose writer may take its time. */
  isLive?: boolean;
  /** The start of the text, for recognizing its format: up to 64 KiB, or what a live pipe has given so far. */
  head: string;
  /** The whole text as UTF-8, the head included, split anywhere. It can be read once. */
  chunks: AsyncIterable<Buffer>;
  /** The reader promises to keep no part of a chunk once it asks for the next. Fresh memory is slow to touch. */
  allowReuse?: () => void;
  /** Once `chunks` has ended: set if the text was interrupted, or the compressed data around it cut off or corrupt. */
  readonly damage: Loss | null;
}
