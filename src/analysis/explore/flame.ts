// Lays a flame graph out from the stacks themselves, and only as deep as its boxes can be seen.
import { groupBy } from '../../base/collections.js';
import { bytesWithHeld, NOTHING } from '../stacks/fold.js';
import type { Amounts } from '../../model/leaks.js';
import { functionsOf, type FunctionId, type OpenRow } from './heap.js';

export const MEASURES = {
  bytes: ({ bytes }: Amounts) => bytes,
  blocks: ({ blocks }: Amounts) => blocks,
  held: bytesWithHeld,
};
export type Unit = keyof typeof MEASURES;

/** Bottom-up starts at the blamed frame, since every stack ends in the same few allocator functions. */
export type Direction = 'top-down' | 'bottom-up';

export interface FlameQuery {
  unit: Unit;
  direction: Direction;
  /** The path to the box that takes the whole width. */
  zoom: FunctionId[];
  /** Siblings narrower than this part of the width become one box. */
  leastWidth: number;
}

export interface FlameBox {
  /** Null for the root, and for a box of narrow siblings. */
  function: FunctionId | null;
  parent: FlameBox | null;
  depth: number;
  /** As parts of the whole width. */
  left: number;
  width: number;
  rows: OpenRow[];
}

function functionAt(
  { paths, start, end, ownerDepth }: OpenRow,
  direction: Direction,
  depth: number,
): FunctionId | undefined {
  const at = direction === 'top-down' ? end - 1 - depth : start + ownerDepth + depth;
  return at >= start && at < end ? paths[at] : undefined;
}

export function rowsUnder(rows: OpenRow[], { zoom, direction }: Pick<FlameQuery, 'zoom' | 'direction'>): OpenRow[] {
  return rows.filter((row) => zoom.every((id, depth) => functionAt(row, direction, depth) === id));
}

/** The path to the box of a row's blamed frame, or, bottom-up, to that of its outermost caller. */
export function pathOf(row: OpenRow, direction: Direction): FunctionId[] {
  const outward = [...functionsOf(row).subarray(row.ownerDepth)];
  return direction === 'top-down' ? outward.reverse() : outward;
}

export function pathTo(box: FlameBox): FunctionId[] {
  const path: FunctionId[] = [];
  for (let step: FlameBox | null = box; step; step = step.parent) if (step.function !== null) path.push(step.function);
  return path.reverse();
}

/** From -1, all gone, to 1, all new: the net change of a diff's rows, against their size at its larger end. */
export function growthOf(rows: OpenRow[], unit: Unit): number {
  const measure = MEASURES[unit];
  let [net, size] = [0, 0];
  for (const row of rows) {
    const before = measure(row.change?.before ?? NOTHING);
    net += measure(row);
    size += Math.max(before, Math.abs(before + measure(row)));
  }
  return size === 0 ? 0 : net / size;
}

/** Level by level, and the widest first. In a diff, growth and shrinkage both take width. */
export function flameOf(all: OpenRow[], query: FlameQuery): FlameBox[] {
  const { direction, zoom, leastWidth } = query;
  const measure = MEASURES[query.unit];
  const weightOf = (rows: OpenRow[]) => rows.reduce((sum, row) => sum + Math.abs(measure(row)), 0);
  const boxes: FlameBox[] = [{ function: null, parent: null, depth: 0, left: 0, width: 1, rows: all }];
  for (const [depth, id] of zoom.entries()) {
    const parent = boxes[depth]!;
    const rows = parent.rows.filter((row) => functionAt(row, direction, depth) === id);
    boxes.push({ ...parent, function: id, parent, depth: depth + 1, rows });
  }
  const whole = weightOf(boxes.at(-1)!.rows);

  for (let next = zoom.length; whole > 0 && next < boxes.length; next++) {
    const parent = boxes[next]!;
    if (parent.function === null && parent.parent) continue;
    const byFunction = groupBy(parent.rows, (row) => functionAt(row, direction, parent.depth) ?? null);
    byFunction.delete(null);
    const children = Array.from(byFunction, ([id, rows]) => ({ id, rows, width: weightOf(rows) / whole }));
    children.sort((a, b) => b.width - a.width);
    const narrow = children.filter(({ width }) => width < leastWidth).flatMap(({ rows }) => rows);
    let { left } = parent;
    for (const { id, rows, width } of [...children, { id: null, rows: narrow, width: weightOf(narrow) / whole }]) {
      if (width < leastWidth) continue;
      boxes.push({ function: id, parent, depth: parent.depth + 1, left, width, rows });
      left += width;
    }
  }
  return boxes;
}
