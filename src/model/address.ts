/** Lower-case hex with `0x` and no padding. A string, since real pointers exceed 2^53. */
export type Address = `0x${string}`;

export function addressOf(value: bigint | number): Address {
  return `0x${value.toString(16)}`;
}

/** Normalizes hex digits as a capture spells them: in either case, padded or not, with or without `0x`. */
export function parseAddress(hex: string): Address {
  return `0x${hex.toLowerCase().replace(/^(?:0x)?0*(?=.)/, '')}`;
}
