export const NEWLINE = 0x0a;

/** The aligned 32-bit words of some bytes, and the index of the byte at which they start. */
export function alignedWords(bytes: Buffer): { words: Int32Array; start: number } {
  const start = -bytes.byteOffset & 3;
  if (bytes.length < start + 4) return { words: new Int32Array(0), start: 0 };
  return { words: new Int32Array(bytes.buffer, bytes.byteOffset + start, (bytes.length - start) >> 2), start };
}

/** Four bytes at a time, which is several times faster than a search for each. */
export function countNewlines(bytes: Buffer): number {
  const { words, start } = alignedWords(bytes);
  let count = 0;
  // Each byte of a sum counts for its own lane, and must stay below 128.
  for (let from = 0; from < words.length; from += 127) {
    const lanes = sumNewlineLanes(words, from, Math.min(from + 127, words.length));
    count += (lanes & 0xff) + ((lanes >> 8) & 0xff) + ((lanes >> 16) & 0xff) + (lanes >> 24);
  }
  for (let at = 0; at < start; at++) if (bytes[at] === NEWLINE) count++;
  for (let at = start + 4 * words.length; at < bytes.length; at++) if (bytes[at] === NEWLINE) count++;
  return count;
}

function sumNewlineLanes(words: Int32Array, from: number, to: number): number {
  let lanes = 0;
  for (let index = from; index < to; index++) {
    const word = words[index]! ^ 0x0a0a0a0a;
    // The top bit of a byte ends up clear only if the whole byte is zero.
    lanes = (lanes + ((~(((word & 0x7f7f7f7f) + 0x7f7f7f7f) | word) >>> 7) & 0x01010101)) | 0;
  }
  return lanes;
}
