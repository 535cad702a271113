import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { printable } from '../../base/printable.js';
import { shellLine } from '../../base/shell.js';
import { guardsAll, hasOption } from '../../debug-options/for-run.js';
import type { RunResult } from '../../model/documents.js';
import { hasLoss, mayHideFindings, type LossKind } from '../../model/loss.js';
import type { CaptureHead } from '../../model/report.js';
import { capturesOf, findingsIn, type Findings, type FindingsHead } from '../findings.js';
import type { RenderOptions } from '../format.js';
import { distinctFindings, LEAVE_OUT_ADVICE, systemLeakLines } from '../section.js';
import { palette } from '../terminal.js';
import { formatBytes, formatCount, listed } from '../units.js';
import { REACHABLE_ADVICE, REACHABLE_TITLE, reachableAtExit } from '../wording/advice.js';
import {
  CRASH_SIGNALS,
  lossSentence,
  ownOperatorsSentences,
  SCAN_WHILE_RUNNING,
  SIGNALS_THAT_SCAN,
  whyNoExitChecks,
} from '../wording/losses.js';
import { readsChecked } from '../wording/reads.js';
import { byUrgency, holdsLiveMemory, processName } from '../wording/verdict.js';
import { reachableLines } from './entries.js';
import { closingLines } from './layout.js';
import { DEFAULT_TOP, findingsText } from './report.js';

/** A build runs hundreds of processes. */
const FINDINGS_SHOWN = 10;

const SIGNAL_USES = [
  { option: /^check_unreachable_on_signal$/, signal: 48, effect: 'scans for leaks' },
  { option: /^(backtrace|bt|backtrace_enable_on_signal|bt_en_on_sig)$/, signal: 47, effect: 'dumps the heap' },
];

const WHAT_LEAKS_ARE =
  'Note: Every block that was live at exit counts as leaked, even if the program still pointed to it. ' +
  '`check_unreachable_on_exit` tells the two apart.';

/** `3 other processes (sh, make)`. A process that calls exec has a capture for each program. */
function processesOf(heads: CaptureHead[], areOthers: boolean): string {
  const count = new Set(heads.map(({ pid }) => pid)).size;
  const names = listed([...new Set(heads.flatMap(({ program }) => program ?? []))]);
  return `${formatCount(count)} ${areOthers ? 'other ' : ''}${count === 1 ? 'process' : 'processes'}${names && ` (${names})`}`;
}

const missedChecks = (head: CaptureHead) => hasLoss(head, 'no-exit-checks');
const wasMissed = (head: CaptureHead) => hasLoss(head, 'shim-not-loaded');
const endsProcess = (head: CaptureHead) => head.details.trigger === 'exit' || missedChecks(head) || wasMissed(head);

/** Lines on the processes with nothing to show. Only a scan at exit lets one be called free of leaks. */
function quietLines(quiet: CaptureHead[], areOthers: boolean, { options }: RunResult) {
  // A process's last program tells how it ended, and a scan on request does not.
  const byEnd = quiet.toSorted((a, b) => Number(endsProcess(a)) - Number(endsProcess(b)));
  const fates = new Map(byEnd.map((head) => [head.pid, head]));
  const whose = (test: (fate: CaptureHead) => boolean) => quiet.filter(({ pid }) => test(fates.get(pid)!));
  const scanned = whose(({ details }) => details.trigger === 'exit');
  const unscanned = whose(missedChecks);
  const unchecked = whose((fate) => !endsProcess(fate));
  const missed = quiet.filter(wasMissed);
  const lines: string[] = [];
  if (scanned.length > 0) {
    lines.push(`No errors or leaks were found in ${processesOf(scanned, areOthers)}, with \`${options}\`.`);
    // Totals are never added, since a forked child holds its parent's blocks too.
    if (fates.size === 1 && !areOthers) lines.push(...scanned.flatMap(reachableAtExit));
  }
  if (unchecked.length > 0) {
    const what = hasOption(options, /^leak_track$/) ? 'errors or leaks' : 'errors';
    lines.push(`No ${what} were logged in ${processesOf(unchecked, areOthers)}, with \`${options}\`.`);
  }
  const reads = readsChecked(quiet, { guardsAll: guardsAll(options) });
  const causeOf = ({ pid }: CaptureHead) => whyNoExitChecks(fates.get(pid)!.details);
  for (const cause of new Set(unscanned.map(causeOf))) {
    const who = processesOf(
      unscanned.filter((head) => causeOf(head) === cause),
      areOthers || lines.length > 0,
    );
    lines.push(`No errors were logged in ${who}, but leaks are unknown there: ${cause}.`);
  }
  if (unscanned.length > 0) lines.push(SCAN_WHILE_RUNNING);
  if (reads.length > 0) lines.push(reads.join(' '));
  lines.push(...ownOperatorsSentences(quiet));
  if (missed.length > 0) {
    const paths = new Set(missed.flatMap(({ losses }) => losses.map(({ detail }) => detail!)));
    lines.push(lossSentence({ kind: 'shim-not-loaded', count: paths.size, detail: listed([...paths]) }));
  }
  return { lines, isConclusive: unscanned.length + missed.length === 0 };
}

