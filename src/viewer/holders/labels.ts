// The words for a holder or a row in the graph and the table.
import type { HolderNode, PageRow } from '../../analysis/explore/holder-tree.js';
import { ownerOf } from '../../analysis/stacks/blame.js';
import type { Frame } from '../../model/stack.js';
import { holderName, holderPlace, pointerTo, previewText, sharingOf, stepName } from '../../reports/wording/heap.js';
import { describeFrame } from '../../reports/wording/leaks.js';
import { shortName } from '../heap/labels.js';
import { framesOf } from '../page.js';

export const nodeName = ({ holder, row }: HolderNode) => (row ? stepName(row) : holder ? holderName(holder) : 'All');

/** A box has its own figure after its name, so the sizes of the blocks are left to the line under the graph. */
export const boxName = (node: HolderNode) => (node.row ? nodeName(node).replace(/ \([^()]*\)$/, '') : nodeName(node));

/** The blamed frame of the stack that allocated the most of a row's own blocks. */
export const makerOf = (row: PageRow | null): Frame | null => ownerOf(framesOf(row?.allocations[0]?.stack ?? []));

/** What a holder is, or where the pointer to a row lies. */
export function placeOfNode({ holder, row, parent }: HolderNode): string {
  if (!row) return holder ? holderPlace(holder) : '';
  const pointer = pointerTo(row, parent?.row);
  return pointer && !row.place ? `at ${pointer}` : pointer;
}

export const sharingOfNode = ({ holder, row }: HolderNode) => (!row && holder?.sharedBytes ? sharingOf(holder) : '');

export const previewOf = ({ row }: HolderNode) => (row?.preview ? previewText(row.preview) : '');

export function cluesOf(node: HolderNode): string[] {
  const maker = makerOf(node.row);
  const made = maker ? `allocated by ${shortName(maker)} ${describeFrame(maker).place}`.trimEnd() : '';
  return [placeOfNode(node), sharingOfNode(node), previewOf(node), made].filter(Boolean);
}

export function searchTextOf(node: HolderNode): string {
  const { holder, row } = node;
  if (!row) return holder ? [nodeName(node), holder.name, holder.library].join('\n') : '';
  const stacks = row.allocations.flatMap(({ stack }) => framesOf(stack));
  return [boxName(node), row.type, row.preview, ...stacks.flatMap((frame) => [shortName(frame), frame.file])].join(
    '\n',
  );
}
