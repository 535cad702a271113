// Decides whether captures pass.
import type { CaptureId, CaptureSummary } from '../../model/capture.js';
import type { BaselineCapture, CaptureCheck, CheckResult, SuppressionRule } from '../../model/check.js';
import type { InputRecord } from '../../model/documents.js';
import { effectOf, mayHideFindings, type Loss } from '../../model/loss.js';
import type { CaptureHead, ErrorReport } from '../../model/report.js';
import type { FoldedCapture } from '../stacks/folded-capture.js';
import { allowancesOf, coverageOf, unlistedBytesOf, type Coverage } from './coverage.js';
import { suppressionForError, Suppressor } from './suppress.js';

const NOT_JUDGED: Coverage = { uncoveredBytes: 0, unlistedBytes: 0, suppressedBytes: 0, knownBytes: 0, leaks: [] };

type Origin = Pick<CaptureSummary, 'kind' | 'source' | 'pid' | 'program' | 'details'>;

interface Process<Capture> {
  log?: Capture;
  scans: Capture[];
}

/** Whether `next` is of the same process. The pid cannot tell: pids are reused, and `exec` keeps the pid. */
function continues({ log, scans }: Process<Origin>, next: Origin): boolean {
  const last = scans.at(-1);
  if (next.kind === 'log') return !log && (last?.details.trigger !== 'exit' || isLinked(next, last));
  if (!last) return true;
  const isRenamed = last.program !== null && next.program !== null && last.program !== next.program;
  return last.details.trigger !== 'exit' && !isRenamed;
}

const isLinked = (log: Origin, scan: Origin) => log.details.scanKey === scan.details.scanKey;

/** Maps each log and each earlier scan to the last scan of its process, since only that scan says what leaked. */
function decidingScans<Capture extends Origin>(
  captures: Capture[],
  sourceOf = ({ source }: Capture) => source,
): Map<Capture, Capture> {
  const processes: Process<Capture>[] = [];
  const latest = new Map<string, Process<Capture>>();
  for (const capture of captures) {
    if (capture.pid === null || (capture.kind !== 'log' && capture.kind !== 'unreachable')) continue;
    const key = `${capture.pid} ${sourceOf(capture)}`;
    let process = latest.get(key);
    if (!process || !continues(process, capture)) {
      latest.set(key, (process = { scans: [] }));
      processes.push(process);
    }
    if (capture.kind === 'log') process.log = capture;
    else process.scans.push(capture);
  }
  const deciding = new Map<Capture, Capture>();
  for (const { log, scans } of processes) {
    const last = scans.pop();
    if (!last) continue;
    for (const earlier of scans) deciding.set(earlier, last);
    if (log && (!log.details.scannedAtExit || isLinked(log, last))) deciding.set(log, last);
  }
  return deciding;
}

/**
 * A stored capture keeps the id and the source of the first input that held it, so order comes from `sequences`.
 * Captures that are in none go by their ids.
 */
function decidingScansByInput<Capture extends Origin & { id: CaptureId }>(
  captures: Capture[],
  sequences: CaptureId[][],
): Map<Capture, Capture> {
  const byId = new Map(captures.map((capture) => [capture.id, capture]));
  const listed = new Set(sequences.flat());
  const deciding = decidingScans(captures.filter(({ id }) => !listed.has(id)).sort((a, b) => a.id - b.id));
  for (const ids of sequences) {
    const inOrder = ids.flatMap((id) => byId.get(id) ?? []);
    for (const [earlier, last] of decidingScans(inOrder, () => '')) {
      // Inputs that give two scans in opposite orders must not get both of them skipped.
      let final: Capture | undefined = last;
      while (final && final !== earlier) final = deciding.get(final);
      if (final) deciding.delete(last);
      else deciding.set(earlier, last);
    }
  }
  return deciding;
}

export interface GatePolicy {
  baseline?: BaselineCapture[];
  rules?: SuppressionRule[];
  /** For each process, dump or trace. Without it the limit is 0, and dumps and traces need a baseline. */
  maxLeakedBytes?: number;
}

