// The words for a heap profile, whose figures are estimates. Options and commands stand in backticks.
import { profileOf, samplingOf, type CaptureSummary, type Kinded, type Measure } from '../../model/capture.js';
import type { CaptureHead, LeakFigures } from '../../model/report.js';
import { formatBytes, formatCount, plural } from '../units.js';
import { capitalized } from './scope.js';

type Amount = Pick<LeakFigures, 'bytes' | 'blocks'>;

/** What a capture's `blocks` count. */
export const unitOf = (capture: Kinded) => (samplingOf(capture) > 0 ? 'sample' : 'block');
/** `block` gives `Blocks`. */
export const countTitle = (unit: string) => `${capitalized(unit)}s`;
export const unitTitle = (capture: Kinded) => countTitle(unitOf(capture));

/** ` in 3 blocks`. An old dump of the peak has bytes and no count. */
export const inUnits = ({ bytes, blocks }: Amount, capture: Kinded) =>
  blocks === 0 && bytes > 0 && profileOf(capture) ? '' : ` in ${plural(blocks, unitOf(capture))}`;

export const MEASURE_STATES: Record<Measure, string> = {
  live: 'live',
  peak: 'live at the peak',
  allocated: 'allocated',
};

export const MEASURE_TITLES: Record<Measure, string> = {
  live: 'Live memory',
  peak: 'At the peak',
  allocated: 'Allocated',
};

const MEANINGS: Record<Measure, string> = {
  live: 'Live memory is what was allocated and not yet freed at the time of the dump: it need not be leaked.',
  peak: 'This is what was live when the heap was largest: it need not be leaked.',
  allocated: 'This heap reports no frees, so these are all the bytes that were allocated, and not those still in use.',
};

/** `heap profile`, with the heap where it is not malloc's. */
export function profileName(capture: Kinded): string | undefined {
  const profile = profileOf(capture);
  return profile && `heap profile${(profile.heap ?? 'libc.malloc') === 'libc.malloc' ? '' : ` (${profile.heap!})`}`;
}

export function samplingSentence(capture: Kinded): string {
  if (samplingOf(capture) === 0) return '';
  const interval = profileOf(capture)!.samplingIntervalBytes;
  const rate = interval === null ? 'samples' : `a sample about every ${formatBytes(interval)} allocated`;
  return `The bytes are estimates from ${rate}, and the counts are of samples, not of blocks.`;
}

export function profileContext(capture: CaptureSummary): string[] {
  const profile = profileOf(capture);
  if (!profile) return [];
  const { measure, fromStartup, allocatedBytes } = profile;
  return [
    MEANINGS[measure],
    samplingSentence(capture),
    measure === 'live' && `In all, ${formatBytes(allocatedBytes!)} was allocated, freed or not.`,
    !fromStartup && 'What the process allocated before the recording began is not counted.',
  ].filter((sentence): sentence is string => Boolean(sentence));
}

/** The dumps of one recording, oldest first. */
export type DumpSeries = Pick<CaptureHead, 'id' | 'bytes'>[];

export function seriesSentence(dumps: DumpSeries, capture: Kinded): string {
  const [first, last] = [dumps[0]!.bytes, dumps.at(-1)!.bytes];
  const change = `${last > first ? 'grew' : 'shrank'} from ${formatBytes(first)} to ${formatBytes(last)}`;
  const estimated = samplingOf(capture) > 0 ? 'estimated ' : '';
  return `Over ${formatCount(dumps.length)} dumps, the ${estimated}total ${first === last ? `began and ended at ${formatBytes(last)}` : change}.`;
}

export const RECORD_SERIES = 'record a dump every few seconds with `heap_profile -n PACKAGE -c 5000`';

/** A longer list of ids is too much to type. */
const MAX_IDS = 6;

export function profileAdvice(head: CaptureHead, dumps?: DumpSeries): string[] {
  if (dumps) {
    const ids = (dumps.length > MAX_IDS ? [dumps[0]!, dumps.at(-1)!] : dumps).map(({ id }) => id);
    return [`This is the last dump. To see the stacks that grew, run \`mdtool diff ${ids.join(' ')}\`.`];
  }
  if (profileOf(head)?.measure !== 'live') return [];
  return [`To find a leak, ${RECORD_SERIES} while you repeat the suspect action, and run \`mdtool diff raw-trace\`.`];
}
