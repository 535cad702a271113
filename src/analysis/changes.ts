import type { Diff, RestChange, StackChange } from '../model/diff.js';
import { NO_STACK } from '../model/stack.js';
import { amountsOf, bytesWithHeld, isSomething, NOTHING, remainderOf, totalOf } from './amounts.js';
import { changesBetween, totalsOf, type GroupChange, type GroupTotal } from './diff.js';
import type { FoldedCapture } from './folded-capture.js';

type Totals = Map<string, GroupTotal>;
type Followed = GroupChange & Pick<StackChange, 'status' | 'series' | 'everyTime'>;

function statusOf(change: GroupChange): StackChange['status'] {
  if (!change.before) return 'new';
  if (!change.after) return 'gone';
  const growth = bytesWithHeld(change);
  return growth === 0 ? 'changed' : growth > 0 ? 'grew' : 'shrank';
}

function followed(change: GroupChange, totals: Totals[]): Followed {
  const series = totals.map((one) => bytesWithHeld(one.get(change.pathKey) ?? NOTHING));
  const everyTime = series.length > 2 && series.slice(1).every((bytes, index) => bytes > series[index]!);
  return { ...change, status: statusOf(change), series, everyTime };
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
  const { frames, ...leak } = after ? last.quote(after.leak) : first.quote(before!.leak);
  const sides = { before: before && amountsOf(before), after: after && amountsOf(after) };
  return { status, ...leak, ...amountsOf(change), ...sides, series, everyTime, frames };
}

function sharesNoStack(before: Totals, after: Totals): boolean {
  const stacksOf = (totals: Totals) => [...totals].filter(([, { leak }]) => leak.stack !== NO_STACK);
  const old = stacksOf(before);
  return old.length > 0 && stacksOf(after).length > 0 && !old.some(([pathKey]) => after.has(pathKey));
}

const NOTHING_SHARED =
  'The first and the last capture have no stack in common. If they are of two builds, symbolize each with its own: stacks then match by function.';

/** From the first capture to the last, with each stack's way through those between. */
export function changesOver(captures: FoldedCapture[], top = Infinity): Omit<Diff, 'schemaVersion' | 'captures'> {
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
