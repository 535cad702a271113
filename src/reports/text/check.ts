import { holdsLiveMemory, isSystemChild, scopeOf } from '../../analysis/verdict.js';
import { printable } from '../../base/printable.js';
import { samplingOf } from '../../model/capture.js';
import type { CaptureCheck, CheckResult, UncoveredLeak, UnsuppressedError } from '../../model/check.js';
import { NO_SOURCE, type SourceLines } from '../../model/stack.js';
import { errorKey, LEAVE_OUT_ADVICE, Repeats, systemLeakLines } from '../section.js';
import { palette, type Palette } from '../terminal.js';
import { formatBytes, formatCount, inProcesses, plural } from '../units.js';
import { contentsAdvice, NO_CAPTURES_ADVICE } from '../wording/advice.js';
import { errorHeading, explain } from '../wording/errors.js';
import { leakClues, leakHeading } from '../wording/leaks.js';
import { blindSpotSentences, nothingFound, processCount, scopeSentences } from '../wording/scope.js';
import { captureTitle, errorTotals } from '../wording/verdict.js';
import { contentsLines, errorStackLines, FRAMES_FROM_BLAME, stackLines } from './entries.js';
import { closingLines, indented, paragraph } from './layout.js';

const DEFAULT_TOP = 20;
const TONES = { pass: 'green', fail: 'red', inconclusive: 'yellow' } as const;

const nounOf = (check: CaptureCheck) => (holdsLiveMemory(check) && check.kind !== 'heap' ? 'live memory' : 'leaks');
const amountOf = (check: CaptureCheck) =>
  `${samplingOf(check) > 0 ? 'about ' : ''}${plural(check.uncoveredBytes, 'byte')} of ${nounOf(check)}`;

/** An estimate can be above the limit and prove nothing. */
const isOver = (check: CaptureCheck, limit: number) =>
  check.uncoveredBytes > limit && (check.outcome === 'fail' || samplingOf(check) === 0);

function verdict({ outcome, processes, captures, doubts, maxLeakedBytes }: CheckResult): string {
  if (outcome === 'inconclusive')
    return printable(`INCONCLUSIVE: ${doubts[0] ?? captures.flatMap((one) => one.doubts)[0]!}`);
  // Exact, since a rounded figure can look equal to the limit.
  const limit = `the limit of ${plural(maxLeakedBytes, 'byte')}`;
  const [worst] = captures.toSorted(
    (a, b) =>
      Number(isOver(b, maxLeakedBytes)) - Number(isOver(a, maxLeakedBytes)) ||
      b.uncoveredBytes - a.uncoveredBytes ||
      samplingOf(b) - samplingOf(a),
  );
  if (outcome === 'pass') {
    const isCovered = captures.some((one) => one.suppressedErrors + one.suppressedBytes + one.knownBytes > 0);
    // That no sample was found does not show that there is no memory.
    const isSampled = (one: CaptureCheck) => one.outcome === 'pass' && samplingOf(one) > 0;
    const hasLeaks = captures.some((one) => one.leaks.length + one.uncoveredBytes > 0 || isSampled(one));
    const judgesLive = captures.some((one) => one.outcome === 'pass' && nounOf(one) === 'live memory');
    const parts = [
      nothingFound(scopeOf(processes, captures), hasLeaks ? ['frees', 'writes', 'reads'] : undefined),
      hasLeaks ? `${amountOf(worst!)}, within ${limit}` : judgesLive && 'no live memory was found',
    ].filter(Boolean);
    return `PASS: ${parts.join(', and ') || 'nothing was found'}${isCovered ? ', but for the suppressed and the known' : ''}.`;
  }
  const over = captures.filter((one) => isOver(one, maxLeakedBytes)).length;
  const parts = errorTotals(captures.flatMap(({ errors }) => errors));
  if (over > 0) parts.push(`${over > 1 ? `${over} captures with up to ` : ''}${amountOf(worst!)}, over ${limit}`);
  return `FAIL: ${parts.join(', and ')}.`;
}

interface View {
  result: CheckResult;
  top: number;
  paint: Palette;
  sourceLines: SourceLines;
  showsContents: boolean;
  repeats: Repeats;
}

const errorEntry = (error: UnsuppressedError, check: CaptureCheck, { paint, repeats, sourceLines }: View) => [
  paint.bold(`${errorHeading(error)}${inProcesses(repeats.count(check, errorKey(error)))} [${error.kind}]`),
  ...((error.signal ?? error.detector ?? error.message) === null ? [] : paragraph(explain(error).meaning)),
  ...errorStackLines(error, paint, sourceLines),
];

