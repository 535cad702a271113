// How much of one capture's memory the suppressions and the baseline leave over.
import type { BaselineCapture, CaptureCheck, UncoveredLeak } from '../model/check.js';
import type { LeakReport } from '../model/report.js';
import { bytesWithHeld } from './amounts.js';
import type { FoldedCapture } from './folded-capture.js';
import { suppressionForLeak, type Suppressor } from './suppress.js';

/** Bytes by fingerprint, referenced ones included. */
export type Allowances = Map<string, number>;

export type Coverage = Pick<
  CaptureCheck,
  'uncoveredBytes' | 'unlistedBytes' | 'suppressedBytes' | 'knownBytes' | 'leaks'
>;

type Weighed = Pick<LeakReport, 'bytes' | 'referencedBytes'>;

/** Stands among the fingerprints for what a capture counts and does not list. */
const UNLISTED = 'unlisted';
const SUMMED = ['bytes', 'blocks', 'referencedBytes', 'referencedBlocks', 'zygoteBytes'] as const;

export const unlistedBytesOf = (totalBytes: number, leaks: Weighed[]) =>
  Math.max(0, totalBytes - leaks.reduce((sum, leak) => sum + bytesWithHeld(leak), 0));

/** The most that any one capture has of each fingerprint. Captures are never added: two can hold the same blocks. */
export function allowancesOf(captures: BaselineCapture[], suppressor: Suppressor): Allowances {
  const allowances: Allowances = new Map();
  for (const { bytes, leaks } of captures) {
    const sums: Allowances = new Map([[UNLISTED, unlistedBytesOf(bytes, leaks)]]);
    // A suppressed leak must not lend its bytes to another stack with its fingerprint.
    for (const leak of leaks.filter((one) => !suppressor.ruleForLeak(one)))
      sums.set(leak.fingerprint, (sums.get(leak.fingerprint) ?? 0) + bytesWithHeld(leak));
    for (const [key, sum] of sums) allowances.set(key, Math.max(sum, allowances.get(key) ?? 0));
  }
  return allowances;
}

export function coverageOf(capture: FoldedCapture, suppressor: Suppressor, allowances: Allowances): Coverage {
  let suppressedBytes = 0;
  const byFingerprint = new Map<string, LeakReport>();
  for (const folded of capture.leaks) {
    const leak = capture.expand(folded);
    const rule = suppressor.ruleForLeak(leak);
    const total = byFingerprint.get(leak.fingerprint);
    if (rule) {
      rule.matches++;
      suppressedBytes += leak.bytes;
    } else if (total) {
      for (const field of SUMMED) total[field] += leak[field];
      total.minSize = Math.min(total.minSize, leak.minSize);
      total.maxSize = Math.max(total.maxSize, leak.maxSize);
    } else byFingerprint.set(leak.fingerprint, leak);
  }

  let knownBytes = 0;
  const leaks: UncoveredLeak[] = [];
  for (const leak of byFingerprint.values()) {
    const baselineBytes = allowances.get(leak.fingerprint) ?? null;
    const excessBytes = Math.max(0, bytesWithHeld(leak) - (baselineBytes ?? 0));
    knownBytes += Math.max(0, leak.bytes - excessBytes);
    if (baselineBytes === null || excessBytes > 0)
      leaks.push({ ...leak, baselineBytes, excessBytes, suppression: suppressionForLeak(leak) });
  }
  leaks.sort((a, b) => b.excessBytes - a.excessBytes);

  const { bytes } = capture.head;
  const unlistedBytes = Math.max(0, unlistedBytesOf(bytes, capture.leaks) - (allowances.get(UNLISTED) ?? 0));
  const excessBytes = leaks.reduce((sum, leak) => sum + leak.excessBytes, unlistedBytes);
  // Leaks can reference the same blocks, or each other, and the capture's total counts each block once.
  const uncoveredBytes = Math.min(excessBytes, Math.max(0, bytes - suppressedBytes - knownBytes));
  return { uncoveredBytes, unlistedBytes, suppressedBytes, knownBytes, leaks };
}
