import type { Amounts } from '../../model/growth.js';
import { addTo, bytesWithHeld, NOTHING } from '../amounts.js';
import type { OpenRow } from './heap.js';

const KEYS = {
  stack: (row: OpenRow) => row.index,
  function: (row: OpenRow) => row.paths[row.start + row.ownerDepth],
  library: (row: OpenRow) => row.owner.library,
};
export type GroupBy = keyof typeof KEYS;

export interface RowGroup extends Amounts {
  /** The largest of its rows. */
  first: OpenRow;
  stacks: number;
}

/** Each row counts once, under its blamed frame. Largest first. */
export function groupsOf(rows: OpenRow[], by: GroupBy): RowGroup[] {
  const groups = new Map<unknown, RowGroup>();
  for (const row of rows) {
    const key = KEYS[by](row);
    let group = groups.get(key);
    if (!group) groups.set(key, (group = { ...NOTHING, first: row, stacks: 0 }));
    addTo(group, row);
    group.stacks += row.mergedStacks ?? 1;
  }
  return [...groups.values()].sort((a, b) => bytesWithHeld(b) - bytesWithHeld(a));
}
