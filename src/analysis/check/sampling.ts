// How far a sampled figure can be from the truth. The number of samples that some bytes get follows Poisson's law.
import type { Coverage } from './coverage.js';

const DEVIATIONS = 3;
/** Bytes that are due this many samples get none in under 1% of recordings. */
const MISSED_SAMPLES = 5;

export interface Bounds {
  leastBytes: number;
  mostBytes: number;
}

/** What the uncovered bytes can truly be. `baselineBytes` is all that a baseline allows. */
export function boundsOf(
  { uncoveredBytes, knownBytes, leaks }: Coverage,
  intervalBytes: number,
  baselineBytes: number,
): Bounds {
  const error = (bytes: number) => Math.ceil(DEVIATIONS * Math.sqrt(intervalBytes * bytes));
  // By chance, half of all stacks exceed their baseline a little, so the sum of what they exceed it by proves nothing.
  const byStack = leaks.reduce(
    (sum, leak) => sum + Math.max(0, leak.excessBytes - error(leak.bytes + (leak.baselineBytes ?? 0))),
    0,
  );
  const bytes = uncoveredBytes + knownBytes;
  const byTotal = bytes - baselineBytes - error(bytes + baselineBytes);
  const provenBytes = Math.max(byStack, byTotal);
  return {
    leastBytes: Math.max(0, Math.min(uncoveredBytes, provenBytes)),
    mostBytes: uncoveredBytes + error(bytes) + MISSED_SAMPLES * intervalBytes,
  };
}
