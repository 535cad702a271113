// What was checked, and what was not. Options and commands stand in backticks.
import type { Scope } from '../../analysis/verdict.js';
import { groupBy } from '../../base/collections.js';
import type { CaptureSummary } from '../../model/capture.js';
import { CHECKS, type Check, type GuardPageCoverage, type ProcessReport } from '../../model/process.js';
import { formatCount, formatShare, listed } from '../units.js';
import { lossSentence } from './losses.js';

const NAMES: Record<Check, string> = { leaks: 'leaks', frees: 'bad frees', writes: 'bad writes', reads: 'bad reads' };

const OPTIONS: Record<Check, string> = {
  leaks: 'check_unreachable_on_exit',
  frees: 'free_track',
  writes: 'guard',
  reads: 'guard_pages',
};

const KEEP_DEFAULTS =
  '`mdtool run --with OPTIONS` keeps the default checks, which `--options` and `LIBC_DEBUG_MALLOC_OPTIONS` replace.';

/** Below this share of allocations or of stacks, the verdict says how to guard more. */
const LOW_SHARE = 0.9;

const inWords = (words: string[], and: string) =>
  words.length < 2 ? words.join('') : `${words.slice(0, -1).join(', ')} ${and} ${words.at(-1)!}`;

export const capitalized = (text: string) => text.charAt(0).toUpperCase() + text.slice(1);
export const processCount = (count: number) => `${formatCount(count)} ${count === 1 ? 'process' : 'processes'}`;

/** `no leaks or bad frees were found`. It names the checks that every process has, and may be empty. */
export function nothingFound({ checked, hasUnstatedChecks }: Scope, among: readonly Check[] = CHECKS): string {
  const names = among.filter((check) => checked[check]).map((check) => NAMES[check]);
  const found = names.length > 0 ? [`no ${inWords(names, 'or')} were found`] : [];
  return [...(hasUnstatedChecks ? ['no errors were logged'] : []), ...found].join(', and ');
}

/** A sentence for each set of checks whose options were off. */
function optionsOff(processes: ProcessReport[]): string[] {
  const offIn = ({ enabled }: ProcessReport) => CHECKS.filter((check) => enabled?.includes(check) === false);
  const lacking = processes.map(offIn).filter((checks) => checks.length > 0);
  return Array.from(groupBy(lacking, String).values(), (alike) => {
    const [checks, count] = [alike[0]!, alike.length];
    const where = count < processes.length ? ` in ${processCount(count)}` : '';
    const names = inWords(
      checks.map((check) => NAMES[check]),
      'and',
    );
    const options = checks.map((check) => OPTIONS[check]).join(' ');
    return `${capitalized(names)} were not checked${where}: that needs \`${options}\` among the options.`;
  });
}

const shareOf = (part: number, whole: number, noun: string) =>
  `${formatShare(part, whole)} of ${noun} (${formatCount(part)} of ${formatCount(whole)})`;

/** Each program counts only its own allocations, so these figures may be added. */
function guardPageSentences(all: GuardPageCoverage[]): string[] {
  const sum = (field: 'guardedAllocations' | 'allocations' | 'guardedStacks' | 'stacks') =>
    all.reduce((total, one) => total + one[field], 0);
  const [guarded, allocations] = [sum('guardedAllocations'), sum('allocations')];
  const [guardedStacks, stacks] = [sum('guardedStacks'), sum('stacks')];
  if (allocations === 0) return ['No call of `malloc` or `new` was seen.'];
  const isLow = guarded < LOW_SHARE * allocations || guardedStacks < LOW_SHARE * stacks;
  const ofStacks = stacks > 0 ? ` and ${shareOf(guardedStacks, stacks, 'call stacks')}` : '';
  const isFront = all.some((one) => one.isFront);
  const option = `${isFront ? 'front_' : ''}guard_pages=all`;
  return [
    `A bad read is seen only in a block with a guard page, and not ${isFront ? 'after it' : 'before it or in its padding'}.`,
    `Guard pages covered ${shareOf(guarded, allocations, 'allocations')}${ofStacks}.`,
    ...(isLow && !all.every((one) => one.isAll) ? [`\`--with ${option}\` guards as many as memory allows.`] : []),
  ];
}

/** What a result with no errors is worth, for these processes together. */
export function scopeSentences(processes: ProcessReport[]): string[] {
  const off = optionsOff(processes);
  const covered = processes.flatMap(({ guardPages }) => guardPages ?? []);
  const checksWrites = processes.some(({ checked }) => checked.writes);
  return [
    ...off,
    ...(off.length > 0 ? [KEEP_DEFAULTS] : []),
    ...(covered.length > 0 ? guardPageSentences(covered) : []),
    ...(checksWrites ? ['A write after free is missed once the block has been used again.'] : []),
  ];
}

/** Every process of a program has these losses, and a build runs hundreds. */
export const BLIND_SPOTS = ['own-operators', 'own-pools'] as const;

/** Says each of them once. */
export function blindSpotSentences(captures: Pick<CaptureSummary, 'losses'>[]): string[] {
  const losses = captures.flatMap((capture) => capture.losses);
  const operators = losses.filter(({ kind }) => kind === 'own-operators');
  const detail = listed([...new Set(operators.map((loss) => loss.detail!))]);
  const told = [
    ...operators.slice(0, 1).map((loss) => ({ ...loss, detail })),
    ...losses.filter(({ kind }) => kind === 'own-pools'),
  ];
  return [...new Set(told.map(lossSentence))];
}
