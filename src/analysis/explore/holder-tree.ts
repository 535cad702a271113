// A heap snapshot's holders and their rows as one tree, for the HTML report's graph and table.
import type { HeldRow, Holder } from '../../model/heap.js';

/** A row's allocation stacks are indexes into the page's frames. */
export type PageHolder = Holder<number[]>;
export type PageRow = HeldRow<number[]>;

/** The root has no holder, and a holder's own node has no row. */
export interface HolderNode {
  /** Its place among the nodes. */
  index: number;
  parent: HolderNode | null;
  depth: number;
  holder: PageHolder | null;
  row: PageRow | null;
  bytes: number;
  blocks: number;
  children: HolderNode[];
}

export type HolderUnit = 'bytes' | 'blocks';

/** Each node comes before its children. The first is the root. */
export function holderNodes(holders: PageHolder[]): HolderNode[] {
  const nodes: HolderNode[] = [];
  const add = (parent: HolderNode | null, holder: PageHolder | null, row: PageRow | null) => {
    const { bytes = 0, blocks = 0 } = row ?? holder ?? {};
    const depth = parent ? parent.depth + 1 : 0;
    const node: HolderNode = { index: nodes.length, parent, depth, holder, row, bytes, blocks, children: [] };
    nodes.push(node);
    parent?.children.push(node);
    for (const child of (row ?? holder)?.children ?? []) add(node, holder, child);
    return node;
  };
  const root = add(null, null, null);
  for (const holder of holders) {
    add(root, holder, null);
    root.bytes += holder.bytes;
    root.blocks += holder.blocks;
  }
  return nodes;
}

/** From the root to the node itself. */
export const lineageOf = (node: HolderNode): HolderNode[] => (node.parent ? [...lineageOf(node.parent), node] : [node]);

export interface HolderBox {
  node: HolderNode;
  parent: HolderBox | null;
  depth: number;
  /** As parts of the whole width. */
  left: number;
  width: number;
}

/** Level by level, and the widest first. `zoomed` takes the whole width, and what is narrower than `leastWidth` is left out. */
export function holderBoxes(zoomed: HolderNode, unit: HolderUnit, leastWidth: number): HolderBox[] {
  const boxes: HolderBox[] = [];
  for (const node of lineageOf(zoomed))
    boxes.push({ node, parent: boxes.at(-1) ?? null, depth: node.depth, left: 0, width: 1 });
  for (let next = zoomed.depth; zoomed[unit] > 0 && next < boxes.length; next++) {
    const parent = boxes[next]!;
    let { left } = parent;
    for (const node of parent.node.children.toSorted((a, b) => b[unit] - a[unit])) {
      const width = node[unit] / zoomed[unit];
      if (width < leastWidth) break;
      boxes.push({ node, parent, depth: node.depth, left, width });
      left += width;
    }
  }
  return boxes;
}

/** `top` and those below it that `isShown`, each before its children. One that is not shown hides its children. */
export function outlineOf(top: HolderNode, unit: HolderUnit, isShown: (node: HolderNode) => boolean): HolderNode[] {
  const children = top.children.filter(isShown).sort((a, b) => b[unit] - a[unit]);
  return [top, ...children.flatMap((child) => outlineOf(child, unit, isShown))];
}