/** Why a capture's blocks were not judged. */
export type Skip = { decidedBy: CaptureId } | 'scanned-at-exit' | 'live' | 'only-crashed';

export interface CaptureJudgement extends Omit<CaptureCheck, 'skipReason' | 'doubts'> {
  skip: Skip | null;
  /** Why it cannot pass. */
  doubts: (Loss | 'scan-not-named' | 'leaks-not-listed')[];
  caveat: 'scanned-before-exit' | 'no-leak-check' | 'leaks-not-listed' | null;
}

/** A check's result before it is put into words. */
export interface Judgement extends Pick<CheckResult, 'outcome' | 'maxLeakedBytes' | 'losses' | 'rules'> {
  captures: CaptureJudgement[];
  baseline: 'empty' | 'matches-nothing' | null;
}

const isLive = ({ kind }: Pick<CaptureSummary, 'kind'>) => kind === 'heapdump' || kind === 'trace';

class Gate {
  readonly suppressor: Suppressor;
  readonly limit: number;
  private readonly deciding: Map<CaptureHead, CaptureHead>;
  private readonly allowances;

  constructor(
    private readonly heads: CaptureHead[],
    private readonly policy: GatePolicy,
    sequences: CaptureId[][],
  ) {
    const { rules = [], maxLeakedBytes = 0 } = policy;
    // What a holder keeps is no leak, and so excuses none.
    const baseline = policy.baseline?.filter(({ kind }) => kind !== 'heap') ?? [];
    this.suppressor = new Suppressor(rules);
    this.limit = maxLeakedBytes;
    this.deciding = decidingScansByInput(heads, sequences);
    // A block that was live in the baseline and is leaked now is a new leak, so only the baseline's leaks excuse leaks.
    const overruled = decidingScans(baseline);
    const leaked = baseline.filter((one) => !isLive(one) && !overruled.has(one) && !one.details.scannedAtExit);
    this.allowances = {
      leaked: allowancesOf(leaked, this.suppressor),
      live: allowancesOf(heads.some(isLive) ? baseline : [], this.suppressor),
    };
  }

  judge(capture: FoldedCapture): CaptureJudgement {
    const { head } = capture;
    if (head.details.snapshot) return this.judgeSnapshot(head, head.details.snapshot.memory.unreachableBytes);
    const unsuppressed = head.errors.flatMap((error) => {
      const rule = this.suppressor.ruleForError(error);
      if (rule) rule.matches++;
      return rule ? [] : [{ ...error, suppression: suppressionForError(error) }];
    });
    // A log holds the crashes of every app on the device, and a job must not fail over those.
    const isUnrelated = ({ kind }: ErrorReport) => kind === 'crash' && head.details.onlyCrashed === true;
    const errors = unsuppressed.filter((error) => !isUnrelated(error));
    const otherCrashes = unsuppressed.filter(isUnrelated);
    const skip = this.skipOf(head);
    const allowances = this.allowances[isLive(head) ? 'live' : 'leaked'];
    const coverage = skip === null ? coverageOf(capture, this.suppressor, allowances) : NOT_JUDGED;
    // A log is still judged for its errors when a scan decides about its leaks.
    const counts = skip === null || (head.kind === 'log' && skip !== 'only-crashed');
    const doubts = counts ? this.doubtsAbout(capture, coverage) : [];
    let outcome: CaptureCheck['outcome'] = counts ? 'pass' : 'skipped';
    if (doubts.length > 0) outcome = 'inconclusive';
    if (errors.length > 0 || coverage.uncoveredBytes > this.limit) outcome = 'fail';
    const suppressedErrors = head.errors.length - unsuppressed.length;
    return {
      ...head,
      outcome,
      skip,
      doubts,
      caveat: this.caveatOn(head),
      errors,
      otherCrashes,
      suppressedErrors,
      ...coverage,
    };
  }

