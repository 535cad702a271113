// The first line of a report, and the verdict on each of its entries.
import {
  holdsLiveMemory,
  isCrashReport,
  isFailedScan,
  isStillAllocated,
  outcomeOf,
  OUTCOMES,
  scopeOf,
  type Outcome,
  type Verdict,
} from '../../analysis/verdict.js';
import { detailsOf, profileOf, samplingOf, type CaptureKind, type CaptureSummary } from '../../model/capture.js';
import { hasLoss, mayHideFindings } from '../../model/loss.js';
import type { CaptureHead, ErrorReport } from '../../model/report.js';
import type { FindingsHead } from '../findings.js';
import { formatBytes, formatCount, plural } from '../units.js';
import { isBareStack } from './crashes.js';
import { inputLossSentence } from './losses.js';
import { inUnits, MEASURE_STATES, profileName, seriesSentence } from './profiles.js';
import { capitalized, nothingFound, processCount } from './scope.js';

export interface Headline {
  outcome: Outcome;
  text: string;
}

export const KIND_NAMES: Record<CaptureKind, string> = {
  log: 'malloc debug log',
  unreachable: 'unreachable-memory scan',
  heapdump: 'heap dump',
  trace: 'allocation trace',
  heap: 'heap snapshot',
};

export const kindNameOf = (capture: CaptureSummary) =>
  detailsOf(capture, 'log')?.onlyStacks
    ? 'pasted frames'
    : isCrashReport(capture)
      ? 'crash report'
      : (profileName(capture) ?? KIND_NAMES[capture.kind]);

const STATES: Record<CaptureKind, string> = {
  log: 'leaked',
  unreachable: 'unreachable',
  heapdump: 'live',
  trace: 'live at the end',
  heap: 'live',
};

/** What a capture's `bytes` are. */
export function stateOf(capture: CaptureSummary): string {
  const measure = profileOf(capture)?.measure;
  if (measure) return MEASURE_STATES[measure];
  return isStillAllocated(capture) ? 'still allocated' : STATES[capture.kind];
}

/** `684 B leaked in 3 blocks` */
export function amountOf(capture: CaptureSummary): string {
  const amount = `${samplingOf(capture) > 0 ? 'about ' : ''}${formatBytes(capture.bytes)} ${stateOf(capture)}${inUnits(capture, capture)}`;
  const unreachableBytes = detailsOf(capture, 'heap')?.snapshot.memory.unreachableBytes;
  return unreachableBytes ? `${amount}, ${formatBytes(unreachableBytes)} of it unreachable` : amount;
}

export const byUrgency = (a: CaptureHead, b: CaptureHead) =>
  OUTCOMES.indexOf(outcomeOf(a)) - OUTCOMES.indexOf(outcomeOf(b)) ||
  Number(a.errors.every(isPlainCrash)) - Number(b.errors.every(isPlainCrash));

export const crashCountOf = (count: number) => `${formatCount(count)} ${count === 1 ? 'crash' : 'crashes'}`;

export const stackCountOf = (count: number) => `${plural(count, 'stack')} with no heading`;

const isPlainCrash = ({ kind }: ErrorReport) => kind === 'crash';
const reportsOf = (errors: ErrorReport[]) => errors.reduce((sum, { count }) => sum + count, 0);

/** `2 memory errors` and `1 crash`, as far as there are any. */
export function errorTotals(errors: ErrorReport[], { showsDistinct = false } = {}): string[] {
  const heap = errors.filter((error) => !isPlainCrash(error));
  const [reports, stacks] = [reportsOf(heap), reportsOf(errors.filter(isBareStack))];
  const crashes = reportsOf(errors.filter(isPlainCrash)) - stacks;
  const distinct = showsDistinct && reports > heap.length ? ` (${formatCount(heap.length)} distinct)` : '';
  const fatal = heap.filter(({ signal }) => signal !== null).length;
  const crashed = fatal === 0 ? '' : ` with ${fatal === 1 ? 'a crash' : crashCountOf(fatal)}`;
  return [
    ...(reports > 0 ? [plural(reports, 'memory error') + distinct + crashed] : []),
    ...(crashes > 0 ? [crashCountOf(crashes)] : []),
    ...(stacks > 0 ? [stackCountOf(stacks)] : []),
  ];
}

function cleanFindings(head: FindingsHead): string {
  const { kind, log, process } = head;
  if (kind !== 'log' && !log) return 'No unreachable memory';
  if (kind === 'log' && process?.enabled?.length === 0) return 'Its options turned no check on, so nothing was checked';
  // The leaks of a process are not its log's to speak of, where a scan that stands apart has found some.
  const among = kind === 'log' && head.details.scanKey ? (['frees', 'writes', 'reads'] as const) : undefined;
  return capitalized(
    (process && nothingFound(scopeOf([process], [head, log ?? head]), among)) || 'no errors were logged',
  );
}

