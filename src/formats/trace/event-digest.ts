import { CALLOC, MEMALIGN, REALLOC, type TraceEvents } from '../../model/trace.js';

/** Two polynomials in the events' hashes. The digests of two runs give that of both, wherever the text was cut. */
export type EventDigest = readonly [number, number];

const BASES = [0x9e3779b1 | 0, 0x2c1b3c6d] as const;

function mixed(hash: number, word: number, factor: number): number {
  const product = Math.imul(hash ^ word, factor);
  return product ^ (product >>> 15);
}

export function digestOf(events: TraceEvents): EventDigest {
  const { count, kind, thread, high, low, oldHigh, oldLow } = events;
  const [size, argument, start, end] = [events.size, events.argument, events.startNs, events.endNs].map(
    ({ buffer, byteOffset, length }) => new Int32Array(buffer, byteOffset, 2 * length),
  ) as [Int32Array, Int32Array, Int32Array, Int32Array];
  const sums = new Int32Array(2);
  const [firstBase, secondBase] = BASES;
  for (let i = 0; i < count; i++) {
    const call = kind[i]!;
    let a = mixed(call + 1, thread[i]! << 3, 0x85ebca6b);
    let b = mixed(high[i]!, 0x51ed270b, 0xc2b2ae35);
    a = mixed(a, low[i]!, 0x27d4eb2f);
    b = mixed(mixed(b, start[2 * i]!, 0x165667b1), start[2 * i + 1]!, 0x85ebca6b);
    a = mixed(mixed(a, end[2 * i]!, 0xc2b2ae35), end[2 * i + 1]!, 0x165667b1);
    if (call <= REALLOC) {
      b = mixed(mixed(b, size[2 * i]!, 0x27d4eb2f), size[2 * i + 1]!, 0xc2b2ae35);
      if (call === REALLOC) b = mixed(mixed(b, oldHigh[i]!, 0x85ebca6b), oldLow[i]!, 0x165667b1);
      else if (call === CALLOC || call === MEMALIGN)
        b = mixed(mixed(b, argument[2 * i]!, 0x85ebca6b), argument[2 * i + 1]!, 0x165667b1);
    }
    a = mixed(a, b, 0x7feb352d);
    sums[0] = Math.imul(sums[0]!, firstBase) + a;
    sums[1] = Math.imul(sums[1]!, secondBase) + mixed(b, a, 0x846ca68b);
  }
  return [sums[0]!, sums[1]!];
}

function power(base: number, exponent: number): number {
  if (exponent === 0) return 1;
  return Math.imul(power(Math.imul(base, base), exponent >>> 1), exponent & 1 ? base : 1);
}

/** The digest of the events of `first` followed by `count` more. */
export function joined(first: EventDigest, second: EventDigest, count: number): EventDigest {
  const lane = (index: 0 | 1) => (Math.imul(first[index], power(BASES[index], count)) + second[index]) | 0;
  return [lane(0), lane(1)];
}
