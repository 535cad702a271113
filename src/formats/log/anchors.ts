import { alignedWords } from '../../input/chunks.js';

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