/** These get a line each for all processes. */
const TOLD_ONCE: LossKind[] = ['no-exit-checks', 'shim-not-loaded', 'own-operators'];

function hasNothingToShow({ head, log }: Findings): boolean {
  const { kind, errors, blocks, losses, notes } = head;
  const isTold = losses.every((loss) => TOLD_ONCE.includes(loss.kind));
  const count = errors.length + blocks + (log?.head.blocks ?? 0) + notes.length;
  return (kind === 'log' || kind === 'unreachable') && count === 0 && isTold;
}

/** A test that ends with NoLeaks() is scanned twice, and finds the same both times. */
function withoutRepeatedScans(all: Findings[]): Findings[] {
  const resultOf = ({ head, capture }: Findings) =>
    JSON.stringify([
      head.pid,
      head.bytes,
      head.blocks,
      head.details.failed,
      capture.leaks.map(({ address }) => address),
    ]);
  const atExit = new Set(all.filter(({ head }) => head.details.trigger === 'exit' && head.blocks > 0).map(resultOf));
  return all.filter(
    (one) => one.head.details.trigger !== 'request' || one.log !== undefined || !atExit.has(resultOf(one)),
  );
}

/** A signal whose option is off would kill the program, so the example is one that is on. */
export function signalHint(program: string, pid: number, options: string): string {
  const known = SIGNAL_USES.find(({ option }) => hasOption(options, option));
  const example = known ? `: \`kill -${known.signal} ${pid}\` ${known.effect}` : '';
  return `mdtool: ${program} has pid ${pid}. Send malloc debug's signals there, not to mdtool${example}.`;
}

/** A process that calls exec has a result for each program, and counts once, by the worst. */
function onePerProcess(heads: FindingsHead[]): FindingsHead[] {
  const worst = new Map<unknown, FindingsHead>();
  for (const head of heads.toReversed().sort(byUrgency)) {
    const key = holdsLiveMemory(head) || (head.details.trigger === 'request' && head.blocks > 0) ? head : head.pid;
    if (!worst.has(key)) worst.set(key, head);
  }
  return [...worst.values()];
}

const isOnlySystemLeak = ({ head }: Findings) =>
  head.details.systemChild === true && head.blocks > 0 && head.errors.length === 0;

/** Of the processes with nothing else to show, the user's own that kept the most. */
function* remainderLines(
  quiet: CaptureHead[],
  isAlone: boolean,
  { top = DEFAULT_TOP, color = false, hasSeries }: RunTextOptions,
): Iterable<string> {
  const [head] = quiet
    .filter(({ reachable, details }) => reachable && !details.systemChild)
    .sort((a, b) => b.details.heapBytes! - a.details.heapBytes!);
  if (!head) return;
  const paint = palette(color);
  // For a lone process, the total stands above.
  const whose = ` in ${processName(head)}, of ${formatBytes(head.details.heapBytes!)}`;
  yield* reachableLines(head, top, paint, REACHABLE_TITLE + (isAlone ? '' : whose));
  if (!hasSeries) yield* closingLines([], [REACHABLE_ADVICE], paint);
}

/** `hasSeries`: the run was made with `--every`, so that is no advice. */
type RunTextOptions = RenderOptions & { hasSeries?: boolean };

