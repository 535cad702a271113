// What was not read or not checked. src/reports/wording/losses.ts puts it into words.
import type { ProcessEnding } from './process.js';

/**
 * - `cut`: part of the input is missing, so the capture is partial and may lack findings.
 * - `unchecked`: all that was written is here, but some code or some file was not looked at.
 * - `list`: the capture is partial, and its totals are exact.
 * - `caveat`: worth knowing, and leaves the verdict as it is.
 */
export type LossEffect = 'cut' | 'unchecked' | 'list' | 'caveat';

const LOSS_EFFECTS = {
  // Any input.
  'cut-archive': 'cut',
  'corrupt-archive': 'cut',
  interrupted: 'cut',
  'cut-export': 'cut',
  'unreadable-lines': 'cut',
  unspecified: 'cut',
  // Inputs as a whole.
  'skipped-file': 'unchecked',
  'unread-part': 'unchecked',
  'no-captures': 'unchecked',
  'unknown-lines': 'unchecked',
  'logcat-stopped': 'unchecked',
  'not-enabled': 'unchecked',
  'bad-option': 'unchecked',
  'other-tool': 'unchecked',
  // Runs.
  'lost-facts': 'cut',
  'removed-log': 'unchecked',
  'truncated-log': 'unchecked',
  'unfinished-run': 'unchecked',
  'unseen-children': 'unchecked',
  'unkept-leaks': 'unchecked',
  // Logs.
  'cut-line': 'cut',
  'cut-backtrace': 'cut',
  'cut-report': 'cut',
  'unreadable-report': 'cut',
  'headless-report': 'cut',
  'folded-lines': 'cut',
  'dropped-lines': 'cut',
  'missing-leaks': 'cut',
  // Crashes.
  'missing-tombstone': 'cut',
  'no-unwind': 'caveat',
  'other-causes': 'caveat',
  // Processes.
  'unwritten-lines': 'cut',
  'unlogged-errors': 'cut',
  'exit-checks-skipped': 'cut',
  'leak-list-failed': 'cut',
  'no-exit-checks': 'unchecked',
  'shim-not-loaded': 'unchecked',
  'own-malloc': 'unchecked',
  'own-new': 'unchecked',
  'unchecked-library': 'unchecked',
  'other-namespace': 'unchecked',
  'unwritten-file': 'unchecked',
  'own-operators': 'caveat',
  'own-pools': 'caveat',
  // Scans.
  'scan-failed': 'cut',
  'scan-refused': 'cut',
  'scan-unfinished': 'cut',
  'missing-summary': 'cut',
  'empty-heap': 'unchecked',
  'short-list': 'list',
  'limited-list': 'list',
  'skipped-pages': 'caveat',
  'sleeping-threads': 'caveat',
  'running-threads': 'cut',
  // Dumps.
  'missing-header': 'cut',
  'missing-records': 'cut',
  'cut-records': 'cut',
  'cut-dump': 'cut',
  'cut-maps': 'cut',
  'no-maps': 'caveat',
  'header-disagrees': 'caveat',
  'unknown-version': 'caveat',
  // Heap profiles.
  'cut-profile': 'cut',
  'damaged-profile': 'cut',
  'damaged-packets': 'cut',
  'lost-packets': 'cut',
  'wrong-samples': 'cut',
  'missing-stacks': 'list',
  'profiler-overrun': 'cut',
  'profiler-failed': 'cut',
  'profiler-limit': 'cut',
  'profiler-disconnected': 'cut',
  'profiler-busy': 'unchecked',
  'unprofiled-processes': 'unchecked',
  'later-dumps': 'unchecked',
  // Traces.
  'cut-trace': 'cut',
  'cut-last-record': 'cut',
  'full-trace': 'cut',
  'guessed-boundary': 'cut',
  'no-line-end': 'caveat',
  'time-runs-backwards': 'caveat',
  'unusable-stacks': 'caveat',
} as const satisfies Record<string, LossEffect>;

export type LossKind = keyof typeof LOSS_EFFECTS;

/** Why the shim cannot get into a program. `environment`: it was started without the shim's variables. */
export type Obstacle = 'environment' | 'static' | 'privileged' | 'other-machine' | 'musl';

export interface Loss {
  kind: LossKind;
  /** How many lines, records, leaks or files it concerns, or else how often it happened. */
  count: number;
  /** The file or the program that it concerns, where that is not the capture's own. */
  subject?: string;
  /** The cause or the first such line, in the words of whatever reported it. */
  detail?: string;
  /** The line, the event or the byte at which it first happened. */
  at?: number;
  /** What the input said there would be, and what it held. */
  stated?: { count?: number | undefined; bytes?: number };
  found?: { count: number; bytes?: number };
  /** How the process ended, where that is the cause. */
  ending?: ProcessEnding;
  obstacle?: Obstacle;
}

export const lossOf = (kind: LossKind, facts: Partial<Loss> = {}): Loss => ({ kind, count: 1, ...facts });

export const hasLoss = ({ losses }: { losses: Loss[] }, ...kinds: LossKind[]) =>
  losses.some(({ kind }) => kinds.includes(kind));

export const effectOf = ({ kind }: Loss): LossEffect => LOSS_EFFECTS[kind];
export const makesPartial = (loss: Loss) => effectOf(loss) === 'cut' || effectOf(loss) === 'list';
export const mayHideFindings = (loss: Loss) => effectOf(loss) === 'cut' || effectOf(loss) === 'unchecked';

/** A log can report a loss in ever new words. */
const MAX_DETAILS = 20;

/** Counts the losses that are alike. */
export class Losses {
  private readonly byKey = new Map<string, Loss>();

  add(loss: Loss): void {
    const exact = `${loss.kind} ${loss.subject ?? ''} ${loss.detail ?? ''}`;
    const isListed = this.byKey.size < MAX_DETAILS || this.byKey.has(exact);
    const key = isListed ? exact : loss.kind;
    const known = this.byKey.get(key);
    this.byKey.set(key, known ? { ...known, count: known.count + loss.count } : loss);
  }

  list(): Loss[] {
    return [...this.byKey.values()];
  }
}
