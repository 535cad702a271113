import type { CaptureSummary } from '../model/capture.js';
import type { BaselineCapture, CaptureCheck, CheckResult, SuppressionRule } from '../model/check.js';
import type { CaptureHead } from '../model/report.js';
import { allowancesOf, coverageOf, unlistedBytesOf, type Coverage } from './coverage.js';
import { decidingScans } from './deciding-scans.js';
import type { FoldedCapture } from './folded-capture.js';
import { suppressionForError, Suppressor } from './suppress.js';

export interface GatePolicy {
  baseline?: BaselineCapture[];
  rules?: SuppressionRule[];
  /** For each process, dump or trace. Without it the limit is 0, and dumps and traces need a baseline. */
  maxLeakedBytes?: number;
}

const NOT_JUDGED: Coverage = { uncoveredBytes: 0, unlistedBytes: 0, suppressedBytes: 0, knownBytes: 0, leaks: [] };
const NO_EXIT_SCAN =
  'The process was not scanned at exit, so it may have leaked: it was killed, left past the C library, or called `exec`.';
const MAY_HAVE_CRASHED = 'The run failed, and the process was not scanned at exit: it may have crashed.';

const isLive = ({ kind }: Pick<CaptureSummary, 'kind'>) => kind === 'heapdump' || kind === 'trace';

class Gate {
  readonly suppressor: Suppressor;
  readonly limit: number;
  private readonly deciding: Map<CaptureHead, CaptureHead>;
  private readonly exitScans: CaptureHead[];
  private readonly allowances;

  constructor(
    heads: CaptureHead[],
    private readonly policy: GatePolicy,
  ) {
    const { baseline = [], rules = [], maxLeakedBytes = 0 } = policy;
    this.suppressor = new Suppressor(rules);
    this.limit = maxLeakedBytes;
    this.deciding = decidingScans(heads.toSorted((a, b) => a.id - b.id));
    this.exitScans = heads.filter(({ details }) => details.trigger === 'exit');
    // What was only live in the baseline, and is lost now, is a new leak.
    const overruled = decidingScans(baseline);
    const leaked = baseline.filter((one) => !isLive(one) && !overruled.has(one) && !one.details.scannedAtExit);
    this.allowances = {
      leaked: allowancesOf(leaked, this.suppressor),
      live: allowancesOf(heads.some(isLive) ? baseline : [], this.suppressor),
    };
  }

  judge(capture: FoldedCapture): CaptureCheck {
    const { head } = capture;
    const errors = head.errors.flatMap((error) => {
      const rule = this.suppressor.ruleForError(error);
      if (rule) rule.matches++;
      return rule ? [] : [{ ...error, suppression: suppressionForError(error) }];
    });
    const skipReason = this.skipReason(head);
    const allowances = this.allowances[isLive(head) ? 'live' : 'leaked'];
    const coverage = skipReason === null ? coverageOf(capture, this.suppressor, allowances) : NOT_JUDGED;
    // A log tells of errors even where a scan tells of its leaks.
    const counts = skipReason === null || head.kind === 'log';
    const doubts = counts ? this.doubtsAbout(capture, coverage) : [];
    let outcome: CaptureCheck['outcome'] = counts ? 'pass' : 'skipped';
    if (doubts.length > 0) outcome = 'inconclusive';
    if (errors.length > 0 || coverage.uncoveredBytes > this.limit) outcome = 'fail';
    const warnings = [...head.warnings, ...this.caveats(head)];
    const suppressedErrors = head.errors.length - errors.length;
    return { ...head, warnings, outcome, skipReason, doubts, errors, suppressedErrors, ...coverage };
  }

  private skipReason(head: CaptureHead): string | null {
    const scan = this.deciding.get(head);
    if (scan) return `The last scan of this process, capture ${scan.id}, decides what leaked.`;
    if (head.details.scannedAtExit) return 'The scan of this process at exit decides what leaked.';
    if (isLive(head) && !this.policy.baseline && this.policy.maxLeakedBytes === undefined)
      return 'Live memory need not be leaked, so it is judged only with `--baseline` or `--max-leaked`.';
    return null;
  }

