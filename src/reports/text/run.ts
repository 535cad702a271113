import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import {
  holdsLiveMemory,
  isExitScan,
  isFailedScan,
  isSystemChild,
  scopeOf,
  type Verdict,
} from '../../analysis/verdict.js';
import { groupBy } from '../../base/collections.js';
import { printable } from '../../base/printable.js';
import { shellLine } from '../../base/shell.js';
import { hasOption } from '../../debug-options/for-run.js';
import { detailsOf, heapBytesOf } from '../../model/capture.js';
import type { RunResult } from '../../model/documents.js';
import { mayHideFindings, type LossKind } from '../../model/loss.js';
import type { ProcessReport } from '../../model/process.js';
import type { CaptureHead } from '../../model/report.js';
import { capturesOf, findingsIn, type Findings } from '../findings.js';
import type { RenderOptions } from '../format.js';
import { distinctFindings, LEAVE_OUT_ADVICE, systemLeakLines } from '../section.js';
import { palette } from '../terminal.js';
import { formatBytes, formatCount, listed } from '../units.js';
import { REACHABLE_ADVICE, REACHABLE_TITLE, reachableAtExit } from '../wording/advice.js';
import {
  CRASH_SIGNALS,
  lossSentence,
  SCAN_WHILE_RUNNING,
  SIGNALS_THAT_SCAN,
  whyNoExitChecks,
} from '../wording/losses.js';
import { BLIND_SPOTS, blindSpotSentences, capitalized, nothingFound, scopeSentences } from '../wording/scope.js';
import { byUrgency, processName } from '../wording/verdict.js';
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

/** `3 other processes (sh, make)` */
function processesOf(processes: ProcessReport[], areOthers: boolean): string {
  const { length: count } = processes;
  const names = listed([...new Set(processes.flatMap(({ program }) => program ?? []))]);
  return `${formatCount(count)} ${areOthers ? 'other ' : ''}${count === 1 ? 'process' : 'processes'}${names && ` (${names})`}`;
}

/** One line for each set of checks. A process that only became another program is not counted. */
function cleanLines(clean: ProcessReport[], areOthers: boolean): string[] {
  const ended = clean.filter(({ ending }) => ending?.how !== 'exec');
  const groups = groupBy(ended, (process) => nothingFound(scopeOf([process], [])) || 'nothing was checked');
  return Array.from(groups, ([found, some]) => `${capitalized(found)} in ${processesOf(some, areOthers)}.`);
}

/** One line for each cause. */
function uncheckedLines(quiet: CaptureHead[], verdict: Verdict, areOthers: boolean): string[] {
  const losses = quiet.flatMap((head) => head.losses.map((loss) => ({ loss, process: verdict.processOf(head) })));
  const unended = losses.filter(({ loss }) => loss.kind === 'no-exit-checks');
  const lines = Array.from(
    groupBy(unended, ({ loss }) => whyNoExitChecks(loss.ending)),
    ([cause, some]) => {
      const who = processesOf(
        some.map(({ process }) => process),
        areOthers,
      );
      return `No errors were logged in ${who}, but leaks were not checked: ${some.length > 1 ? 'each' : 'it'} ${cause}.`;
    },
  );
  if (unended.some(({ loss }) => loss.ending?.how === 'running')) lines.push(SCAN_WHILE_RUNNING);
  const missed = new Set(losses.flatMap(({ loss }) => (loss.kind === 'shim-not-loaded' ? lossSentence(loss) : [])));
  const more =
    missed.size > FINDINGS_SHOWN
      ? [`${formatCount(missed.size - FINDINGS_SHOWN)} more programs were not checked.`]
      : [];
  return [...lines, ...[...missed].slice(0, FINDINGS_SHOWN), ...more];
}

/** These get a line each for all processes, or are the whole log's. */
const TOLD_ONCE: LossKind[] = ['no-exit-checks', 'shim-not-loaded', 'removed-log', 'truncated-log', ...BLIND_SPOTS];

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
      isFailedScan(head),
      capture.leaks.map(({ address }) => address),
    ]);
  const atExit = new Set(all.filter(({ head }) => isExitScan(head) && head.blocks > 0).map(resultOf));
  return all.filter(
    (one) =>
      detailsOf(one.head, 'unreachable')?.trigger !== 'request' || one.log !== undefined || !atExit.has(resultOf(one)),
  );
}

