// How much of one capture's memory the suppressions and the baseline leave over.
import { getOrAdd } from '../../base/collections.js';
import type { BaselineCapture, CaptureCheck, UncoveredLeak } from '../../model/check.js';
import type { LeakReport } from '../../model/report.js';
import type { Fingerprinter } from '../stacks/fingerprint.js';
import { bytesWithHeld, sumByFingerprint } from '../stacks/fold.js';
import type { FoldedCapture } from '../stacks/folded-capture.js';
import { suppressionForLeak, type Suppressor } from './suppress.js';

/**
 * Bytes by fingerprint, referenced ones included. A baseline's frames do not say which addresses are absolute, so they
 * are read as those of the capture that is judged.
 */
type Allowances = (fingerprinter: Fingerprinter) => Map<string, number>;

export type Coverage = Pick<
  CaptureCheck,
  'uncoveredBytes' | 'unlistedBytes' | 'suppressedBytes' | 'knownBytes' | 'leaks'
>;

type Weighed = Pick<LeakReport, 'bytes' | 'referencedBytes'>;

/** Stands among the fingerprints for what a capture counts and does not list. */
const UNLISTED = 'unlisted';

export const unlistedBytesOf = (totalBytes: number, leaks: Weighed[]) =>
  Math.max(0, totalBytes - leaks.reduce((sum, leak) => sum + bytesWithHeld(leak), 0));

/** The most that any one capture has of each call path. Captures are never added: two can hold the same blocks. */
function mostBytes(captures: BaselineCapture[], suppressor: Suppressor, fingerprinter: Fingerprinter) {
  const most = new Map<string, number>();
  for (const { bytes, leaks } of captures) {
    const sums = new Map([[UNLISTED, unlistedBytesOf(bytes, leaks)]]);
    // A suppressed leak must not lend its bytes to another stack with its fingerprint.
    for (const leak of leaks.filter((one) => !suppressor.ruleForLeak(one))) {
      const fingerprint = fingerprinter.ofLeak(leak, leak.frames);
      sums.set(fingerprint, (sums.get(fingerprint) ?? 0) + bytesWithHeld(leak));
    }
    for (const [fingerprint, sum] of sums) most.set(fingerprint, Math.max(sum, most.get(fingerprint) ?? 0));
  }
  return most;
}

export function allowancesOf(captures: BaselineCapture[], suppressor: Suppressor): Allowances {
  const known = new Map<string, Map<string, number>>();
  return (fingerprinter) =>
    getOrAdd(known, fingerprinter.unmapped.join('/'), () => mostBytes(captures, suppressor, fingerprinter));
}

export function coverageOf(capture: FoldedCapture, suppressor: Suppressor, allowances: Allowances): Coverage {
  let suppressedBytes = 0;
  const unsuppressed = capture.leaks.filter(({ stack, type, bytes, startUp }) => {
    const rule = suppressor.ruleForLeak({ frames: capture.frames.ofStack(stack), type });
    if (!rule) return !startUp;
    rule.matches++;
    suppressedBytes += bytes;
    return false;
  });

  const allowed = allowances(capture.fingerprinter);
  let knownBytes = 0;
  const leaks: UncoveredLeak[] = [];
  for (const [fingerprint, leak] of sumByFingerprint(unsuppressed, (one) => capture.fingerprintOf(one))) {
    const baselineBytes = allowed.get(fingerprint) ?? null;
    const excessBytes = Math.max(0, bytesWithHeld(leak) - (baselineBytes ?? 0));
    knownBytes += Math.max(0, leak.bytes - excessBytes);
    if (baselineBytes !== null && excessBytes === 0) continue;
    const uncovered = capture.expand(leak);
    leaks.push({ ...uncovered, baselineBytes, excessBytes, suppression: suppressionForLeak(uncovered) });
  }
  leaks.sort((a, b) => b.excessBytes - a.excessBytes);

  const { bytes } = capture.head;
  const unlistedBytes = Math.max(0, unlistedBytesOf(bytes, capture.leaks) - (allowed.get(UNLISTED) ?? 0));
  const excessBytes = leaks.reduce((sum, leak) => sum + leak.excessBytes, unlistedBytes);
  // Leaks can reference the same blocks, or each other, and the capture's total counts each block once.
  const uncoveredBytes = Math.min(excessBytes, Math.max(0, bytes - suppressedBytes - knownBytes));
  return { uncoveredBytes, unlistedBytes, suppressedBytes, knownBytes, leaks };
}
