import { gate } from '../analysis/check/gate.js';
import { UserError } from '../base/user-error.js';
import { readBaseline } from '../formats/baseline.js';
import { readSuppressions } from '../formats/suppressions.js';
import { sourceFiles } from '../input/source-files.js';
import type { CheckResult } from '../model/check.js';
import type { InputRecord } from '../model/documents.js';
import type { Loss } from '../model/loss.js';
import { wantsColor } from '../reports/terminal.js';
import { checkText, type CheckTextOptions } from '../reports/text/check.js';
import { wordedCheck } from '../reports/wording/check.js';
import { readInputs } from '../store/amend-captures.js';
import type { Store } from '../store/store.js';
import { demangleFrames } from '../symbols/demangle.js';
import { foldCaptures } from './report.js';
import { withoutMapsFiles } from './shared/maps-files.js';
import { resolveReferences } from './shared/select.js';
import { withStore, type CaptureReference, type OperationOptions } from './shared/with-store.js';

export interface CheckOptions extends OperationOptions {
  /** An earlier JSON report, whose leaks are known. */
  baseline?: string;
  /** Files of `leak:PATTERN` and `error:PATTERN` lines. */
  suppressions?: string[];
  /** What each process may leak beyond those; 0 by default. Giving it also judges dumps and traces. */
  maxLeakedBytes?: number;
}

/** Judges captures by the policy in `options`. */
export type Checker = (store: Store, references: CaptureReference[], losses?: Loss[]) => Promise<CheckResult>;

/** A file is judged by what it holds, whatever was read before. Stored captures are judged by all that is stored. */
function inputsBehind(store: Store, references: CaptureReference[], files: InputRecord[]): InputRecord[] {
  if (references.length === 0) return readInputs(store);
  if (files.length === references.length) return files;
  return [...files, ...readInputs(store).map(({ sequences }) => ({ sequences, losses: [] }))];
}

/** Reads the policy's files, so that a bad one is refused before any long work. */
export async function checker(options: CheckOptions): Promise<Checker> {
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
  return async (store, references, losses) => {
    const judged = await withoutMapsFiles(store, references, options);
    // A run that stored nothing names no capture, and means none.
    const { ids, files } =
      losses && references.length === 0
        ? { ids: [], files: [] }
        : await resolveReferences(store, judged, options, references);
    const captures = ids.length === 0 ? [] : await foldCaptures(store, ids, options);
    const inputs = inputsBehind(store, judged, files);
    const result = wordedCheck(
      gate(captures, policy, {
        sequences: inputs.flatMap(({ sequences }) => sequences),
        losses: losses ?? inputs.flatMap((input) => input.losses),
      }),
    );
    return { ...result, notes: [...ruleFiles.flatMap(({ notes }) => notes), ...result.notes] };
  };
}

/** The CI gate. Only an `outcome` of `pass` is one. With no references, it covers all captures. */
export async function check(references: CaptureReference[] = [], options: CheckOptions = {}): Promise<CheckResult> {
  const judge = await checker(options);
  return withStore(options, (store) => judge(store, references));
}

export function checkAsText(
  result: CheckResult,
  options: Pick<CheckTextOptions, 'top' | 'showsContents'>,
  stream: NodeJS.WriteStream,
): string {
  return checkText(result, { ...options, color: wantsColor(stream, process.env), sourceLines: sourceFiles() });
}
