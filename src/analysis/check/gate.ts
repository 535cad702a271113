// Holds the findings of a verdict against the user's policy: a baseline, suppressions and a limit.
import { detailsOf, profileOf, samplingOf, type CaptureId, type Kinded } from '../../model/capture.js';
import type { BaselineCapture, CheckFindings, CheckResult, SuppressionRule } from '../../model/check.js';
import { effectOf, mayHideFindings, type Loss } from '../../model/loss.js';
import type { CaptureHead, ErrorReport } from '../../model/report.js';
import type { FoldedCapture } from '../stacks/folded-capture.js';
import { decidingScans, isCrashReport, scopeOf, verdictOn, type Verdict } from '../verdict.js';
import { allowancesOf, coverageOf, unlistedBytesOf, type Coverage } from './coverage.js';
import { boundsOf, type Bounds } from './sampling.js';
import { suppressionForError, Suppressor } from './suppress.js';

const NOT_JUDGED: Coverage = { uncoveredBytes: 0, unlistedBytes: 0, suppressedBytes: 0, knownBytes: 0, leaks: [] };

export interface GatePolicy {
  baseline?: BaselineCapture[];
  rules?: SuppressionRule[];
  /** For each process, dump or trace. Without it the limit is 0, and dumps and traces need a baseline. */
  maxLeakedBytes?: number;
}

/** Why a capture's blocks were not judged. */
export type Skip = { decidedBy: CaptureId } | 'scanned-at-exit' | 'live' | 'no-frees' | 'only-crashed' | 'no-checks';

export interface CaptureJudgement extends Omit<CheckFindings, 'skipReason' | 'doubts'> {
  head: CaptureHead;
  skip: Skip | null;
  /** Why it cannot pass. */
  doubts: (Loss | Bounds | 'scan-not-named' | 'leaks-not-listed' | 'no-checks')[];
  caveat: 'scanned-before-exit' | 'no-leak-check' | 'leaks-not-listed' | 'sampled' | null;
}

/** A check's result before it is put into words. */
export interface Judgement extends Pick<
  CheckResult,
  'outcome' | 'checked' | 'maxLeakedBytes' | 'losses' | 'processes' | 'rules'
> {
  captures: CaptureJudgement[];
  baseline: 'empty' | 'matches-nothing' | null;
}

const isLive = ({ kind }: Pick<CaptureHead, 'kind'>) => kind === 'heapdump' || kind === 'trace';
/** Memory that was live excuses only memory that is counted alike. */
function liveKindOf(capture: Kinded): string {
  const { measure = 'live', heap = null } = profileOf(capture) ?? {};
  return `${measure} ${heap ?? 'libc.malloc'}`;
}

const isScannedAtExit = (capture: BaselineCapture | CaptureHead) => detailsOf(capture, 'log')?.scannedAtExit === true;

class Gate {
  readonly suppressor: Suppressor;
  readonly limit: number;
  private readonly allowances;
  private readonly hasChecks: boolean;

  constructor(
    heads: CaptureHead[],
    private readonly policy: GatePolicy,
    private readonly verdict: Verdict,
  ) {
    const { rules = [], maxLeakedBytes = 0 } = policy;
    // What a holder keeps is no leak, and so excuses none.
    const baseline = policy.baseline?.filter(({ kind }) => kind !== 'heap') ?? [];
    this.suppressor = new Suppressor(rules);
    this.limit = maxLeakedBytes;
    this.hasChecks = verdict.processes.some(({ enabled }) => enabled?.length);
    // A block that was live in the baseline and is leaked now is a new leak, so only the baseline's leaks excuse leaks.
    const overruled = decidingScans(baseline);
    const leaked = baseline.filter((one) => !isLive(one) && !overruled.has(one) && !isScannedAtExit(one));
    const alike = (kind: string) => baseline.filter((one) => liveKindOf(one) === kind);
    const liveKinds = new Set(heads.filter(isLive).map(liveKindOf));
    this.allowances = {
      leaked: allowancesOf(leaked, this.suppressor),
      live: new Map(Array.from(liveKinds, (kind) => [kind, allowancesOf(alike(kind), this.suppressor)])),
    };
  }

