// How far the shim looked for bad reads. Options and commands stand in backticks.
import type { CaptureSummary, GuardPageCoverage } from '../../model/capture.js';
import { formatCount, formatShare } from '../units.js';

/** Below this share of allocations or of stacks, the verdict says how to guard more. */
const LOW_SHARE = 0.9;

type Checked = Pick<CaptureSummary, 'details' | 'pid'>;

const shareOf = (part: number, whole: number, noun: string) =>
  `${formatShare(part, whole)} of ${noun} (${formatCount(part)} of ${formatCount(whole)})`;

function coverageSentences(all: GuardPageCoverage[], guardsAll: boolean): string[] {
  const sum = (field: keyof GuardPageCoverage) => all.reduce((total, one) => total + one[field], 0);
  const [guarded, allocations] = [sum('guardedAllocations'), sum('allocations')];
  const [guardedStacks, stacks] = [sum('guardedStacks'), sum('stacks')];
  if (allocations === 0) return ['Nothing was allocated, so there were no reads to check.'];
  const isLow = guarded < LOW_SHARE * allocations || guardedStacks < LOW_SHARE * stacks;
  const ofStacks = stacks > 0 ? ` and ${shareOf(guardedStacks, stacks, 'call stacks')}` : '';
  return [
    `Reads were checked for ${shareOf(guarded, allocations, 'allocations')}${ofStacks}.`,
    ...(isLow && !guardsAll ? ['The option `guard_pages=all` checks as many as memory allows.'] : []),
  ];
}

/**
 * What a verdict of no errors is worth for reads, over all these captures. Each program counts only its own
 * allocations, so these figures may be added. With `guardsAll`, it is known that no option would guard more.
 */
export function readsChecked(captures: Checked[], { guardsAll = false } = {}): string[] {
  const covered = captures.flatMap(({ details }) => details.guardPages ?? []);
  // The shim gives its figures before it says how a program ended, so without them guard pages were off.
  const unguarded = captures.filter(({ details }) => details.checkedUntil && !details.guardPages);
  if (covered.length === 0)
    return unguarded.length > 0 ? ['Reads were not checked: that needs the option `guard_pages`.'] : [];
  const others = new Set(unguarded.map(({ pid }) => pid)).size;
  const rest = `That leaves out ${others === 1 ? '1 process' : `${formatCount(others)} processes`} with no \`guard_pages\`, where reads were not checked.`;
  return [...coverageSentences(covered, guardsAll), ...(others > 0 ? [rest] : [])];
}
