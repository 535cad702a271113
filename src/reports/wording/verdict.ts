import type { CaptureKind } from '../../model/capture.js';
import type { CaptureHead } from '../../model/report.js';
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
};

/** What a capture's `bytes` are. */
const STATES: Record<CaptureKind, string> = {
  log: 'leaked',
  unreachable: 'unreachable',
  heapdump: 'live',
  trace: 'live at the end',
};

export const holdsLiveMemory = (kind: CaptureKind) => kind === 'heapdump' || kind === 'trace';

export function outcomeOf({ kind, errors, blocks, bytes, partial, details }: CaptureHead): Outcome {
  if (errors.length > 0) return 'errors';
  if (details.failed) return 'unknown';
  if (holdsLiveMemory(kind)) return 'live';
  if (blocks > 0 || bytes > 0) return 'leaks';
  return partial ? 'unknown' : 'clean';
}

export const byUrgency = (a: CaptureHead, b: CaptureHead) =>
  OUTCOMES.indexOf(outcomeOf(a)) - OUTCOMES.indexOf(outcomeOf(b));

function findings(head: CaptureHead, outcome: Outcome): string {
  if (head.details.failed) return 'The scan failed, so nothing is known about leaks';
  if (outcome === 'unknown') return 'Inconclusive: nothing found in the part that was captured';
  if (outcome === 'clean') return head.kind === 'log' ? 'No errors or leaks were logged' : 'No unreachable memory';

  const reports = head.errors.reduce((sum, { count }) => sum + count, 0);
  const distinct = reports > head.errors.length ? ` (${formatCount(head.errors.length)} distinct)` : '';
  const parts = reports > 0 ? [plural(reports, 'memory error') + distinct] : [];
  if (head.blocks > 0 || reports === 0) {
    parts.push(`${formatBytes(head.bytes)} ${STATES[head.kind]} in ${plural(head.blocks, 'block')}`);
  }
  return parts.join(' and ') + (head.partial ? ' (partial capture)' : '');
}

export function captureVerdict(head: CaptureHead): Verdict {
  const outcome = outcomeOf(head);
  return { outcome, text: `${findings(head, outcome)}.` };
}

/** Counts captures and never adds their totals: two of them can hold the same blocks. */
export function overallVerdict(heads: CaptureHead[]): Verdict {
  const [worst] = heads.toSorted(byUrgency);
  if (!worst) return { outcome: 'unknown', text: 'No captures, so nothing was checked.' };
  if (heads.length === 1) return captureVerdict(worst);

  const labels = heads.map((head) => {
    const outcome = outcomeOf(head);
    return outcome === 'errors' && head.blocks > 0 ? 'both' : outcome;
  });
  const phrases = {
    both: 'with memory errors and leaks',
    errors: 'with memory errors',
    leaks: 'with leaks',
    unknown: 'inconclusive',
    live: 'of live memory',
    clean: 'with nothing found',
  };
  const counts = Object.entries(phrases).flatMap(([label, phrase]) => {
    const count = labels.filter((one) => one === label).length;
    return count > 0 ? [`${formatCount(count)} ${phrase}`] : [];
  });
  return { outcome: outcomeOf(worst), text: `${plural(heads.length, 'capture')}: ${counts.join(', ')}.` };
}

/** `mixer (pid 930)`, or as much of it as is known. */
export function processName({ program, pid }: CaptureHead): string {
  if (pid === null) return program ?? '';
  return program === null ? `pid ${pid}` : `${program} (pid ${pid})`;
}

export function captureTitle(head: CaptureHead): string {
  const name = processName(head);
  return `Capture ${head.id}: ${KIND_NAMES[head.kind]}${name && ` of ${name}`}, from ${head.source}`;
}