  judge(capture: FoldedCapture): CaptureJudgement {
    const { head } = capture;
    if (head.kind === 'heap') return this.judgeSnapshot(head, head.details.snapshot.memory.unreachableBytes);
    const unsuppressed = head.errors.flatMap((error) => {
      const rule = this.suppressor.ruleForError(error);
      if (rule) rule.matches++;
      return rule ? [] : [{ ...error, suppression: suppressionForError(error) }];
    });
    // A log holds the crashes of every app on the device, and a job must not fail over those.
    const isUnrelated = ({ kind }: ErrorReport) => kind === 'crash' && isCrashReport(head);
    const errors = unsuppressed.filter((error) => !isUnrelated(error));
    const otherCrashes = unsuppressed.filter(isUnrelated);
    const skip = this.skipOf(head);
    const allowances = isLive(head) ? this.allowances.live.get(liveKindOf(head))! : this.allowances.leaked;
    const coverage = skip === null ? coverageOf(capture, this.suppressor, allowances) : NOT_JUDGED;
    // A log is still judged for its errors when a scan decides about its leaks.
    const counts = skip === null || (head.kind === 'log' && skip !== 'only-crashed');
    const doubts = counts ? this.doubtsAbout(capture, coverage) : [];
    // Where no process has a check, the run was for dumps or traces. Beside checked ones, it is a gap.
    if (skip === 'no-checks' && this.hasChecks) doubts.push(skip);
    const interval = skip === null ? samplingOf(head) : 0;
    const allowedBytes = () => [...allowances(capture.fingerprinter).values()].reduce((sum, bytes) => sum + bytes, 0);
    const bounds = interval > 0 ? boundsOf(coverage, interval, allowedBytes()) : null;
    if (bounds && bounds.leastBytes <= this.limit && bounds.mostBytes > this.limit) doubts.push(bounds);
    let outcome: CheckFindings['outcome'] = counts && skip !== 'no-checks' ? 'pass' : 'skipped';
    if (doubts.length > 0) outcome = 'inconclusive';
    if (errors.length > 0 || (bounds?.leastBytes ?? coverage.uncoveredBytes) > this.limit) outcome = 'fail';
    const suppressedErrors = head.errors.length - unsuppressed.length;
    return {
      head,
      outcome,
      skip,
      doubts,
      caveat: bounds ? 'sampled' : this.caveatOn(head),
      errors,
      otherCrashes,
      suppressedErrors,
      ...coverage,
    };
  }

  /** Only its unreachable bytes count. It has no list of them, so no rule and no baseline can tell which are known. */
  private judgeSnapshot(head: CaptureHead, unreachableBytes: number): CaptureJudgement {
    const unjudged = {
      head,
      ...NOT_JUDGED,
      skip: null,
      doubts: [],
      caveat: null,
      errors: [],
      otherCrashes: [],
      suppressedErrors: 0,
    };
    const decidedBy = this.verdict.decidingScanOf(head);
    if (decidedBy !== undefined) return { ...unjudged, outcome: 'skipped', skip: { decidedBy } };
    const judged = { ...unjudged, uncoveredBytes: unreachableBytes, unlistedBytes: unreachableBytes };
    const doubts = head.losses.filter(mayHideFindings);
    if (unreachableBytes <= this.limit)
      return { ...judged, doubts, outcome: doubts.length > 0 ? 'inconclusive' : 'pass' };
    const mayBeKnown = this.policy.baseline !== undefined || this.suppressor.rules.length > 0;
    return mayBeKnown
      ? { ...judged, outcome: 'inconclusive', doubts: ['leaks-not-listed'] }
      : { ...judged, outcome: 'fail', caveat: 'leaks-not-listed' };
  }

