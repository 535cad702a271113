// The words for a holder or a row in the graph and the table.
import type { HolderNode, PageRow } from '../../analysis/explore/holder-tree.js';
import { ownerOf } from '../../analysis/stacks/blame.js';
import type { Frame } from '../../model/stack.js';
import { formatBytes } from '../../reports/units.js';
import { holderName, holderPlace, stepName } from '../../reports/wording/heap.js';
import { describeFrame } from '../../reports/wording/leaks.js';
import { shortName } from '../heap/labels.js';
import { frames } from '../page.js';

export const nodeName = ({ holder, row }: HolderNode) => (row ? stepName(row) : holder ? holderName(holder) : 'All');

/** A box has its own figure after its name, so the sizes of the blocks are left to the line under the graph. */
export const boxName = (node: HolderNode) => (node.row ? nodeName(node).replace(/ \([^()]*\)$/, '') : nodeName(node));

export const framesOf = (ids: number[]) => ids.map((id) => frames.all[id]!);

/** The blamed frame of the stack that allocated the most of a row's own blocks. */
export const makerOf = (row: PageRow | null): Frame | null => ownerOf(framesOf(row?.allocations[0]?.stack ?? []));

/** What a holder is, or where the pointer to a row lies. In an array, that tells nothing. */
export function placeOfNode({ holder, row, parent }: HolderNode): string {
  if (!row) return holder ? holderPlace(holder) : '';
  if (row.place) return row.place === 'stack' ? 'on its stack' : 'thread-local';
  return row.offset && parent?.row?.shape !== 'array' ? `at +0x${row.offset.toString(16)}` : '';
}

export function sharingOf({ holder, row }: HolderNode): string {
  if (row || !holder?.sharedBytes) return '';
  const amount = holder.sharedBytes === holder.bytes ? 'all' : formatBytes(holder.sharedBytes);
  return `${amount} of it can also be reached from ${holder.alsoHeldBy.map(holderName).join(', ') || 'elsewhere'}`;
}

export const previewOf = ({ row }: HolderNode) => (row?.preview ? `text: ${JSON.stringify(row.preview)}` : '');

export function cluesOf(node: HolderNode): string[] {
  const maker = makerOf(node.row);
  const made = maker ? `allocated by ${shortName(maker)} ${describeFrame(maker).place}`.trimEnd() : '';
  return [placeOfNode(node), sharingOf(node), previewOf(node), made].filter(Boolean);
}

export function searchTextOf(node: HolderNode): string {
  const { holder, row } = node;
  if (!row) return holder ? [nodeName(node), holder.name, holder.library].join('\n') : '';
  const stacks = row.allocations.flatMap(({ stack }) => framesOf(stack));
  return [boxName(node), row.type, row.preview, ...stacks.flatMap((frame) => [shortName(frame), frame.file])].join(
    '\n',
  );
}
