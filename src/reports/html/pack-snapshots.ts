// Packs heap snapshots for a page. Of a series, it keeps the last snapshot whole and only the figures of the others.
import { growthAlong } from '../../analysis/diff/heap-growth.js';
import type { PageRow } from '../../analysis/explore/holder-tree.js';
import { ownerOf } from '../../analysis/stacks/blame.js';
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { outcomeOf } from '../../analysis/verdict.js';
import { snapshotOf } from '../../model/capture.js';
import { holderLabel, identityOf, isSumOfSmall, rowsUnder, type HeldRow, type HolderGrowth } from '../../model/heap.js';
import { measurementOf } from '../wording/advice.js';
import { growthSummary, snapshotAdvice, snapshotNotes, snapshotSummary } from '../wording/heap.js';
import { packedBytes } from './document.js';
import type { FramePacker } from './pack-heap.js';
import type { PageCapture, PageSeries } from './page-data.js';

const CHARTED_HOLDERS = 6;
const LISTED_CHANGES = 20;
/** A holder with less of the live bytes gets no advice, and no band in the timeline. */
const LEAST_SHARE = 0.01;

/** Beyond `budgetBytes`, the smallest rows are left out. They still count in the rows above them. */
function packHolders(capture: FoldedCapture, packer: FramePacker, budgetBytes: number) {
  const { holders, frames, sourceLines } = capture;
  const rows = holders.flatMap((holder) => Array.from(rowsUnder(holder), ({ row }) => row));
  const kept = new Map<HeldRow, PageRow>();
  const framesBefore = packer.bytes;
  let rowBytes = 0;
  // No row is larger than its parent, which also comes first, so what is kept is still a tree.
  for (const row of rows.sort((a, b) => b.bytes - a.bytes)) {
    if (rowBytes + packer.bytes - framesBefore >= budgetBytes) break;
    const allocations = row.allocations.map((made) => {
      const stack = frames.ofStack(made.stack);
      const owner = ownerOf(stack);
      if (owner) packer.quote(owner, sourceLines(owner));
      return { ...made, stack: stack.map((frame) => packer.idOf(frame)) };
    });
    kept.set(row, { ...row, allocations, children: [] });
    rowBytes += packedBytes(kept.get(row));
  }
  const keptOf = (children: HeldRow[]) => children.flatMap((child) => kept.get(child) ?? []);
  for (const [row, packed] of kept) packed.children = keptOf(row.children);
  return {
    holders: holders.map((holder) => ({ ...holder, children: keptOf(holder.children) })),
    omittedRows: rows.length - kept.size,
  };
}

/** `growth` lacks the holders that never changed, and those can be the largest. */
function largestHolders(series: FoldedCapture[], growth: HolderGrowth[]): HolderGrowth[] {
  const trends = new Map(growth.map((trend) => [holderLabel(trend), trend]));
  const changed = new Set(trends.keys());
  for (const holder of series.at(-1)!.holders) {
    const label = holderLabel(holder);
    if (changed.has(label)) continue;
    const total = holder.bytes + (trends.get(label)?.series[0] ?? 0);
    trends.set(label, {
      ...identityOf(holder),
      bytes: 0,
      blocks: 0,
      series: series.map(() => total),
      everyTime: false,
    });
  }
  const mostOf = (values: number[]) => values.reduce((most, value) => Math.max(most, value), 0);
  const leastBytes = LEAST_SHARE * mostOf(series.map(({ head }) => head.bytes));
  return [...trends.values()]
    .filter((trend) => !isSumOfSmall(trend) && mostOf(trend.series) >= leastBytes)
    .sort((a, b) => mostOf(b.series) - mostOf(a.series))
    .slice(0, CHARTED_HOLDERS);
}

function packSeries(series: FoldedCapture[]) {
  const whole = growthAlong(series);
  const { growth, memoryGrowth, mappingGrowth } = whole;
  const packed: PageSeries = {
    snapshots: series.map(({ head }) => {
      const { takenAtMs, memory } = snapshotOf(head);
      return { id: head.id, takenAtMs, memory };
    }),
    largest: largestHolders(series, growth),
    changes: growth.toSorted((a, b) => Math.abs(b.bytes) - Math.abs(a.bytes)).slice(0, LISTED_CHANGES),
    changeCount: growth.length,
    memoryGrowth,
    mappingGrowth: mappingGrowth.filter(({ bytes }) => bytes > 0).slice(0, LISTED_CHANGES),
  };
  return { packed, summary: growthSummary(series.at(-1)!, whole) };
}

export function packSnapshots(
  series: FoldedCapture[],
  packer: FramePacker,
  budgetBytes: number,
): Pick<PageCapture, 'verdict' | 'context' | 'advice' | 'snapshot'> {
  const last = series.at(-1)!;
  const { head } = last;
  const now = snapshotSummary(last);
  const { packed, summary = now } = series.length > 1 ? packSeries(series) : {};
  const matters = ({ bytes }: { bytes: number }) => bytes >= LEAST_SHARE * head.bytes;
  return {
    verdict: { outcome: outcomeOf(head), text: summary.sentence },
    context: [summary.advice],
    advice: snapshotAdvice(last, matters, summary.part ?? now.part),
    snapshot: {
      ...packHolders(last, packer, budgetBytes),
      sentence: now.sentence,
      notes: [...snapshotNotes(head), ...measurementOf(head)],
      series: packed,
    },
  };
}
