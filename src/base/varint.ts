// Whole numbers in seven-bit groups, lowest first. Doubles are allowed, since sizes and timestamps exceed 32 bits.

/** The most bytes that one number takes: `calloc` can ask for the product of two 64-bit numbers. */
export const MAX_VARINT_BYTES = 20;

/** Writes an unsigned 32-bit number and returns the position after it. */
export function putWord(bytes: Uint8Array, at: number, word: number): number {
  while (word >>> 7 !== 0) {
    bytes[at++] = word | 0x80;
    word >>>= 7;
  }
  bytes[at] = word;
  return at + 1;
}

function putLarge(bytes: Uint8Array, at: number, value: number): number {
  for (; value > 0x7fffffff; value = Math.floor(value / 128)) bytes[at++] = (value % 128) | 0x80;
  return putWord(bytes, at, value);
}

export function putNumber(bytes: Uint8Array, at: number, value: number): number {
  return value > 0x7fffffff ? putLarge(bytes, at, value) : putWord(bytes, at, value | 0);
}

export class VarintReader {
  at = 0;

  constructor(private readonly bytes: Uint8Array) {}

  /** The result has the bits that `putWord` was given, as a signed number. */
  word(): number {
    let word = 0;
    for (let shift = 0; ; shift += 7) {
      const byte = this.bytes[this.at++]!;
      word |= (byte & 0x7f) << shift;
      if ((byte & 0x80) === 0) return word;
    }
  }

  number(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.bytes[this.at++]!;
      value += (byte & 0x7f) * scale;
      if ((byte & 0x80) === 0) return value;
    }
  }
}
