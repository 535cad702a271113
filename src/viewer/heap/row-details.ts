import type { Heap, OpenRow } from '../../analysis/explore/heap.js';
import { formatBytes, inBlocks, plural } from '../../reports/units.js';
import { contentsPicture } from '../../reports/wording/bytes.js';
import { changeHistory } from '../../reports/wording/changes.js';
import { leakClues, mayCountTwice } from '../../reports/wording/leaks.js';
import { h, preformatted, type Child } from '../dom.js';
import { stackView } from '../stack.js';

/** The few words that tell a stack's row from others. */
export function tagsOf({ change, zygoteBytes, mergedStacks }: OpenRow): HTMLElement[] {
  const tags = [
    change?.everyTime && 'grew every time',
    (change?.status === 'new' || change?.status === 'gone') && change.status,
    zygoteBytes > 0 && 'zygote',
    mergedStacks && `${plural(mergedStacks, 'stack')} merged`,
  ];
  return tags.flatMap((tag) => (tag ? h('span', { class: 'tag' }, tag) : []));
}

function sentencesOn(row: OpenRow): string[] {
  const { minSize, maxSize, address, referencedBytes, referencedBlocks, change } = row;
  const sizes = minSize < maxSize ? `${formatBytes(minSize)} to ${formatBytes(maxSize)}` : formatBytes(minSize);
  return [
    change && `From capture to capture: ${changeHistory(change)}.`,
    maxSize > 0 && `Block size: ${sizes}.`,
    address && `The first is at ${address}.`,
    !change &&
      referencedBlocks > 0 &&
      (mayCountTwice(row)
        ? `Its blocks point to ${inBlocks(referencedBytes, referencedBlocks)}, counted for each of them. In a cycle, those are its own.`
        : `Keeps alive ${inBlocks(referencedBytes, referencedBlocks)}, which nothing reachable points to.`),
    ...leakClues(row).map((clue) => `${clue}.`),
  ].filter((sentence) => typeof sentence === 'string');
}

export function rowDetails(heap: Heap, row: OpenRow): Child[] {
  const frames = heap.framesOf(row);
  const hasStack = frames.some(({ pc }) => pc !== '0x0');
  return [
    h('p', {}, sentencesOn(row).join(' ')),
    preformatted(contentsPicture(row.contents)),
    hasStack && stackView(frames),
  ];
}
