import { gate } from '../analysis/gate.js';
import { readBaseline } from '../formats/baseline.js';
import { readSuppressions } from '../formats/suppressions.js';
import type { CheckResult } from '../model/check.js';
import { UserError } from '../model/user-error.js';
import { withoutMapsFiles } from './maps-files.js';
import { withStore, type OperationOptions } from './options.js';
import { foldCaptures } from './report.js';
import { selectCaptures, type CaptureReference } from './select.js';

export interface CheckOptions extends OperationOptions {
  /** An earlier JSON report, whose leaks are known. */
  baseline?: string;
  /** Files of `leak:PATTERN` and `error:PATTERN` lines. */
  suppressions?: string[];
  /** What each process may leak beyond those; 0 by default. Giving it also judges dumps and traces. */
  maxLeakedBytes?: number;
}

/** The CI gate. Only an `outcome` of `pass` is one. With no references, it covers all captures. */
export async function check(references: CaptureReference[] = [], options: CheckOptions = {}): Promise<CheckResult> {
  const { maxLeakedBytes } = options;
  // Nothing exceeds NaN, so it would pass every leak.
  if (maxLeakedBytes !== undefined && !(Number.isSafeInteger(maxLeakedBytes) && maxLeakedBytes >= 0))
    throw new UserError(`maxLeakedBytes must be a whole number from 0 up, not ${maxLeakedBytes}.`);
  const files = await Promise.all([...new Set(options.suppressions)].map(readSuppressions));
  const baseline = options.baseline === undefined ? undefined : await readBaseline(options.baseline);
  const emptyInputs: string[] = [];
  const captures = await withStore(options, async (store) => {
    if (references.length === 0) return foldCaptures(store, [], options);
    const ids = [];
    // One by one, to tell which input was empty. Frames are named below, all at once.
    for (const reference of await withoutMapsFiles(store, references, options)) {
      const selected = await selectCaptures(store, [reference], { ...options, symbols: undefined }, references);
      if (selected.length === 0) emptyInputs.push(`${reference} holds no capture, so it was not checked.`);
      ids.push(...selected);
    }
    return ids.length === 0 ? [] : foldCaptures(store, ids, options);
  });
  const result = gate(captures, { baseline, rules: files.flatMap(({ rules }) => rules), maxLeakedBytes });
  return { ...result, notes: [...emptyInputs, ...files.flatMap(({ notes }) => notes), ...result.notes] };
}
