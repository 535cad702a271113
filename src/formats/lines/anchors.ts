// Finds the lines worth reading without making strings of the others.
import { LF, NO_MATCH } from './pieces.js';

/** Any seven bytes in a row hold one aligned 32-bit word, so a search can step a word at a time. */
const ANCHOR_BYTES = 7;
const HASH_VALUES = 1 << 17;
const hashOf = (word: number) => Math.imul(word, 0x1e3779b1) >>> 15;
/** A space, a tab, and the first bytes of a no-break space, of the typographic spaces and of an HTML entity. */
const SPACE_STARTS = [' ', '\t', '\xc2', '\xe2', '&'];
const INNER_SPACES = [' ', '\t', '\xc2\xa0', '&nbsp;'];

interface Placement {
  anchor: Buffer;
  /** Where in the anchor the word stands. */
  offset: number;
}

/** Finds many short strings in one pass over bytes, at a cost that does not grow with their number. */
export class AnchorSearch {
  private readonly filter = new Uint8Array(HASH_VALUES);
  private readonly placements = new Map<number, Placement[]>();
  private readonly shortAnchors: Buffer[] = [];

  /** An anchor is ASCII. A final space stands for any white space; those within it, for one kind. */
  constructor(anchors: Iterable<string>) {
    for (const text of new Set(anchors)) {
      const spellings = text.endsWith(' ')
        ? SPACE_STARTS.map((space) => text.trimEnd() + space)
        : INNER_SPACES.map((space) => text.replaceAll(' ', space));
      for (const spelling of new Set(spellings)) this.add(Buffer.from(spelling, 'latin1'));
    }
  }

  /** The position of every anchor in `bytes`, in rising order. */
  positionsIn(bytes: Buffer): Int32Array {
    const positions: number[] = [];
    const { words, start } = alignedWords(bytes);
    for (let index = -1; (index = nextCandidate(words, index + 1, this.filter)) >= 0;) {
      const placements = this.placements.get(words[index]!);
      if (!placements) continue;
      for (const { anchor, offset } of placements) {
        const at = start + 4 * index - offset;
        if (standsAt(anchor, bytes, at)) positions.push(at);
      }
    }
    for (const anchor of this.shortAnchors) {
      const needle = anchor.length === 1 ? anchor[0]! : anchor;
      for (let at = bytes.indexOf(needle); at >= 0; at = bytes.indexOf(needle, at + 1)) positions.push(at);
    }
    return Int32Array.from(positions).sort();
  }

  private add(anchor: Buffer): void {
    if (anchor.length < ANCHOR_BYTES) {
      this.shortAnchors.push(anchor);
      return;
    }
    for (let offset = 0; offset < 4; offset++) {
      const word = new Int32Array(Uint8Array.from(anchor.subarray(offset, offset + 4)).buffer)[0]!;
      this.filter[hashOf(word)] = 1;
      this.placements.set(word, [...(this.placements.get(word) ?? []), { anchor, offset }]);
    }
  }
}

/** The aligned 32-bit words of some bytes, and the index of the byte at which they start. */
function alignedWords(bytes: Buffer): { words: Int32Array; start: number } {
  const start = -bytes.byteOffset & 3;
  if (bytes.length < start + 4) return { words: new Int32Array(0), start: 0 };
  return { words: new Int32Array(bytes.buffer, bytes.byteOffset + start, (bytes.length - start) >> 2), start };
}

function nextCandidate(words: Int32Array, from: number, filter: Uint8Array): number {
  const { length } = words;
  let index = from;
  // Nearly every word misses, so four share one branch.
  for (; index < length - 3; index += 4) {
    const pair = filter[hashOf(words[index]!)]! | filter[hashOf(words[index + 1]!)]!;
    if ((pair | filter[hashOf(words[index + 2]!)]! | filter[hashOf(words[index + 3]!)]!) !== 0) break;
  }
  for (; index < length; index++) if (filter[hashOf(words[index]!)] !== 0) return index;
  return -1;
}

function standsAt(anchor: Buffer, bytes: Buffer, at: number): boolean {
  if (at < 0 || at + anchor.length > bytes.length) return false;
  for (let index = 0; index < anchor.length; index++) if (bytes[at + index] !== anchor[index]) return false;
  return true;
}

/**
 * A record has no fixed word as long as ANCHOR_BYTES. It has a byte that is rare in logs, which the C library finds at
 * memory speed, and `holds` checks the bytes around it. The search runs backwards, and so goes by a needle's last byte.
 */
export type RecordAnchor = [needle: Buffer | number, holds: (bytes: Buffer, at: number) => boolean];

/** The position of every anchor in `bytes`, the last first. */
export function recordAnchorsIn(bytes: Buffer, anchors: RecordAnchor[]): number[] {
  const positions = [];
  for (const [needle, holds] of anchors) {
    for (let at = bytes.length; at > 0 && (at = bytes.lastIndexOf(needle, at - 1)) >= 0;) {
      if (holds(bytes, at)) positions.push(at);
    }
  }
  return positions.sort((a, b) => b - a);
}

export const code = (letter: string) => letter.charCodeAt(0);
export const isDigit = (byte = 0) => (byte ^ code('0')) < 10;
/** Any byte of a no-break or a typographic space counts. */
const isSpace = (byte = LF) => byte !== LF && (byte <= 0x20 || byte >= 0x80);

export function skipSpaces(bytes: Buffer, from: number, step: 1 | -1): number {
  let at = from;
  while (isSpace(bytes[at])) at += step;
  return at;
}

export function hasText(bytes: Buffer, at: number, text: string): boolean {
  for (let index = 0; index < text.length; index++) if (bytes[at + index] !== text.charCodeAt(index)) return false;
  return true;
}

/** The position after `word`, if it stands at `at`. */
export function after(word: Uint8Array, bytes: Uint8Array, at: number): number {
  for (let index = 0; index < word.length; index++) if (bytes[at + index] !== word[index]) return NO_MATCH;
  return at + word.length;
}
