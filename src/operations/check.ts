import { gate } from '../analysis/check/gate.js';
import { UserError } from '../base/user-error.js';
import { readBaseline } from '../formats/baseline.js';
import { readSuppressions } from '../formats/suppressions.js';
import type { CheckResult } from '../model/check.js';
import { wordedCheck } from '../reports/wording/check.js';
import { demangleFrames } from '../symbols/demangle.js';
import { judge, type Judged } from './report.js';
import { withoutMapsFiles } from './shared/maps-files.js';
import { selectCaptures } from './shared/select.js';
import { withStore, type CaptureReference, type OperationOptions } from './shared/with-store.js';

export interface CheckOptions extends OperationOptions {
  /** An earlier JSON report, whose leaks are known. */
  baseline?: string;
  /** Files of `leak:PATTERN` and `error:PATTERN` lines. */
  suppressions?: string[];
  /** What each process may leak beyond those; 0 by default. Giving it also judges dumps and traces. */
  maxLeakedBytes?: number;
}

/** Reads the policy's files, so that a bad one is refused before any long work. */
export async function checker(options: CheckOptions): Promise<(judged: Judged) => CheckResult> {
  const { maxLeakedBytes } = options;
  // Nothing exceeds NaN, so it would pass every leak.
  if (maxLeakedBytes !== undefined && !(Number.isSafeInteger(maxLeakedBytes) && maxLeakedBytes >= 0))
    throw new UserError(`maxLeakedBytes must be a whole number from 0 up, not ${maxLeakedBytes}.`);
  const ruleFiles = await Promise.all(
    [...new Set(options.suppressions)].map((file) => readSuppressions(file, options.encoding)),
  );
  const baseline = options.baseline === undefined ? undefined : await readBaseline(options.baseline);
  if (baseline) demangleFrames(baseline.flatMap(({ leaks }) => leaks.map(({ frames }) => frames)));
  const policy = { baseline, rules: ruleFiles.flatMap(({ rules }) => rules), maxLeakedBytes };
  return ({ captures, verdict }) => {
    const result = wordedCheck(gate(captures, policy, verdict));
    return { ...result, notes: [...ruleFiles.flatMap(({ notes }) => notes), ...result.notes] };
  };
}

/** The CI gate. Only an `outcome` of `pass` is one. With no references, it covers all captures. */
export async function check(references: CaptureReference[] = [], options: CheckOptions = {}): Promise<CheckResult> {
  const applyPolicy = await checker(options);
  return withStore(options, async (store) => {
    const judged = await withoutMapsFiles(store, references, options);
    return applyPolicy(judge(store, await selectCaptures(store, judged, options, references), options));
  });
}