  private skipOf(head: CaptureHead): Skip | null {
    if (isCrashReport(head)) return 'only-crashed';
    const decidedBy = this.verdict.decidingScanOf(head);
    if (decidedBy !== undefined) return { decidedBy };
    if (isScannedAtExit(head)) return 'scanned-at-exit';
    if (head.kind === 'log' && this.verdict.processOf(head).enabled?.length === 0) return 'no-checks';
    if (profileOf(head)?.measure === 'allocated') return 'no-frees';
    return isLive(head) && !this.policy.baseline && this.policy.maxLeakedBytes === undefined ? 'live' : null;
  }

  private doubtsAbout(capture: FoldedCapture, coverage: Coverage): CaptureJudgement['doubts'] {
    const { head } = capture;
    const losses = head.losses.filter(
      (loss) => mayHideFindings(loss) || (effectOf(loss) === 'list' && !this.totalsSuffice(capture, coverage)),
    );
    return this.skipOf(head) === 'scanned-at-exit' ? ['scan-not-named', ...losses] : losses;
  }

  /** A scan with a short list still has exact totals. */
  private totalsSuffice({ head, leaks }: FoldedCapture, { uncoveredBytes, suppressedBytes }: Coverage): boolean {
    if (unlistedBytesOf(head.bytes, leaks) === 0) return false;
    // Blocks that suppressed leaks share are counted twice, which could hide as many unlisted bytes.
    const hidden = suppressedBytes > 0 ? leaks.reduce((sum, leak) => sum + leak.referencedBytes, 0) : 0;
    return uncoveredBytes > this.limit || uncoveredBytes + hidden <= this.limit;
  }

  private caveatOn(head: CaptureHead): CaptureJudgement['caveat'] {
    const { enabled, checked, ending } = this.verdict.processOf(head);
    if (head.kind !== 'log' || isCrashReport(head) || isScannedAtExit(head) || head.losses.some(mayHideFindings))
      return null;
    if (this.verdict.decidingScanOf(head) !== undefined) return head.blocks > 0 ? 'scanned-before-exit' : null;
    // Where the log states its options, the verdict names the one that was off.
    return checked.leaks || enabled !== null || ending?.how === 'exec' ? null : 'no-leak-check';
  }
}

function baselineState(baseline: BaselineCapture[], checks: CaptureJudgement[]): Judgement['baseline'] {
  if (baseline.length === 0) return 'empty';
  const leaks = checks.flatMap((check) => check.leaks);
  const matchesNothing =
    leaks.length > 0 &&
    baseline.some((capture) => capture.leaks.length > 0) &&
    leaks.every(({ baselineBytes }) => baselineBytes === null) &&
    checks.every(({ knownBytes }) => knownBytes === 0);
  return matchesNothing ? 'matches-nothing' : null;
}

/** The check fails if any capture fails. Otherwise it is inconclusive if anything is in doubt, and passes if not. */
export function gate(captures: FoldedCapture[], policy: GatePolicy = {}, verdict = verdictOn(captures)): Judgement {
  const heads = captures.map(({ head }) => head);
  const { processes, losses } = verdict;
  const judge = new Gate(heads, policy, verdict);
  const checks = captures.map((capture) => judge.judge(capture));
  const outcomes = new Set(checks.map(({ outcome }) => outcome));
  const isInDoubt = !outcomes.has('pass') || outcomes.has('inconclusive') || verdict.isInDoubt;
  return {
    outcome: outcomes.has('fail') ? 'fail' : isInDoubt ? 'inconclusive' : 'pass',
    checked: scopeOf(processes, heads).checked,
    maxLeakedBytes: judge.limit,
    losses,
    processes,
    baseline: policy.baseline ? baselineState(policy.baseline, checks) : null,
    captures: checks,
    rules: judge.suppressor.rules,
  };
}
