// The sentences of a check's result. Options and commands stand in backticks.
import type { CaptureJudgement, Judgement, Skip } from '../../analysis/check/gate.js';
import { isFailedScan } from '../../analysis/verdict.js';
import type { CaptureCheck, CheckResult } from '../../model/check.js';
import { effectOf, mayHideFindings, type LossKind } from '../../model/loss.js';
import type { CaptureHead } from '../../model/report.js';
import { formatCount } from '../units.js';
import { inputLossSentence, lossSentence } from './losses.js';

const SENTENCES = {
  'only-crashed':
    'Nothing shows that this process was under malloc debug or `run`, so only a heap error in it fails the check.',
  'no-checks': 'The options of this process turned no check on.',
  'scanned-at-exit': 'The scan of this process at exit decides what leaked.',
  live: 'Live memory need not be leaked, so it is judged only with `--baseline` or `--max-leaked`.',
  'no-frees': 'This heap reports no frees, so nothing shows what is live.',
  sampled: 'The bytes are estimates from samples, and cover only what was allocated during the recording.',
  'scan-not-named': 'The scan of this process at exit is not among the captures. Name it too.',
  'leaks-not-listed':
    'A heap snapshot does not list its unreachable blocks, so no suppression or baseline can match them. Scan the process with `mdtool unreachable`.',
  'scanned-before-exit': 'The last scan was not one at exit, so what leaked after it is not seen.',
  'no-leak-check': 'Nothing shows that leaks were checked: the log has no leak list and no scan.',
  empty: 'The baseline has no captures, so it covers nothing.',
  'matches-nothing':
    'No stack matches the baseline. Stacks match by function names, so give both the same `--symbols`.',
};

const skipReasonOf = (skip: Skip) =>
  typeof skip === 'string'
    ? SENTENCES[skip]
    : `The last scan of this process, capture ${skip.decidedBy}, decides what leaked.`;

const NAMES_ITS_CAUSE: LossKind[] = ['lost-facts', 'exit-checks-skipped', 'leak-list-failed', 'unwritten-lines'];

function doubtOf(doubt: CaptureJudgement['doubts'][number], head: CaptureHead): string {
  if (typeof doubt === 'string') return SENTENCES[doubt];
  if ('mostBytes' in doubt) {
    const [least, most] = [formatCount(doubt.leastBytes), formatCount(doubt.mostBytes)];
    return `The samples show only that between ${least} and ${most} bytes are not covered, and the limit lies in that range. Raise \`--max-leaked\`, or record with a smaller \`--interval\`.`;
  }
  if (isFailedScan(head)) return 'The scan failed, so nothing is known about leaks.';
  if (effectOf(doubt) === 'unchecked' || NAMES_ITS_CAUSE.includes(doubt.kind)) return lossSentence(doubt);
  return 'The capture is partial, and what it lacks may hold leaks or errors.';
}

function wordedCapture({ head, skip, caveat, ...check }: CaptureJudgement): CaptureCheck {
  return {
    ...head,
    ...check,
    warnings: caveat ? [...head.warnings, SENTENCES[caveat]] : head.warnings,
    skipReason: skip && skipReasonOf(skip),
    doubts: [...new Set(check.doubts.map((doubt) => doubtOf(doubt, head)))],
  };
}

function whyNothingWasChecked(captures: CaptureJudgement[]): string {
  const skips = captures.map(({ skip }) => skip);
  if (skips.length === 0) return 'There are no captures, so nothing was checked.';
  if (skips.includes('no-checks'))
    return 'The options turn no check on, so nothing was checked. `mdtool run --with OPTIONS` keeps the default checks.';
  if (skips.every((skip) => skip === 'no-frees')) return SENTENCES['no-frees'];
  return skips.includes('only-crashed')
    ? 'Only crash reports or stacks are here, and no log of malloc debug or `run`, so nothing was checked.'
    : 'There are only dumps and traces, so nothing was checked. Give `--baseline` or `--max-leaked`.';
}

export function wordedCheck(judgement: Judgement): CheckResult {
  const { outcome, checked, maxLeakedBytes, losses, baseline, processes, captures, rules } = judgement;
  const doubts = losses.filter(mayHideFindings).map(inputLossSentence);
  if (captures.every((check) => check.outcome === 'skipped')) doubts.push(whyNothingWasChecked(captures));
  const notes = baseline ? [SENTENCES[baseline]] : [];
  return {
    schemaVersion: 1,
    outcome,
    checked,
    maxLeakedBytes,
    doubts,
    losses,
    notes,
    processes,
    captures: captures.map(wordedCapture),
    rules,
  };
}
