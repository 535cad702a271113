import type { FoldedCapture } from '../analysis/folded-capture.js';
import type { CaptureHead } from '../model/report.js';
import type { RunResult } from '../model/run.js';
import type { RenderOptions } from './report-format.js';
import { palette, printable } from './terminal.js';
import { textFormat } from './text.js';
import { formatCount } from './units.js';
import { byUrgency, outcomeOf } from './wording/verdict.js';

/** A build runs hundreds of processes. */
const CAPTURES_SHOWN = 10;
const NAMES_SHOWN = 8;
/** What every process says under `verbose`, which is of no use once it has ended. */
const ROUTINE_NOTE = /^malloc debug (was enabled|said: (Run: 'kill|Dumping to file))/;

const WHAT_LEAKS_ARE =
  'Note: Every block that was live at exit counts as leaked, even if the program still pointed to it.';

function listed(names: string[]): string {
  const rest = names.length - NAMES_SHOWN;
  return names.slice(0, NAMES_SHOWN).join(', ') + (rest > 0 ? ` and ${formatCount(rest)} more` : '');
}

/** A process that calls exec has a capture for each program. */
function cleanLine(clean: CaptureHead[], areOthers: boolean, { options }: RunResult): string {
  const count = new Set(clean.map(({ pid }) => pid)).size;
  const processes = `${formatCount(count)} ${areOthers ? 'other ' : ''}${count === 1 ? 'process' : 'processes'}`;
  const names = listed([...new Set(clean.flatMap(({ program }) => program ?? []))]);
  return `mdtool: No errors or leaks were logged in ${processes}${names && ` (${names})`}, with \`${options}\`.`;
}

export function signalHint(program: string, pid: number): string {
  return `mdtool: ${program} has pid ${pid}. Send malloc debug's signals there, not to mdtool: \`kill -47 ${pid}\` dumps the heap.`;
}

/** The captures with findings in full, and the clean ones in a line. */
export function* runText(result: RunResult, captures: FoldedCapture[], options: RenderOptions): Iterable<string> {
  for (const { head } of captures) head.notes = head.notes.filter((note) => !ROUTINE_NOTE.test(note));
  const isClean = ({ head }: FoldedCapture) =>
    outcomeOf(head) === 'clean' && head.warnings.length + head.notes.length === 0;
  const clean = captures.filter(isClean).map(({ head }) => head);
  const notable = captures
    .filter((capture) => !isClean(capture))
    .sort((a, b) => byUrgency(a.head, b.head) || b.head.bytes - a.head.bytes);
  if (notable.length > 0) {
    yield '\n';
    yield* textFormat.render(notable.slice(0, CAPTURES_SHOWN), options);
  }
  if (notable.some(({ head }) => head.kind === 'log' && head.blocks > 0)) yield `${WHAT_LEAKS_ARE}\n`;
  const hidden = notable.slice(CAPTURES_SHOWN).map(({ head }) => head);
  if (hidden.length > 0) {
    const withErrors = hidden.filter(({ errors }) => errors.length > 0).length;
    yield (
      `\nmdtool: Not shown: ${formatCount(hidden.length)} more with findings, ${formatCount(withErrors)} of them with ` +
      `memory errors. \`mdtool report ID\` shows each: ${listed(hidden.map(({ id }) => String(id)))}.\n`
    );
  }
  // The shell that became the faulty program is no other process.
  const faulty = new Set(notable.flatMap(({ head }) => (head.kind === 'log' ? [head.pid] : [])));
  const others = clean.filter(({ pid }) => !faulty.has(pid));
  if (others.length === 0) return;
  const line = printable(cleanLine(others, faulty.size > 0, result));
  const isAllWell = notable.length === 0 && result.ending.signal === null;
  yield `${notable.length > 0 ? '\n' : ''}${isAllWell ? palette(options.color ?? false).green(line) : line}\n`;
}

/** Sentences on what the findings do not cover. */
export function runWarnings({ command, ending, captures, stillRunning, folder, notes }: RunResult): string[] {
  const warnings = [...notes];
  if (captures.length === 0) {
    warnings.push(
      'No process logged anything, so nothing was checked. Does LIBC_DEBUG_MALLOC_PROGRAM name another program?',
    );
  }
  if (ending.signal) {
    warnings.push(
      `${command[0]} was killed by ${ending.signal.name}. Leaks are listed, live blocks checked and traces written ` +
        'only at a normal exit.',
    );
  }
  if (stillRunning.length > 0) {
    const names = listed(stillRunning.map(({ program, pid }) => `${program} (pid ${pid})`));
    warnings.push(`Still running: ${names}. Once they end, \`mdtool report\` on the folder below has the rest.`);
  }
  if (folder !== null) warnings.push(`The log and the other raw files are in ${folder}`);
  return warnings;
}
