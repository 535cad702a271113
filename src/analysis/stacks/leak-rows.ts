import { getOrAdd } from '../../base/collections.js';
import type { BlockGroup } from '../../model/capture.js';
import type { Amounts, Grouping, LeakFilter, LeakRow, OwnerRow, RestRow, SizeRow } from '../../model/leaks.js';
import type { Frame } from '../../model/stack.js';
import { ownerOf } from './blame.js';
import { addTo, bytesWithHeld, foldLeaks, isAppHeap, isSomething, NOTHING, remainderOf, totalOf } from './fold.js';
import type { FoldedCapture } from './folded-capture.js';
import { functionOf, libraryOf } from './frames.js';

/** All the rows as figures, largest first, and the first `top` of them in full. */
type Grouper = (capture: FoldedCapture, groups: BlockGroup[], top: number) => { all: Amounts[]; shown: LeakRow[] };

const largestFirst = <Row extends Amounts>(rows: Iterable<Row>) =>
  [...rows].sort((a, b) => bytesWithHeld(b) - bytesWithHeld(a));

const byStack: Grouper = (capture, groups, top) => {
  const all = groups === capture.groups ? capture.leaks : foldLeaks(groups, isAppHeap(capture.groups));
  return { all, shown: all.slice(0, top).map((leak) => ({ kind: 'stack', ...capture.quote(leak) })) };
};

function byOwner(kind: OwnerRow['kind'], nameOf: (frame: Frame) => string): Grouper {
  return (capture, groups, top) => {
    const rows = new Map<string | null, OwnerRow>();
    for (const leak of foldLeaks(groups)) {
      const frame = ownerOf(capture.frames.ofStack(leak.stack));
      const name = frame && nameOf(frame);
      // Two libraries can each have a function or a file of one name.
      const key = frame && `${frame.library ?? ''}\n${nameOf(frame)}`;
      const row = getOrAdd(rows, key, () => ({ kind, name, ...NOTHING, stacks: 0, frame, sourceLine: null }));
      addTo(row, leak);
      if (frame) row.stacks++;
    }
    const all = largestFirst(rows.values());
    const shown = all.slice(0, top).map((row) => ({ ...row, sourceLine: row.frame && capture.sourceLines(row.frame) }));
    return { all, shown };
  };
}

const bySize: Grouper = (_, groups, top) => {
  const rows = new Map<number | null, SizeRow>();
  const add = (size: number | null, part: Partial<Amounts>) => {
    let row = rows.get(size);
    if (!row) rows.set(size, (row = { kind: 'size', size, ...NOTHING }));
    addTo(row, part);
  };
  for (const group of groups) {
    const { size, bytes, blocks } = group;
    if (size === null || bytes === size * blocks) {
      if (isSomething(group)) add(size, group);
    } else {
      // A scan gives the size of the listed block, and only a sum for its similar leaks.
      add(size, { ...group, bytes: size, blocks: 1 });
      add(blocks === 2 ? bytes - size : null, { bytes: bytes - size, blocks: blocks - 1 });
    }
  }
  const all = largestFirst(rows.values());
  return { all, shown: all.slice(0, top) };
};

const GROUPERS: Record<Grouping, Grouper> = {
  stack: byStack,
  function: byOwner('function', functionOf),
  library: byOwner('library', libraryOf),
  size: bySize,
};

function filtered({ groups, frames }: FoldedCapture, filter: LeakFilter): BlockGroup[] {
  const fields = (['library', 'function'] as const).filter((field) => filter[field]?.length);
  if (fields.length === 0 && !filter.zygote) return groups;
  const isApp = isAppHeap(groups);
  return groups.filter(({ stack, zygote }) => {
    if (filter.zygote && (isApp && zygote === true) !== (filter.zygote === 'only')) return false;
    return fields.every((field) =>
      frames.ofStack(stack).some((frame) => filter[field]?.some((text) => frame[field]?.includes(text))),
    );
  });
}

/** The largest rows of a capture, then those that bring the sum to its total. */
export function leakRows(capture: FoldedCapture, by: Grouping, filter: LeakFilter = {}, top = Infinity): LeakRow[] {
  const kept = filtered(capture, filter);
  const { all, shown } = GROUPERS[by](capture, kept, top);
  const beyond = all.slice(top);
  const rest: RestRow[] = [
    { kind: 'beyond-top', ...totalOf(beyond), rows: beyond.length },
    { kind: 'filtered-out', ...remainderOf(totalOf(capture.groups), kept) },
    { kind: 'unlisted', ...remainderOf(capture.head, capture.groups) },
  ];
  return [...shown, ...rest.filter(isSomething)];
}
