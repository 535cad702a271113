import type { Amounts } from '../model/growth.js';
import { addTo, AMOUNT_FIELDS, bytesWithHeld, NOTHING } from './amounts.js';
import type { FoldedLeak } from './fold.js';
import type { FoldedCapture } from './folded-capture.js';

/** One capture's leaks with one path key, summed. Two call sites in one function make two such leaks. */
export interface GroupTotal extends Amounts {
  /** The largest of them. */
  leak: FoldedLeak;
}

/** The amounts are after minus before. A side that lacks the group is null. */
export interface GroupChange extends Amounts {
  pathKey: string;
  before: GroupTotal | null;
  after: GroupTotal | null;
}

export interface CaptureDiff {
  /** Of the captures' totals, which also cover the blocks that they do not list. */
  bytes: number;
  blocks: number;
  /** Most growth first. Groups that stayed the same are left out. */
  changes: GroupChange[];
}

/** By path key. */
export function totalsOf(capture: FoldedCapture): Map<string, GroupTotal> {
  const totals = new Map<string, GroupTotal>();
  for (const leak of capture.leaks) {
    const pathKey = capture.pathKeyOf(leak);
    let total = totals.get(pathKey);
    if (!total) totals.set(pathKey, (total = { ...NOTHING, leak }));
    addTo(total, leak);
  }
  return totals;
}

/** Most growth first. */
export function changesBetween(old: Map<string, GroupTotal>, current: Map<string, GroupTotal>): GroupChange[] {
  const changes: GroupChange[] = [];
  for (const pathKey of new Set([...current.keys(), ...old.keys()])) {
    const [before, after] = [old.get(pathKey) ?? null, current.get(pathKey) ?? null];
    const change = { pathKey, ...NOTHING, before, after };
    for (const field of AMOUNT_FIELDS) change[field] = (after ?? NOTHING)[field] - (before ?? NOTHING)[field];
    if (AMOUNT_FIELDS.some((field) => change[field] !== 0)) changes.push(change);
  }
  return changes.sort((a, b) => bytesWithHeld(b) - bytesWithHeld(a) || b.blocks - a.blocks);
}

/** What grew and what shrank between two captures of any kind, by path key. */
export function diffCaptures(earlier: FoldedCapture, later: FoldedCapture): CaptureDiff {
  return {
    bytes: later.head.bytes - earlier.head.bytes,
    blocks: later.head.blocks - earlier.head.blocks,
    changes: changesBetween(totalsOf(earlier), totalsOf(later)),
  };
}