  /** Only its unreachable bytes count. It has no list of them, so no rule and no baseline can tell which are known. */
  private judgeSnapshot(head: CaptureHead, unreachableBytes: number): CaptureJudgement {
    const unjudged = {
      ...head,
      ...NOT_JUDGED,
      skip: null,
      doubts: [],
      caveat: null,
      errors: [],
      otherCrashes: [],
      suppressedErrors: 0,
    };
    const scan = this.heads.findLast(
      ({ kind, id, pid, program }) =>
        kind === 'unreachable' && id > head.id && pid === head.pid && program === head.program,
    );
    if (scan) return { ...unjudged, outcome: 'skipped', skip: { decidedBy: scan.id } };
    const judged = { ...unjudged, uncoveredBytes: unreachableBytes, unlistedBytes: unreachableBytes };
    if (unreachableBytes <= this.limit) return { ...judged, outcome: 'pass' };
    const mayBeKnown = this.policy.baseline !== undefined || this.suppressor.rules.length > 0;
    return mayBeKnown
      ? { ...judged, outcome: 'inconclusive', doubts: ['leaks-not-listed'] }
      : { ...judged, outcome: 'fail', caveat: 'leaks-not-listed' };
  }

  private skipOf(head: CaptureHead): Skip | null {
    if (head.kind === 'log' && head.details.onlyCrashed) return 'only-crashed';
    const scan = this.deciding.get(head);
    if (scan) return { decidedBy: scan.id };
    if (head.details.scannedAtExit) return 'scanned-at-exit';
    return isLive(head) && !this.policy.baseline && this.policy.maxLeakedBytes === undefined ? 'live' : null;
  }

  private doubtsAbout(capture: FoldedCapture, coverage: Coverage): CaptureJudgement['doubts'] {
    const { head } = capture;
    const losses = head.losses.filter(
      (loss) => mayHideFindings(loss) || (effectOf(loss) === 'list' && !this.totalsSuffice(capture, coverage)),
    );
    return head.details.scannedAtExit && !this.deciding.has(head) ? ['scan-not-named', ...losses] : losses;
  }

  /** A scan with a short list still has exact totals. */
  private totalsSuffice({ head, leaks }: FoldedCapture, { uncoveredBytes, suppressedBytes }: Coverage): boolean {
    if (unlistedBytesOf(head.bytes, leaks) === 0) return false;
    // Blocks that suppressed leaks share are counted twice, which could hide as many unlisted bytes.
    const hidden = suppressedBytes > 0 ? leaks.reduce((sum, leak) => sum + leak.referencedBytes, 0) : 0;
    return uncoveredBytes > this.limit || uncoveredBytes + hidden <= this.limit;
  }

  private caveatOn(head: CaptureHead): CaptureJudgement['caveat'] {
    const { kind, blocks, details, losses } = head;
    if (details.onlyCrashed) return null;
    const isInDoubt = losses.some((loss) => loss.kind !== 'own-operators');
    if (kind !== 'log' || details.scannedAtExit || details.checkedUntil === 'exec' || isInDoubt) return null;
    if (this.deciding.has(head)) return blocks > 0 ? 'scanned-before-exit' : null;
    return blocks === 0 ? 'no-leak-check' : null;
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
export function gate(
  captures: FoldedCapture[],
  policy: GatePolicy = {},
  { losses, sequences }: InputRecord = { losses: [], sequences: [] },
): Judgement {
  const heads = captures.map(({ head }) => head);
  const judge = new Gate(heads, policy, sequences);
  const checks = captures.map((capture) => judge.judge(capture));
  const outcomes = new Set(checks.map(({ outcome }) => outcome));
  const isInDoubt = !outcomes.has('pass') || outcomes.has('inconclusive') || losses.some(mayHideFindings);
  return {
    outcome: outcomes.has('fail') ? 'fail' : isInDoubt ? 'inconclusive' : 'pass',
    maxLeakedBytes: judge.limit,
    losses,
    baseline: policy.baseline ? baselineState(policy.baseline, checks) : null,
    captures: checks,
    rules: judge.suppressor.rules,
  };
}
