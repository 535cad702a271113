// How much of one capture's memory the suppressions and the baseline leave over.
import type { BaselineCapture, CaptureCheck, UncoveredLeak } from '../../model/check.js';
import type { LeakReport } from '../../model/report.js';
import { pathKeys } from '../stacks/fingerprint.js';
import { bytesWithHeld } from '../stacks/fold.js';
import type { FoldedCapture } from '../stacks/folded-capture.js';
import { suppressionForLeak, type Suppressor } from './suppress.js';

/** Bytes, referenced ones included. */
export interface Allowances {
  byPathKey: Map<string, number>;
  /** For where a baseline's frames do not give the key: they do not say which addresses are absolute. */
  byFingerprint: Map<string, number>;
}

export type Coverage = Pick<
  CaptureCheck,
  'uncoveredBytes' | 'unlistedBytes' | 'suppressedBytes' | 'knownBytes' | 'leaks'
>;

type Weighed = Pick<LeakReport, 'bytes' | 'referencedBytes'>;

/** Stands among the path keys for what a capture counts and does not list. */
const UNLISTED = 'unlisted';
const SUMMED = ['bytes', 'blocks', 'referencedBytes', 'referencedBlocks', 'zygoteBytes'] as const;

export const unlistedBytesOf = (totalBytes: number, leaks: Weighed[]) =>
  Math.max(0, totalBytes - leaks.reduce((sum, leak) => sum + bytesWithHeld(leak), 0));

const add = (sums: Map<string, number>, key: string, bytes: number) => sums.set(key, (sums.get(key) ?? 0) + bytes);

function raise(most: Map<string, number>, sums: Map<string, number>): void {
  for (const [key, sum] of sums) most.set(key, Math.max(sum, most.get(key) ?? 0));
}

/** The most that any one capture has of each call path. Captures are never added: two can hold the same blocks. */
export function allowancesOf(captures: BaselineCapture[], suppressor: Suppressor): Allowances {
  const allowances: Allowances = { byPathKey: new Map(), byFingerprint: new Map() };
  const pathKeyOf = pathKeys();
  for (const { bytes, leaks } of captures) {
    const byPathKey = new Map([[UNLISTED, unlistedBytesOf(bytes, leaks)]]);
    const byFingerprint = new Map<string, number>();
    // A suppressed leak must not lend its bytes to another stack with its key.
    for (const leak of leaks.filter((one) => !suppressor.ruleForLeak(one))) {
      add(byPathKey, leak.frames.length > 0 ? pathKeyOf(leak.frames) : leak.fingerprint, bytesWithHeld(leak));
      add(byFingerprint, leak.fingerprint, bytesWithHeld(leak));
    }
    raise(allowances.byPathKey, byPathKey);
    raise(allowances.byFingerprint, byFingerprint);
  }
  return allowances;
}

export function coverageOf(capture: FoldedCapture, suppressor: Suppressor, allowances: Allowances): Coverage {
  let suppressedBytes = 0;
  const byPathKey = new Map<string, LeakReport>();
  const allowedByFingerprints = new Map<string, number>();
  const seen = new Set<string>();
  for (const folded of capture.leaks) {
    const leak = capture.expand(folded);
    const rule = suppressor.ruleForLeak(leak);
    if (rule) {
      rule.matches++;
      suppressedBytes += leak.bytes;
      continue;
    }
    const pathKey = capture.pathKeyOf(folded);
    const allowed = allowances.byFingerprint.get(leak.fingerprint);
    if (allowed !== undefined && !seen.has(leak.fingerprint)) add(allowedByFingerprints, pathKey, allowed);
    seen.add(leak.fingerprint);
    const total = byPathKey.get(pathKey);
    if (total) {
      for (const field of SUMMED) total[field] += leak[field];
      total.minSize = Math.min(total.minSize, leak.minSize);
      total.maxSize = Math.max(total.maxSize, leak.maxSize);
    } else byPathKey.set(pathKey, leak);
  }

  let knownBytes = 0;
  const leaks: UncoveredLeak[] = [];
  for (const [pathKey, leak] of byPathKey) {
    const allowed = [allowances.byPathKey, allowedByFingerprints].flatMap((bytes) => bytes.get(pathKey) ?? []);
    const baselineBytes = allowed.length > 0 ? Math.max(...allowed) : null;
    const excessBytes = Math.max(0, bytesWithHeld(leak) - (baselineBytes ?? 0));
    knownBytes += Math.max(0, leak.bytes - excessBytes);
    if (baselineBytes === null || excessBytes > 0)
      leaks.push({ ...leak, baselineBytes, excessBytes, suppression: suppressionForLeak(leak) });
  }
  leaks.sort((a, b) => b.excessBytes - a.excessBytes);

  const { bytes } = capture.head;
  const unlistedBytes = Math.max(0, unlistedBytesOf(bytes, capture.leaks) - (allowances.byPathKey.get(UNLISTED) ?? 0));
  const excessBytes = leaks.reduce((sum, leak) => sum + leak.excessBytes, unlistedBytes);
  // Leaks can reference the same blocks, or each other, and the capture's total counts each block once.
  const uncoveredBytes = Math.min(excessBytes, Math.max(0, bytes - suppressedBytes - knownBytes));
  return { uncoveredBytes, unlistedBytes, suppressedBytes, knownBytes, leaks };
}
