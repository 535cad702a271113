import type { CaptureCheck, CheckResult, UncoveredLeak, UnsuppressedError } from '../../model/check.js';
import { palette, printable, type Palette } from '../terminal.js';
import { formatBytes, formatCount, plural } from '../units.js';
import { NO_CAPTURES_ADVICE } from '../wording/advice.js';
import { errorHeading } from '../wording/errors.js';
import { leakClues, leakHeading } from '../wording/leaks.js';
import { captureTitle, holdsLiveMemory } from '../wording/verdict.js';
import { errorStackLines } from './entries.js';
import { indented, paragraph } from './layout.js';
import { stackLines } from './stack.js';

const DEFAULT_TOP = 20;
const TONES = { pass: 'green', fail: 'red', inconclusive: 'yellow' } as const;

const sumOf = (checks: CaptureCheck[], count: (check: CaptureCheck) => number) =>
  checks.reduce((sum, check) => sum + count(check), 0);
const nounOf = (check: CaptureCheck) => (holdsLiveMemory(check) ? 'live memory' : 'leaks');
const amountOf = (check: CaptureCheck) => `${plural(check.uncoveredBytes, 'byte')} of ${nounOf(check)}`;

function verdict({ outcome, captures, doubts, maxLeakedBytes }: CheckResult): string {
  if (outcome === 'inconclusive')
    return printable(`INCONCLUSIVE: ${doubts[0] ?? captures.flatMap((one) => one.doubts)[0]!}`);
  // Exact, since a rounded figure can look equal to the limit.
  const limit = `the limit of ${plural(maxLeakedBytes, 'byte')}`;
  const [worst] = captures.toSorted((a, b) => b.uncoveredBytes - a.uncoveredBytes);
  if (outcome === 'pass') {
    const isCovered = captures.some((one) => one.suppressedErrors + one.suppressedBytes + one.knownBytes > 0);
    if (worst && captures.some(({ leaks, uncoveredBytes }) => leaks.length + uncoveredBytes > 0))
      return `PASS: no memory errors to report, and ${amountOf(worst)}, within ${limit}.`;
    return `PASS: no memory errors or leaks${isCovered ? ' but the suppressed and the known' : ''}.`;
  }
  const errors = sumOf(captures, (one) => one.errors.reduce((sum, { count }) => sum + count, 0));
  const over = captures.filter(({ uncoveredBytes }) => uncoveredBytes > maxLeakedBytes).length;
  const parts = errors > 0 ? [plural(errors, 'memory error')] : [];
  if (over > 0) parts.push(`${over > 1 ? `${over} captures with up to ` : ''}${amountOf(worst!)}, over ${limit}`);
  return `FAIL: ${parts.join(', and ')}.`;
}

const errorEntry = (error: UnsuppressedError, paint: Palette) => [
  paint.bold(`${errorHeading(error)} [${error.kind}]`),
  ...errorStackLines(error, paint),
];

function leakEntry(leak: UncoveredLeak, check: CaptureCheck, paint: Palette): string[] {
  const { baselineBytes, excessBytes } = leak;
  return [
    paint.bold(leakHeading(leak, check)),
    ...(baselineBytes === null
      ? []
      : [`Grew by ${formatBytes(excessBytes)}, from ${formatBytes(baselineBytes)} in the baseline.`]),
    ...leakClues(leak).map(printable),
    ...stackLines(leak.frames, paint),
  ];
}

function summaryOf(check: CaptureCheck): string {
  const parts = [
    check.uncoveredBytes > 0 && `${amountOf(check)} not covered`,
    check.unlistedBytes > 0 && `${formatBytes(check.unlistedBytes)} of that counted but not listed`,
    check.knownBytes > 0 && `${formatBytes(check.knownBytes)} known from the baseline`,
    check.suppressedBytes > 0 && `${formatBytes(check.suppressedBytes)} suppressed`,
    check.suppressedErrors > 0 && `${plural(check.suppressedErrors, 'error')} suppressed`,
  ].filter(Boolean);
  const skipped = check.blocks > 0 || check.outcome === 'skipped' ? check.skipReason : null;
  return [parts.length > 0 && `${parts.join('; ')}.`, skipped].filter(Boolean).join(' ');
}

/** What made a capture fail, as far as it is shown. */
function failuresOf(check: CaptureCheck, { maxLeakedBytes }: CheckResult, top: number) {
  const leaks = check.uncoveredBytes > maxLeakedBytes ? check.leaks : [];
  const shown = { errors: check.errors.slice(0, top), leaks: leaks.slice(0, top) };
  return { ...shown, hidden: check.errors.length + leaks.length - shown.errors.length - shown.leaks.length };
}

function* captureLines(check: CaptureCheck, result: CheckResult, top: number, paint: Palette): Iterable<string> {
  const { errors, leaks, hidden } = failuresOf(check, result, top);
  const remarks = [
    ...paragraph(summaryOf(check)),
    ...check.doubts.flatMap((doubt) => paragraph(doubt, 'Inconclusive: ', paint.yellow)),
    ...check.warnings
      .filter((warning) => !check.doubts.includes(warning))
      .flatMap((warning) => paragraph(warning, 'Warning: ', paint.yellow)),
  ];
  if (remarks.length === 0 && check.outcome === 'pass') return;
  yield* ['', paint.bold(printable(captureTitle(check)) + (check.partial ? ' (partial)' : '')), ...remarks];
  const entries = [
    ...errors.map((error) => errorEntry(error, paint)),
    ...leaks.map((leak) => leakEntry(leak, check, paint)),
  ];
  for (const [index, [heading, ...body]] of entries.entries())
    yield* ['', `${index + 1}. ${heading!}`, ...indented(body)];
  if (hidden > 0) yield* ['', `Not shown: ${formatCount(hidden)} more. Raise \`--top\`, or use \`--json\`.`];
}

function* suppressionLines(result: CheckResult, top: number, paint: Palette): Iterable<string> {
  const suggestions = result.captures.flatMap((check) => {
    const { errors, leaks } = failuresOf(check, result, top);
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

/** The verdict, what failed, and the lines that would suppress it. */
export function checkText(result: CheckResult, { top = DEFAULT_TOP, color = false } = {}): string {
  const paint = palette(color);
  const rank = ({ outcome }: CaptureCheck) => ['fail', 'inconclusive', 'pass', 'skipped'].indexOf(outcome);
  const judged = result.captures.filter(({ outcome }) => outcome !== 'skipped').length;
  const notes = result.notes.flatMap((note) => paragraph(note, 'Note: ', paint.dim));
  const lines = [
    paint.bold(paint[TONES[result.outcome]](verdict(result))),
    ...(result.captures.length === 0
      ? paragraph(NO_CAPTURES_ADVICE, 'Next: ', paint.cyan)
      : [`Checked ${formatCount(judged)} of ${plural(result.captures.length, 'capture')}.`]),
    ...result.doubts
      .slice(result.outcome === 'inconclusive' ? 1 : 0)
      .flatMap((doubt) => paragraph(doubt, 'Inconclusive: ', paint.yellow)),
    ...result.captures
      .toSorted((a, b) => rank(a) - rank(b) || b.errors.length - a.errors.length || b.uncoveredBytes - a.uncoveredBytes)
      .flatMap((check) => [...captureLines(check, result, top, paint)]),
    ...suppressionLines(result, top, paint),
    ...(notes.length > 0 ? ['', ...notes] : []),
  ];
  return `${lines.join('\n')}\n`;
}
