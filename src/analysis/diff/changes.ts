// What grew and what shrank, between two captures or along a series.
import type { Diff, RestChange, ScanGrowth, StackChange } from '../../model/diff.js';
import type { Amounts } from '../../model/leaks.js';
import { NO_STACK } from '../../model/stack.js';
import {
  AMOUNT_FIELDS,
  amountsOf,
  bytesWithHeld,
  isSomething,
  NOTHING,
  remainderOf,
  sumByFingerprint,
  totalOf,
  type FoldedLeak,
} from '../stacks/fold.js';
import type { FoldedCapture } from '../stacks/folded-capture.js';

const NOTHING_SHARED =
  'The first and the last capture have no stack in common. If they are of two builds, symbolize each with its own: stacks then match by function.';

/** The amounts are after minus before. A side that lacks the group is null. */
export interface GroupChange extends Amounts {
  fingerprint: string;
  before: FoldedLeak | null;
  after: FoldedLeak | null;
}

export interface CaptureDiff {
  /** Of the captures' totals, which also cover the blocks that they do not list. */
  bytes: number;
  blocks: number;
  /** Most growth first. Groups that stayed the same are left out. */
  changes: GroupChange[];
}

/** By fingerprint. */
type Totals = Map<string, FoldedLeak>;

const totalsOf = (capture: FoldedCapture): Totals =>
  sumByFingerprint(capture.leaks, (leak) => capture.fingerprintOf(leak));

/** Most growth first. */
function changesBetween(old: Totals, current: Totals): GroupChange[] {
  const changes: GroupChange[] = [];
  for (const fingerprint of new Set([...current.keys(), ...old.keys()])) {
    const [before, after] = [old.get(fingerprint) ?? null, current.get(fingerprint) ?? null];
    const change = { fingerprint, ...NOTHING, before, after };
    for (const field of AMOUNT_FIELDS) change[field] = (after ?? NOTHING)[field] - (before ?? NOTHING)[field];
    if (AMOUNT_FIELDS.some((field) => change[field] !== 0)) changes.push(change);
  }
  return changes.sort((a, b) => bytesWithHeld(b) - bytesWithHeld(a) || b.blocks - a.blocks);
}

/** What grew and what shrank between two captures of any kind, by fingerprint. */
export function diffCaptures(earlier: FoldedCapture, later: FoldedCapture): CaptureDiff {
  return {
    bytes: later.head.bytes - earlier.head.bytes,
    blocks: later.head.blocks - earlier.head.blocks,
    changes: changesBetween(totalsOf(earlier), totalsOf(later)),
  };
}

type Followed = GroupChange & Pick<StackChange, 'status' | 'series' | 'everyTime'>;

function statusOf(change: GroupChange): StackChange['status'] {
  if (!change.before) return 'new';
  if (!change.after) return 'gone';
  const growth = bytesWithHeld(change);
  return growth === 0 ? 'changed' : growth > 0 ? 'grew' : 'shrank';
}

/** One step is no pattern, so it takes three figures. */
export const growsEveryTime = (series: number[]) =>
  series.length > 2 && series.slice(1).every((bytes, index) => bytes > series[index]!);

function followed(change: GroupChange, totals: Totals[]): Followed {
  const series = totals.map((one) => bytesWithHeld(one.get(change.fingerprint) ?? NOTHING));
  return { ...change, status: statusOf(change), series, everyTime: growsEveryTime(series) };
}

/** The largest of each sort, so that steady growth is not hidden by larger growth that happened once. */
function largest(changes: Followed[], top: number): Set<Followed> {
  const grown = changes.filter((change) => bytesWithHeld(change) >= 0);
  const sorts = [
    grown.filter(({ everyTime }) => everyTime),
    grown.filter(({ everyTime }) => !everyTime),
    changes.slice(grown.length).reverse(),
  ];
  return new Set(sorts.flatMap((sort) => sort.slice(0, top)));
}

function expanded(change: Followed, first: FoldedCapture, last: FoldedCapture): StackChange {
  const { status, before, after, series, everyTime } = change;
  const { frames, ...leak } = after ? last.quote(after) : first.quote(before!);
  const sides = { before: before && amountsOf(before), after: after && amountsOf(after) };
  return { status, ...leak, ...amountsOf(change), ...sides, series, everyTime, frames };
}

function sharesNoStack(before: Totals, after: Totals): boolean {
  const stacksOf = (totals: Totals) => [...totals].filter(([, { stack }]) => stack !== NO_STACK);
  const old = stacksOf(before);
  return old.length > 0 && stacksOf(after).length > 0 && !old.some(([fingerprint]) => after.has(fingerprint));
}

/** The changes from the first capture to the last, with each stack's bytes in every capture between them. */
export function changesOver(
  captures: FoldedCapture[],
  top = Infinity,
): Omit<Diff, 'schemaVersion' | 'processes' | 'captures'> {
  const [first, last] = [captures[0]!, captures.at(-1)!];
  const totals = captures.map(totalsOf);
  const all = changesBetween(totals[0]!, totals.at(-1)!).map((change) => followed(change, totals));
  const counts = { new: 0, grew: 0, changed: 0, shrank: 0, gone: 0, everyTime: 0 };
  for (const { status, everyTime } of all) {
    counts[status]++;
    if (everyTime) counts.everyTime++;
  }

  const total = remainderOf(last.head, [first.head]);
  const shown = largest(all, top);
  const beyond = all.filter((change) => !shown.has(change));
  const unlisted = remainderOf(total, all);
  const changes: (StackChange | RestChange)[] = all
    .filter((change) => shown.has(change))
    .map((change) => expanded(change, first, last));
  if (beyond.length > 0) changes.push({ status: 'beyond-top', ...totalOf(beyond), changes: beyond.length });
  if (isSomething(unlisted)) changes.push({ status: 'unlisted', ...unlisted });
  const growthOf = (change: StackChange | RestChange) => ('frames' in change ? bytesWithHeld(change) : change.bytes);
  changes.sort((a, b) => growthOf(b) - growthOf(a));
  return { ...total, warnings: sharesNoStack(totals[0]!, totals.at(-1)!) ? [NOTHING_SHARED] : [], counts, changes };
}

/** Follows the groups of one process from scan to scan. */
export class GrowthTracker {
  private previous: FoldedCapture | null = null;
  /** The fingerprints that have grown at every scan. Null until there have been two. */
  private steady: Set<string> | null = null;

  /** `limit`: how many groups an answer lists. */
  constructor(private readonly limit: number) {}

  /** Gives the growth since the scan before, or null for the first. */
  add(scan: FoldedCapture): ScanGrowth | null {
    const { previous } = this;
    this.previous = scan;
    if (!previous) return null;
    const { bytes, blocks, changes } = diffCaptures(previous, scan);
    const grown = changes.filter((change) => bytesWithHeld(change) > 0);
    const steady = new Set(grown.map(({ fingerprint }) => fingerprint).filter((one) => this.steady?.has(one) ?? true));
    this.steady = steady;
    grown.sort((a, b) => Number(steady.has(b.fingerprint)) - Number(steady.has(a.fingerprint)));
    return {
      before: previous.head.id,
      after: scan.head.id,
      bytes,
      blocks,
      grownCount: grown.length,
      grown: grown.slice(0, this.limit).map((change) => ({
        ...amountsOf(change),
        everyTime: steady.has(change.fingerprint),
        leak: scan.expand(change.after!),
      })),
    };
  }
}