function findings(head: FindingsHead, outcome: Outcome): string {
  const failed = isFailedScan(head);
  if (outcome === 'unknown' && failed) return 'The scan failed, so nothing is known about leaks';
  if (outcome === 'unknown' && hasLoss(head, 'shim-not-loaded', 'own-malloc', 'not-enabled'))
    return 'Inconclusive: the program was not checked';
  if (outcome === 'unknown' && hasLoss(head, 'own-new')) return 'Inconclusive: no block from `new` was checked';
  if (outcome === 'unknown' && hasLoss(head, 'empty-heap')) return 'Inconclusive: the scan saw no heap';
  if (outcome === 'unknown' && hasLoss(head, 'no-exit-checks'))
    return 'Inconclusive: no errors were logged, but there were no checks at exit';
  if (outcome === 'unknown') return 'Inconclusive: nothing found in the part that was captured';
  const startUp = `${formatBytes(head.startUpBytes ?? 0)} that Android's runtime keeps from start-up`;
  if (outcome === 'clean') return cleanFindings(head) + (head.startUpBytes ? `, but for ${startUp}` : '');

  const parts = errorTotals(head.errors, { showsDistinct: true });
  if (head.blocks > 0 || parts.length === 0)
    parts.push(amountOf(head) + (head.startUpBytes ? `, with ${startUp}` : ''));
  if (failed) return `${parts.join(', ')}, and the scan for leaks failed`;
  return capitalized(parts.join(' and ')) + (head.partial ? ' (partial capture)' : '');
}

export function captureVerdict(head: FindingsHead): Headline {
  const outcome = outcomeOf(head);
  return { outcome, text: `${findings(head, outcome)}.` };
}

/** For the last of a recording's dumps. */
export const seriesVerdict = (head: FindingsHead): Headline => ({
  outcome: outcomeOf(head),
  text: seriesSentence(head.dumps!, head),
});

const isOfProcess = (head: FindingsHead) => head.pid !== null && !holdsLiveMemory(head);

/** A process counts once for all its clean captures, and not at all if it only became another program. */
function countedIn(heads: FindingsHead[]): FindingsHead[] {
  const isClean = (head: FindingsHead) => outcomeOf(head) === 'clean' && head.process?.enabled;
  const counted = new Set(heads.flatMap((head) => (isOfProcess(head) && !isClean(head) ? [head.processId] : [])));
  const kept = heads.toReversed().filter((head) => {
    if (!isClean(head)) return true;
    const isNew = !counted.has(head.processId) && head.process?.ending?.how !== 'exec';
    counted.add(head.processId);
    return isNew;
  });
  return kept.length > 0 ? kept.reverse() : heads;
}

function countOf(heads: FindingsHead[], uncaptured: number): string {
  const joined = heads.filter(({ log }) => log).length;
  const areProcesses =
    heads.every(isOfProcess) && new Set(heads.map(({ processId }) => processId)).size === heads.length;
  if (areProcesses) return processCount(heads.length + uncaptured);
  const results = plural(heads.length + uncaptured, 'result');
  return joined + uncaptured === 0
    ? plural(heads.length, 'capture')
    : `${results} from ${plural(heads.length + joined, 'capture')}`;
}

/** Counts captures and never adds their totals: two of them can hold the same blocks. */
export function overallVerdict(all: FindingsHead[], verdict?: Verdict): Headline {
  const heads = countedIn(all);
  const [worst] = heads.toSorted(byUrgency);
  if (!worst) return { outcome: 'unknown', text: 'No captures, so nothing was checked.' };
  const doubt = verdict?.losses.find(mayHideFindings);
  if (doubt && outcomeOf(worst) === 'clean')
    return { outcome: 'unknown', text: `Inconclusive: ${inputLossSentence(doubt)}` };
  const captured = new Set(all.map(({ processId }) => processId));
  const uncaptured =
    verdict?.processes.filter(({ id, ending }) => !captured.has(id) && ending?.how !== 'exec').length ?? 0;
  if (heads.length + uncaptured === 1) return captureVerdict(worst);

  const labels = heads.map((head) => {
    const outcome = outcomeOf(head);
    if (outcome === 'errors' && head.errors.every(isPlainCrash))
      return head.errors.every(isBareStack) ? 'stack' : 'crashed';
    return outcome === 'errors' && head.blocks > 0 && head.bytes !== head.startUpBytes && !holdsLiveMemory(head)
      ? 'both'
      : outcome;
  });
  const phrases = {
    both: 'with memory errors and leaks',
    errors: 'with memory errors',
    crashed: 'with a crash',
    stack: 'with only a stack',
    leaks: 'with leaks',
    unknown: 'inconclusive',
    live: 'of live memory',
    clean: 'with nothing found',
  };
  const counts = Object.entries(phrases).flatMap(([label, phrase]) => {
    const count = labels.filter((one) => one === label).length + (label === 'clean' ? uncaptured : 0);
    return count > 0 ? [`${formatCount(count)} ${phrase}`] : [];
  });
  return { outcome: outcomeOf(worst), text: `${countOf(heads, uncaptured)}: ${counts.join(', ')}.` };
}

/** `mixer (pid 930)`, or as much of it as is known. */
export function processName({ program, pid }: Pick<CaptureSummary, 'program' | 'pid'>): string {
  if (pid === null) return program ?? '';
  return program === null ? `pid ${pid}` : `${program} (pid ${pid})`;
}

export function captureTitle(head: FindingsHead): string {
  const name = processName(head);
  const what = head.log ? `Captures ${head.log.id} and ${head.id}: log and` : `Capture ${head.id}:`;
  return `${what} ${kindNameOf(head)}${name && ` of ${name}`}, from ${head.source}`;
}
