import type { CaptureKind, CaptureSummary } from '../../model/capture.js';
import { hasLoss, mayHideFindings } from '../../model/loss.js';
import type { CaptureHead, ErrorReport } from '../../model/report.js';
import type { FindingsHead } from '../findings.js';
import { formatBytes, formatCount, plural } from '../units.js';

/** Most urgent first. `live` memory is neither a finding nor proof that there is none. */
const OUTCOMES = ['errors', 'leaks', 'unknown', 'live', 'clean'] as const;
export type Outcome = (typeof OUTCOMES)[number];

export interface Verdict {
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

export const kindNameOf = ({ kind, details }: CaptureSummary) =>
  kind === 'log' && details.onlyCrashed ? 'crash report' : KIND_NAMES[kind];

const STATES: Record<CaptureKind, string> = {
  log: 'leaked',
  unreachable: 'unreachable',
  heapdump: 'live',
  trace: 'live at the end',
  heap: 'live',
};

/** The list of `leak_track`, where a scan has told the true leaks. */
export const isStillAllocated = ({ kind, details, blocks }: CaptureSummary) =>
  kind === 'log' && details.scannedAtExit === true && blocks > 0;

/** What a capture's `bytes` are. */
export const stateOf = (capture: CaptureSummary) =>
  isStillAllocated(capture) ? 'still allocated' : STATES[capture.kind];

/** `684 B leaked in 3 blocks` */
export function amountOf(capture: CaptureSummary): string {
  const amount = `${formatBytes(capture.bytes)} ${stateOf(capture)} in ${plural(capture.blocks, 'block')}`;
  const unreachableBytes = capture.details.snapshot?.memory.unreachableBytes;
  return unreachableBytes ? `${amount}, ${formatBytes(unreachableBytes)} of it unreachable` : amount;
}

export const holdsLiveMemory = (capture: CaptureSummary) =>
  capture.kind === 'heapdump' || capture.kind === 'trace' || capture.kind === 'heap' || isStillAllocated(capture);

export function outcomeOf(head: CaptureHead): Outcome {
  const { errors, blocks, bytes, losses, details } = head;
  if (errors.length > 0) return 'errors';
  if (details.failed) return 'unknown';
  if (holdsLiveMemory(head)) return 'live';
  if (blocks > 0 || bytes > 0) return 'leaks';
  return losses.some((loss) => loss.kind === 'probably-launcher' || mayHideFindings(loss)) ? 'unknown' : 'clean';
}

export const byUrgency = (a: CaptureHead, b: CaptureHead) =>
  OUTCOMES.indexOf(outcomeOf(a)) - OUTCOMES.indexOf(outcomeOf(b)) ||
  Number(a.errors.every(isPlainCrash)) - Number(b.errors.every(isPlainCrash));

export const crashCountOf = (count: number) => `${formatCount(count)} ${count === 1 ? 'crash' : 'crashes'}`;

const isPlainCrash = ({ kind }: ErrorReport) => kind === 'crash';
const reportsOf = (errors: ErrorReport[]) => errors.reduce((sum, { count }) => sum + count, 0);

/** `2 memory errors` and `1 crash`, as far as there are any. */
export function errorTotals(errors: ErrorReport[], { showsDistinct = false } = {}): string[] {
  const heap = errors.filter((error) => !isPlainCrash(error));
  const [reports, crashes] = [reportsOf(heap), reportsOf(errors.filter(isPlainCrash))];
  const distinct = showsDistinct && reports > heap.length ? ` (${formatCount(heap.length)} distinct)` : '';
  const fatal = heap.filter(({ signal }) => signal !== null).length;
  const crashed = fatal === 0 ? '' : ` with ${fatal === 1 ? 'a crash' : crashCountOf(fatal)}`;
  return [
    ...(reports > 0 ? [plural(reports, 'memory error') + distinct + crashed] : []),
    ...(crashes > 0 ? [crashCountOf(crashes)] : []),
  ];
}

function cleanFindings({ kind, log, details }: FindingsHead): string {
  if (kind !== 'log') return log ? 'No errors, and no unreachable memory' : 'No unreachable memory';
  // Its scan may be left out of the report, and may have leaks.
  return details.scanKey || details.checkedUntil === 'exec'
    ? 'No errors were logged'
    : 'No errors or leaks were logged';
}

function findings(head: FindingsHead, outcome: Outcome): string {
  const { failed } = head.details;
  if (outcome === 'unknown' && failed) return 'The scan failed, so nothing is known about leaks';
  if (outcome === 'unknown' && hasLoss(head, 'shim-not-loaded', 'own-malloc', 'not-enabled'))
    return 'Inconclusive: the program was not checked';
  if (outcome === 'unknown' && hasLoss(head, 'no-exit-checks', 'probably-launcher'))
    return 'Inconclusive: no errors were logged, but there were no checks at exit';
  if (outcome === 'unknown') return 'Inconclusive: nothing found in the part that was captured';
  if (outcome === 'clean') return cleanFindings(head);

  const parts = errorTotals(head.errors, { showsDistinct: true });
  if (head.blocks > 0 || parts.length === 0) parts.push(amountOf(head));
  if (failed) return `${parts.join(', ')}, and the scan for leaks failed`;
  return parts.join(' and ') + (head.partial ? ' (partial capture)' : '');
}

export function captureVerdict(head: FindingsHead): Verdict {
  const outcome = outcomeOf(head);
  return { outcome, text: `${findings(head, outcome)}.` };
}

function countOf(heads: FindingsHead[]): string {
  const joined = heads.filter(({ log }) => log).length;
  const pids = new Set(
    heads.map(({ pid, details, losses }) =>
      details.trigger === 'exit' ||
      details.checkedUntil ||
      details.onlyCrashed ||
      hasLoss({ losses }, 'no-exit-checks', 'exit-checks-skipped', 'shim-not-loaded', 'not-enabled')
        ? pid
        : null,
    ),
  );
  if (pids.size === heads.length && !pids.has(null)) return `${formatCount(heads.length)} processes`;
  if (joined === 0) return plural(heads.length, 'capture');
  if (joined === heads.length) return `${formatCount(joined)} processes`;
  return `${plural(heads.length, 'result')} from ${plural(heads.length + joined, 'capture')}`;
}

/** Counts captures and never adds their totals: two of them can hold the same blocks. */
export function overallVerdict(heads: FindingsHead[]): Verdict {
  const [worst] = heads.toSorted(byUrgency);
  if (!worst) return { outcome: 'unknown', text: 'No captures, so nothing was checked.' };
  if (heads.length === 1) return captureVerdict(worst);

  const labels = heads.map((head) => {
    const outcome = outcomeOf(head);
    if (outcome === 'errors' && head.errors.every(isPlainCrash)) return 'crashed';
    return outcome === 'errors' && head.blocks > 0 && !holdsLiveMemory(head) ? 'both' : outcome;
  });
  const phrases = {
    both: 'with memory errors and leaks',
    errors: 'with memory errors',
    crashed: 'with a crash',
    leaks: 'with leaks',
    unknown: 'inconclusive',
    live: 'of live memory',
    clean: 'with nothing found',
  };
  const counts = Object.entries(phrases).flatMap(([label, phrase]) => {
    const count = labels.filter((one) => one === label).length;
    return count > 0 ? [`${formatCount(count)} ${phrase}`] : [];
  });
  return { outcome: outcomeOf(worst), text: `${countOf(heads)}: ${counts.join(', ')}.` };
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