function leakEntry(leak: UncoveredLeak, check: CaptureCheck, view: View): string[] {
  const { paint, repeats, sourceLines, showsContents } = view;
  const { baselineBytes, excessBytes } = leak;
  return [
    paint.bold(leakHeading(leak, check) + inProcesses(repeats.count(check, leak.fingerprint))),
    ...(baselineBytes === null
      ? []
      : [`Grew by ${formatBytes(excessBytes)}, from ${formatBytes(baselineBytes)} in the baseline.`]),
    ...leakClues(leak).map(printable),
    ...stackLines(leak.frames, paint, FRAMES_FROM_BLAME, sourceLines),
    ...(showsContents ? contentsLines(leak) : []),
  ];
}

function summaryOf(check: CaptureCheck): string {
  const parts = [
    check.uncoveredBytes > 0 && `${amountOf(check)} not covered`,
    check.unlistedBytes > 0 && `${formatBytes(check.unlistedBytes)} of that counted but not listed`,
    check.knownBytes > 0 && `${formatBytes(check.knownBytes)} known from the baseline`,
    check.suppressedBytes > 0 && `${formatBytes(check.suppressedBytes)} suppressed`,
    check.startUpBytes && `${formatBytes(check.startUpBytes)} not counted, which Android's runtime keeps from start-up`,
    check.suppressedErrors > 0 && `${plural(check.suppressedErrors, 'error')} suppressed`,
  ].filter(Boolean);
  const skipped = check.blocks > 0 || check.outcome === 'skipped' ? check.skipReason : null;
  return [parts.length > 0 && `${parts.join('; ')}.`, skipped].filter(Boolean).join(' ');
}

const failingLeaks = (check: CaptureCheck, { maxLeakedBytes }: CheckResult) =>
  check.uncoveredBytes > maxLeakedBytes ? check.leaks : [];

/** What made a capture fail, as far as it is shown here. */
function failuresOf(check: CaptureCheck, { result, top, repeats }: View) {
  const errors = check.errors.filter((error) => repeats.count(check, errorKey(error)) > 0);
  const leaks = failingLeaks(check, result).filter((leak) => repeats.count(check, leak.fingerprint) > 0);
  const shown = { errors: errors.slice(0, top), leaks: leaks.slice(0, top) };
  return { ...shown, hidden: errors.length + leaks.length - shown.errors.length - shown.leaks.length };
}

function* captureLines(check: CaptureCheck, view: View): Iterable<string> {
  const { paint } = view;
  const { errors, leaks, hidden } = failuresOf(check, view);
  const hasOnlyRepeats = errors.length + leaks.length + hidden === 0 && check.errors.length + check.leaks.length > 0;
  if (hasOnlyRepeats && check.outcome === 'fail' && check.unlistedBytes === 0) return;
  const crashes = check.otherCrashes.filter((crash) => view.repeats.count(check, errorKey(crash)) > 0);
  if (check.outcome === 'skipped' && crashes.length === 0 && check.otherCrashes.length > 0) return;
  const toldOnce = blindSpotSentences([check]);
  const remarks = [
    ...paragraph(summaryOf(check)),
    ...check.doubts.flatMap((doubt) => paragraph(doubt, 'Inconclusive: ', paint.yellow)),
    ...check.warnings
      .filter((warning) => !check.doubts.includes(warning) && !toldOnce.includes(warning))
      .flatMap((warning) => paragraph(warning, 'Warning: ', paint.yellow)),
  ];
  if (remarks.length === 0 && check.outcome === 'pass') return;
  yield* ['', paint.bold(printable(captureTitle(check)) + (check.partial ? ' (partial)' : '')), ...remarks];
  const entries = [
    ...[...errors, ...crashes].map((error) => errorEntry(error, check, view)),
    ...leaks.map((leak) => leakEntry(leak, check, view)),
  ];
  for (const [index, [heading, ...body]] of entries.entries())
    yield* ['', `${index + 1}. ${heading!}`, ...indented(body)];
  if (hidden > 0) yield* ['', `Not shown: ${formatCount(hidden)} more. Raise \`--top\`, or use \`--json\`.`];
}

