import type { Diff, RestChange, StackChange } from '../../model/diff.js';
import { MEMORY_PARTS, partsOf } from '../../model/heap.js';
import { formatBytes, formatCount, plural, signed } from '../units.js';
import { PART_NAMES } from './heap.js';

export const signedBlocks = (blocks: number) => signed(blocks, (count) => plural(count, 'block'));

const signedAmount = (bytes: number, blocks: number) => `${signed(bytes, formatBytes)}, ${signedBlocks(blocks)}`;

export function diffVerdict({ bytes, blocks, changes }: Diff): string {
  if (bytes === 0 && changes.length === 0) return 'Nothing changed from the first capture to the last.';
  const blockChange = signedBlocks(blocks);
  if (bytes === 0) return `The total stayed the same (${blockChange}).`;
  return `The total ${bytes > 0 ? 'grew' : 'shrank'} by ${formatBytes(Math.abs(bytes))} (${blockChange}).`;
}

/** `Stacks: 2 new, 5 grew, 1 gone.` */
export function changeCounts({ counts, captures }: Pick<Diff, 'counts' | 'captures'>): string {
  const parts = (['new', 'grew', 'changed', 'shrank', 'gone'] as const)
    .filter((status) => counts[status] > 0)
    .map((status) => `${formatCount(counts[status])} ${status}`);
  if (parts.length === 0) return '';
  const steady = ` ${counts.everyTime > 0 ? formatCount(counts.everyTime) : 'None'} grew every time.`;
  return `${captures[0]!.kind === 'heap' ? 'Paths from holders' : 'Stacks and sizes'}: ${parts.join(', ')}.${captures.length > 2 ? steady : ''}`;
}

/** For heap snapshots, whose totals are only their live blocks. */
export function residentChange({ captures }: Pick<Diff, 'captures'>): string {
  const [before, after] = [captures[0], captures.at(-1)].map(
    (capture) => capture?.kind === 'heap' && capture.details.snapshot.memory,
  );
  if (!before || !after) return '';
  const [old, now] = [partsOf(before), partsOf(after)];
  const changes = MEMORY_PARTS.filter((part) => now[part] !== old[part])
    .sort((a, b) => now[b] - old[b] - (now[a] - old[a]))
    .map((part) => `${PART_NAMES[part]} ${signed(now[part] - old[part], formatBytes)}`);
  const sizes = `from ${formatBytes(before.residentBytes)} to ${formatBytes(after.residentBytes)}`;
  return changes.length > 0 ? `The resident size went ${sizes}: ${changes.join(', ')}.` : '';
}

/** The comparison's, and then each capture's own. */
export function diffWarnings({ warnings, captures }: Pick<Diff, 'warnings' | 'captures'>): string[] {
  const own = captures.flatMap((capture) => capture.warnings.map((warning) => `Capture ${capture.id}: ${warning}`));
  return [...new Set([...warnings, ...own])];
}

export function changeHeading(change: StackChange): string {
  const { bytes, blocks, referencedBytes, frames, minSize } = change;
  const size = frames.length === 0 ? ` of ${formatCount(minSize)} B, no stack` : '';
  const held = referencedBytes === 0 ? '' : `, holding ${signed(referencedBytes, formatBytes)}`;
  return signedAmount(bytes, blocks) + size + held;
}

export const changeHistory = ({ series }: Pick<StackChange, 'series'>) => series.map(formatBytes).join(' → ');

export function restOfChanges({ status, bytes, blocks, changes = 0 }: RestChange, { captures }: Diff): string {
  const amount = signedAmount(bytes, blocks);
  if (status === 'beyond-top')
    return `Not shown: ${formatCount(changes)} more, together ${amount}. Raise \`--top\` to see them.`;
  return `${captures[0]!.kind === 'unreachable' ? 'Only referenced, or not listed' : 'Not listed'}: ${amount}.`;
}
