// The sentences of a check's result. Options and commands stand in backticks.
import type { CaptureJudgement, Judgement, Skip } from '../../analysis/check/gate.js';
import type { CaptureDetails } from '../../model/capture.js';
import type { CaptureCheck, CheckResult } from '../../model/check.js';
import { effectOf, mayHideFindings } from '../../model/loss.js';
import { inputLossSentence, lossSentence } from './losses.js';

const SENTENCES = {
  'only-crashed':
    'Nothing shows that this process was under malloc debug or `run`, so only a heap error in it fails the check.',
  'scanned-at-exit': 'The scan of this process at exit decides what leaked.',
  live: 'Live memory need not be leaked, so it is judged only with `--baseline` or `--max-leaked`.',
  'scan-not-named': 'The scan of this process at exit is not among the captures. Name it too.',
  'leaks-not-listed':
    'A heap snapshot does not list its unreachable blocks, so no suppression or baseline can match them. Scan the process with `mdtool unreachable`.',
  'scanned-before-exit': 'The last scan was not one at exit, so what leaked after it is not seen.',
  'no-leak-check': 'The log has no leak list and no scan. It shows leaks only if `leak_track` was on.',
  empty: 'The baseline has no captures, so it covers nothing.',
  'matches-nothing':
    'No stack matches the baseline. Stacks match by function names, so give both the same `--symbols`.',
};

const skipReasonOf = (skip: Skip) =>
  typeof skip === 'string'
    ? SENTENCES[skip]
    : `The last scan of this process, capture ${skip.decidedBy}, decides what leaked.`;

function doubtOf(doubt: CaptureJudgement['doubts'][number], details: CaptureDetails): string {
  if (typeof doubt === 'string') return SENTENCES[doubt];
  if (details.failed) return 'The scan failed, so nothing is known about leaks.';
  if (effectOf(doubt) === 'unchecked') return lossSentence(doubt, details);
  return 'The capture is partial, and what it lacks may hold leaks or errors.';
}

function wordedCapture({ skip, caveat, ...check }: CaptureJudgement): CaptureCheck {
  return {
    ...check,
    warnings: caveat ? [...check.warnings, SENTENCES[caveat]] : check.warnings,
    skipReason: skip && skipReasonOf(skip),
    doubts: [...new Set(check.doubts.map((doubt) => doubtOf(doubt, check.details)))],
  };
}

export function wordedCheck({ outcome, maxLeakedBytes, losses, baseline, captures, rules }: Judgement): CheckResult {
  const doubts = losses.filter(mayHideFindings).map(inputLossSentence);
  if (captures.length === 0) doubts.unshift('There are no captures, so nothing was checked.');
  else if (captures.every((check) => check.outcome === 'skipped'))
    doubts.unshift(
      captures.some(({ skip }) => skip === 'only-crashed')
        ? 'A process crashed, and no log of malloc debug or `run` is here, so nothing was checked.'
        : 'There are only dumps and traces, so nothing was checked. Give `--baseline` or `--max-leaked`.',
    );
  const notes = baseline ? [SENTENCES[baseline]] : [];
  return {
    schemaVersion: 1,
    outcome,
    maxLeakedBytes,
    doubts,
    losses,
    notes,
    captures: captures.map(wordedCapture),
    rules,
  };
}