function* suppressionLines(checks: CaptureCheck[], view: View): Iterable<string> {
  const { result, paint } = view;
  const suggestions = checks.flatMap((check) => {
    const { errors, leaks } = failuresOf(check, view);
    return [...errors, ...leaks].map(({ suppression }) => suppression);
  });
  const lines = new Set(suggestions.filter((line) => line !== null));
  if (lines.size > 0) yield* ['', paint.bold('To accept these, add to a file for --suppressions:'), ...lines];
  if (suggestions.includes(null))
    yield* ['', 'No suppression can match a leak with no frame of its own. Run with `backtrace`, or use `--baseline`.'];
  const unused = result.rules.filter(({ matches }) => matches === 0);
  if (unused.length > 0) yield* ['', paint.bold('Unused suppressions:')];
  for (const { file, line, type, pattern } of unused) yield printable(`  ${file}:${line}: ${type}:${pattern}`);
}

/** A process counts unless all its captures were skipped, or one is in doubt. */
function countOfChecked({ processes, captures }: CheckResult): string {
  const judged = new Set(captures.flatMap((one) => (one.outcome === 'skipped' ? [] : [one.processId])));
  const unchecked = captures.filter((one) => one.outcome === 'inconclusive' || !judged.has(one.processId));
  const count = processes.length - new Set(unchecked.map(({ processId }) => processId)).size;
  const all = processes.some(({ pid }) => pid !== null)
    ? processCount(processes.length)
    : plural(processes.length, 'capture');
  return `Checked ${formatCount(count)} of ${all}.`;
}

export interface CheckTextOptions {
  top?: number;
  color?: boolean;
  sourceLines?: SourceLines;
  /** For `run`: shows the first bytes of leaks, or names the flag that gives them. */
  showsContents?: boolean;
}

/** The verdict, what failed, and the lines that would suppress it. */
export function checkText(
  result: CheckResult,
  { top = DEFAULT_TOP, color = false, sourceLines = NO_SOURCE, showsContents = false }: CheckTextOptions = {},
): string {
  const paint = palette(color);
  const rank = ({ outcome }: CaptureCheck) => ['fail', 'inconclusive', 'pass', 'skipped'].indexOf(outcome);
  const isSystem = (check: CaptureCheck) => Number(isSystemChild(check));
  const isSystemLeak = (check: CaptureCheck) =>
    isSystem(check) > 0 && check.outcome === 'fail' && check.errors.length === 0;
  const system = systemLeakLines(
    result.captures.filter(isSystemLeak).map((one) => ({ ...one, bytes: one.uncoveredBytes })),
  );
  const checks = result.captures
    .filter((check) => !isSystemLeak(check))
    .sort(
      (a, b) =>
        rank(a) - rank(b) ||
        isSystem(a) - isSystem(b) ||
        b.errors.length - a.errors.length ||
        b.uncoveredBytes - a.uncoveredBytes,
    );
  const view = { result, top, paint, sourceLines, showsContents, repeats: new Repeats() };
  for (const check of checks) {
    for (const error of [...check.errors, ...check.otherCrashes]) view.repeats.add(check, errorKey(error));
    for (const leak of failingLeaks(check, result)) view.repeats.add(check, leak.fingerprint);
  }
  const advice = showsContents
    ? contentsAdvice(checks.map((head) => ({ head, leaks: failingLeaks(head, result) })))
    : [];
  const lines = [
    paint.bold(paint[TONES[result.outcome]](verdict(result))),
    ...(result.captures.length === 0
      ? paragraph(result.losses.length > 0 ? '' : NO_CAPTURES_ADVICE, 'Next: ', paint.cyan)
      : paragraph(
          [countOfChecked(result), ...(result.outcome === 'pass' ? scopeSentences(result.processes) : [])].join(' '),
        )),
    ...blindSpotSentences(result.captures).flatMap((warning) => paragraph(warning, 'Warning: ', paint.yellow)),
    ...result.doubts
      .slice(result.outcome === 'inconclusive' ? 1 : 0)
      .flatMap((doubt) => paragraph(doubt, 'Inconclusive: ', paint.yellow)),
    ...checks.flatMap((check) => [...captureLines(check, view)]),
    ...(system.length > 0
      ? ['', ...system.map((line) => printable(line)), `With \`mdtool run\`, ${LEAVE_OUT_ADVICE}`]
      : []),
    ...suppressionLines(checks, view),
    ...closingLines(result.notes, advice, paint),
  ];
  return `${lines.join('\n')}\n`;
}