/** A signal whose option is off would kill the program, so the example is one that is on. */
export function signalHint(program: string, pid: number, options: string): string {
  const known = SIGNAL_USES.find(({ option }) => hasOption(options, option));
  const example = known ? `: \`kill -${known.signal} ${pid}\` ${known.effect}` : '';
  return `mdtool: ${program} has pid ${pid}. Send malloc debug's signals there, not to mdtool${example}.`;
}

const isOnlySystemLeak = ({ head }: Findings) => isSystemChild(head) && head.blocks > 0 && head.errors.length === 0;

/** Of the processes with nothing else to show, the user's own that kept the most. */
function* remainderLines(
  quiet: CaptureHead[],
  isAlone: boolean,
  { top = DEFAULT_TOP, color = false, hasSeries }: RunTextOptions,
): Iterable<string> {
  const [head] = quiet
    .filter((one) => one.reachable && !isSystemChild(one))
    .sort((a, b) => heapBytesOf(b) - heapBytesOf(a));
  if (!head) return;
  const paint = palette(color);
  // For a lone process, the total stands above.
  const whose = ` in ${processName(head)}, of ${formatBytes(heapBytesOf(head))}`;
  yield* reachableLines(head, top, paint, REACHABLE_TITLE + (isAlone ? '' : whose));
  if (!hasSeries) yield* closingLines([], [REACHABLE_ADVICE], paint);
}

/** `hasSeries`: the run was made with `--every`, so that is no advice. */
type RunTextOptions = RenderOptions & { verdict: Verdict; hasSeries?: boolean };

/** The processes with findings in full, and the others in a line. */
export function* runText(result: RunResult, captures: FoldedCapture[], options: RunTextOptions): Iterable<string> {
  const { verdict } = options;
  const all = withoutRepeatedScans(findingsIn(captures, verdict));
  const notable = all
    .filter((findings) => !hasNothingToShow(findings))
    .sort((a, b) => byUrgency(a.head, b.head) || b.head.bytes - a.head.bytes);
  const { shown, repeats } = distinctFindings(notable.filter((findings) => !isOnlySystemLeak(findings)));
  if (notable.length > 0) {
    const heads = all.map(({ head }) => head);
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
  const quiet = all.filter(hasNothingToShow).map(({ head }) => head);
  const shownIds = new Set(notable.flatMap(({ head }) => (holdsLiveMemory(head) ? [] : [head.processId])));
  const doubted = new Set(quiet.flatMap(({ losses, processId }) => (losses.some(mayHideFindings) ? [processId] : [])));
  const clean = verdict.processes.filter(({ id }) => !shownIds.has(id) && !doubted.has(id));
  const isAlone = verdict.processes.filter(({ ending }) => ending?.how !== 'exec').length === 1;
  const lines = cleanLines(clean, shownIds.size > 0);
  const scope = lines.length > 0 ? [scopeSentences(clean).join(' '), ...blindSpotSentences(quiet)] : [];
  // Totals are never added, since a forked child holds its parent's blocks too.
  if (isAlone && lines.length > 0) lines.push(...quiet.flatMap(reachableAtExit));
  lines.push(...uncheckedLines(quiet, verdict, shownIds.size + lines.length > 0), ...scope.filter(Boolean));
  const system = systemLeakLines(notable.filter(isOnlySystemLeak).map(({ head }) => head));
  if (system.length > 0) lines.unshift(...system, `\`mdtool report\` shows those leaks. ${LEAVE_OUT_ADVICE}`);
  if (lines.length > 0 && notable.length > 0) yield '\n';
  const { signal } = result.ending;
  const isAllWell =
    notable.length === 0 &&
    doubted.size === 0 &&
    !verdict.isInDoubt &&
    (!signal || SIGNALS_THAT_SCAN.includes(signal.name));
  const { green } = palette(isAllWell && options.color === true);
  for (const line of lines) yield `${green(printable(`mdtool: ${line}`))}\n`;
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
  // A loss says why.
  const isEmpty = captures.length + result.losses.length === 0;
  if (fullDisk !== undefined) {
    warnings.push(
      `The log's disk is full, so findings may be missing. Free some space on ${fullDisk}, or name another folder with --keep.`,
    );
  } else if (isEmpty && programs.length > 0) {
    warnings.push(
      `No program matched ${programs.join(' or ')}, so nothing was checked. --program takes a file's name.`,
    );
  } else if (isEmpty) {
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