/** The processes with findings in full, and the others in a line. */
export function* runText(result: RunResult, captures: FoldedCapture[], options: RunTextOptions): Iterable<string> {
  const all = withoutRepeatedScans(findingsIn(captures));
  const notable = all
    .filter((findings) => !hasNothingToShow(findings))
    .sort((a, b) => byUrgency(a.head, b.head) || b.head.bytes - a.head.bytes);
  const { shown, repeats } = distinctFindings(notable.filter((findings) => !isOnlySystemLeak(findings)));
  if (notable.length > 0) {
    const heads = onePerProcess(all.map(({ head }) => head));
    yield '\n';
    for (const line of findingsText({ shown: shown.slice(0, FINDINGS_SHOWN), repeats }, heads, options))
      yield `${line}\n`;
  }
  if (shown.some(({ head }) => head.kind === 'log' && head.blocks > 0)) yield `${WHAT_LEAKS_ARE}\n`;
  const hidden = shown.slice(FINDINGS_SHOWN);
  if (hidden.length > 0) {
    const withErrors = hidden.filter(({ head }) => head.errors.length > 0).length;
    const ids = hidden.map((findings) =>
      capturesOf(findings)
        .map(({ head }) => head.id)
        .join(' '),
    );
    yield (
      `\nmdtool: Not shown: ${formatCount(hidden.length)} more with findings, ${formatCount(withErrors)} of them with ` +
      `memory errors or crashes. \`mdtool report ID...\` shows each: ${listed(ids)}.\n`
    );
  }
  // The shell that became the faulty program is no other process.
  const faulty = new Set(notable.flatMap(({ head }) => (holdsLiveMemory(head) ? [] : [head.pid])));
  const quiet = all
    .filter(hasNothingToShow)
    .flatMap(({ head }) => (faulty.has(head.pid) && !head.losses.some(mayHideFindings) ? [] : [head]));
  const { lines, isConclusive } = quietLines(quiet, faulty.size > 0, result);
  const system = systemLeakLines(notable.filter(isOnlySystemLeak).map(({ head }) => head));
  if (system.length > 0) lines.unshift(...system, `\`mdtool report\` shows those leaks. ${LEAVE_OUT_ADVICE}`);
  if (lines.length > 0 && notable.length > 0) yield '\n';
  const { signal } = result.ending;
  const isAllWell =
    notable.length === 0 &&
    isConclusive &&
    result.losses.length === 0 &&
    (!signal || SIGNALS_THAT_SCAN.includes(signal.name));
  const { green } = palette(isAllWell && options.color === true);
  for (const line of lines) yield `${green(printable(`mdtool: ${line}`))}\n`;
  const isAlone = new Set(all.map(({ head }) => head.pid)).size === 1;
  for (const line of remainderLines(quiet, isAlone, options)) yield `${line}\n`;
}

/** Why a run's findings are in no database, and the log that holds them. */
export interface NotStored {
  cause: string;
  log: string;
}

export const notStoredText = ({ cause, log }: NotStored) =>
  `The findings could not be stored, so other commands will not see them. ${cause}\n` +
  `The log is kept. \`${shellLine(['mdtool', 'ingest', log])}\` stores it, under new capture ids.`;

/** Sentences on what the findings do not cover. */
export function runWarnings(result: RunResult): string[] {
  const { command, programs, ending, captures, stillRunning, folder, fullDisk, notes } = result;
  const warnings = [...notes];
  if (fullDisk !== undefined) {
    warnings.push(
      `The log's disk is full, so findings may be missing. Free some space on ${fullDisk}, or name another folder with --keep.`,
    );
  } else if (captures.length === 0 && programs.length > 0) {
    warnings.push(
      `No program matched ${programs.join(' or ')}, so nothing was checked. --program takes a file's name.`,
    );
  } else if (captures.length === 0) {
    warnings.push(
      'No process logged anything, so nothing was checked. Does LIBC_DEBUG_MALLOC_PROGRAM name another program?',
    );
  }
  if (ending.signal) {
    const skipped =
      ' Leaks are looked for only at an exit, SIGINT, SIGTERM, SIGHUP or SIGPIPE. Live blocks are checked and traces written then, and at a crash.';
    const { name } = ending.signal;
    const isExplained = SIGNALS_THAT_SCAN.includes(name) || CRASH_SIGNALS.includes(name);
    warnings.push(`${command[0]} was killed by ${name}.${isExplained ? '' : skipped}`);
  }
  if (stillRunning.length > 0) {
    const names = listed(stillRunning.map(({ program, pid }) => `${program} (pid ${pid})`));
    warnings.push(`Still running: ${names}. Once they end, \`mdtool report\` on the folder below has the rest.`);
  }
  if (folder !== null) warnings.push(`The log and the other raw files are in ${folder}`);
  return warnings;
}
