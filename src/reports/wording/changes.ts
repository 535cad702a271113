import { profileOf, samplingOf } from '../../model/capture.js';
import type { Diff, RestChange, StackChange } from '../../model/diff.js';
import { MEMORY_PARTS, partsOf } from '../../model/heap.js';
import { formatBytes, formatCount, plural, signed } from '../units.js';
import { PART_NAMES } from './heap.js';
import { MEASURE_STATES, samplingSentence, unitOf } from './profiles.js';

export const signedBlocks = (blocks: number, unit = 'block') => signed(blocks, (count) => plural(count, unit));

/** One sampled capture makes the whole comparison an estimate. */
export const leastExact = ({ captures }: Pick<Diff, 'captures'>) =>
  captures.reduce((least, capture) => (samplingOf(capture) > samplingOf(least) ? capture : least));

const signedAmount = ({ bytes, blocks }: Pick<Diff, 'bytes' | 'blocks'>, diff: Pick<Diff, 'captures'>) =>
  `${signed(bytes, formatBytes)}, ${signedBlocks(blocks, unitOf(leastExact(diff)))}`;

export function diffVerdict(diff: Diff): string {
  const { bytes, blocks, changes, captures } = diff;
  const measure = profileOf(captures.at(-1)!)?.measure ?? 'live';
  const total = `The total${measure === 'live' ? '' : ` ${MEASURE_STATES[measure]}`}`;
  const about = samplingOf(leastExact(diff)) > 0 ? 'about ' : '';
  if (bytes === 0 && changes.length === 0) return 'Nothing changed from the first capture to the last.';
  const blockChange = signedBlocks(blocks, unitOf(leastExact(diff)));
  if (bytes === 0) return `${total} stayed the same (${blockChange}).`;
  return `${total} ${bytes > 0 ? 'grew' : 'shrank'} by ${about}${formatBytes(Math.abs(bytes))} (${blockChange}).`;
}

/** `Stacks: 2 new, 5 grew, 1 gone.` */
export function changeCounts({ counts, captures }: Pick<Diff, 'counts' | 'captures'>): string {
  const parts = (['new', 'grew', 'changed', 'shrank', 'gone'] as const)
    .filter((status) => counts[status] > 0)
    .map((status) => `${formatCount(counts[status])} ${status}`);
  if (parts.length === 0) return '';
  const steady = ` ${counts.everyTime > 0 ? formatCount(counts.everyTime) : 'None'} grew every time.`;
  return `${captures[0]!.kind === 'heap' ? 'Paths from holders' : captures.every(profileOf) ? 'Stacks' : 'Stacks and sizes'}: ${parts.join(', ')}.${captures.length > 2 ? steady : ''}`;
}

export function samplingCaveat(diff: Pick<Diff, 'captures'>): string {
  const sentence = samplingSentence(leastExact(diff));
  return sentence && `${sentence} A change of a few samples can be chance.`;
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

export function changeHeading(change: StackChange, diff: Pick<Diff, 'captures'>): string {
  const { referencedBytes, frames, minSize } = change;
  const size = frames.length === 0 ? `${minSize === null ? '' : ` of ${formatCount(minSize)} B`}, no stack` : '';
  const held = referencedBytes === 0 ? '' : `, holding ${signed(referencedBytes, formatBytes)}`;
  return signedAmount(change, diff) + size + held;
}

/** A profile can have hundreds of dumps. */
const MAX_STEPS = 12;
const STEPS_AT_EACH_END = 3;

export const withoutMiddle = <Step>(steps: Step[], gap: Step) =>
  steps.length > MAX_STEPS ? steps.toSpliced(STEPS_AT_EACH_END, steps.length - 2 * STEPS_AT_EACH_END, gap) : steps;

export const changeHistory = ({ series }: Pick<StackChange, 'series'>) =>
  withoutMiddle(series.map(formatBytes), '…').join(' → ');

export function restOfChanges({ status, bytes, blocks, changes = 0 }: RestChange, { captures }: Diff): string {
  const amount = signedAmount({ bytes, blocks }, { captures });
  if (status === 'beyond-top')
    return `Not shown: ${formatCount(changes)} more, together ${amount}. Raise \`--top\` to see them.`;
  return `${captures[0]!.kind === 'unreachable' ? 'Only referenced, or not listed' : 'Not listed'}: ${amount}.`;
}