  private doubtsAbout(capture: FoldedCapture, coverage: Coverage): string[] {
    const { head } = capture;
    if (head.details.failed) return ['The scan failed, so nothing is known about leaks.'];
    const doubts: string[] = [];
    if (head.details.scannedAtExit && !this.deciding.has(head))
      doubts.push('The scan of this process at exit is not among the captures. Name it too.');
    if (head.details.missedExitScan && !this.mayBeLauncher(head))
      doubts.push(head.details.runFailed ? MAY_HAVE_CRASHED : NO_EXIT_SCAN);
    if (head.partial && !this.totalsSuffice(capture, coverage))
      doubts.push('The capture is partial, and what it lacks may hold leaks or errors.');
    return doubts;
  }

  /**
   * Shells and launchers leave by `exec`. A scan of the same program excuses nothing, since it may be another
   * run's. Nor does any other process's in a failed run: it may be the helper of one that crashed.
   */
  private mayBeLauncher({ source, pid, program, details }: CaptureHead): boolean {
    return this.exitScans.some(
      (scan) => scan.source === source && (scan.pid === pid || (scan.program !== program && !details.runFailed)),
    );
  }

  /** A scan whose one flaw is a short list still has exact totals. */
  private totalsSuffice({ head, leaks }: FoldedCapture, { uncoveredBytes, suppressedBytes }: Coverage): boolean {
    if (head.kind !== 'unreachable' || head.warnings.length > 1) return false;
    if (unlistedBytesOf(head.bytes, leaks) === 0) return false;
    // Blocks that suppressed leaks share are counted twice, which could hide as many unlisted bytes.
    const hidden = suppressedBytes > 0 ? leaks.reduce((sum, leak) => sum + leak.referencedBytes, 0) : 0;
    return uncoveredBytes > this.limit || uncoveredBytes + hidden <= this.limit;
  }

  private caveats(head: CaptureHead): string[] {
    if (head.details.missedExitScan) return this.mayBeLauncher(head) ? [NO_EXIT_SCAN] : [];
    if (head.kind !== 'log' || head.details.scannedAtExit) return [];
    if (this.deciding.has(head))
      return head.blocks > 0 ? ['The last scan was not one at exit, so what leaked after it is not seen.'] : [];
    return head.blocks === 0
      ? ['The log has no leak list and no scan. It shows leaks only if `leak_track` was on.']
      : [];
  }
}

function baselineNotes(baseline: BaselineCapture[], checks: CaptureCheck[]): string[] {
  if (baseline.length === 0) return ['The baseline has no captures, so it covers nothing.'];
  const leaks = checks.flatMap((check) => check.leaks);
  const matchesNothing =
    leaks.length > 0 &&
    baseline.some((capture) => capture.leaks.length > 0) &&
    leaks.every(({ baselineBytes }) => baselineBytes === null) &&
    checks.every(({ knownBytes }) => knownBytes === 0);
  return matchesNothing
    ? ['No stack matches the baseline. Stacks match by function names, so give both the same `--symbols`.']
    : [];
}

/** A finding outranks a doubt, and a doubt a pass. */
export function gate(captures: FoldedCapture[], policy: GatePolicy = {}): CheckResult {
  const judge = new Gate(
    captures.map(({ head }) => head),
    policy,
  );
  const checks = captures.map((capture) => judge.judge(capture));
  const doubts: string[] = [];
  if (checks.length === 0) doubts.push('There are no captures, so nothing was checked.');
  else if (checks.every(({ outcome }) => outcome === 'skipped'))
    doubts.push('There are only dumps and traces, so nothing was checked. Give `--baseline` or `--max-leaked`.');
  const outcomes = new Set(checks.map(({ outcome }) => outcome));
  const isInDoubt = doubts.length > 0 || outcomes.has('inconclusive');
  return {
    schemaVersion: 1,
    outcome: outcomes.has('fail') ? 'fail' : isInDoubt ? 'inconclusive' : 'pass',
    maxLeakedBytes: judge.limit,
    doubts,
    notes: policy.baseline ? baselineNotes(policy.baseline, checks) : [],
    captures: checks,
    rules: judge.suppressor.rules,
  };
}
