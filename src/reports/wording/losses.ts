// Options and commands stand in backticks.
import { DEVICE_COMMANDS } from '../../debug-options/device-commands.js';
import type { CaptureDetails, CaptureSummary } from '../../model/capture.js';
import { makesPartial, type Loss, type LossKind } from '../../model/loss.js';
import { formatCount, listed, plural } from '../units.js';

export const SIGNALS_THAT_SCAN = ['SIGHUP', 'SIGINT', 'SIGPIPE', 'SIGTERM'];
export const CRASH_SIGNALS = ['SIGABRT', 'SIGBUS', 'SIGFPE', 'SIGILL', 'SIGSEGV'];
export const SCAN_WHILE_RUNNING = '`mdtool unreachable PID` scans a process while it runs.';

const COPY_AGAIN = 'Copy it again once it ends with END.';
const LARGER_BUFFER = `enlarge its buffer with \`${DEVICE_COMMANDS.enlargeLog}\` and run again`;

/** Half a sentence on a process that missed its exit checks. */
export function whyNoExitChecks({ ending }: CaptureDetails): string {
  if (ending?.how === 'running') return 'it was still running';
  if (ending?.how === 'exited') return 'it made the exit system call itself, as Go programs do, or lost the log';
  if (ending?.how !== 'killed')
    return 'it crashed, was killed, is still running, lost the log, or made the exit system call itself';
  return SIGNALS_THAT_SCAN.includes(ending.signal)
    ? `${ending.signal} killed it before its checks were done, as a second signal does`
    : `${ending.signal} killed it, which leaves no chance to scan`;
}

const recordsHeld = ({ found, stated }: Loss) =>
  `${found!.count}${stated?.count === undefined ? '' : ` of ${stated.count}`} records`;

function linesThat(what: string, { count, at, detail }: Loss): string {
  const first = [at && `line ${at}`, detail && JSON.stringify(detail)].filter(Boolean).join(': ');
  return count === 1 ? `1 line ${what}, ${first}.` : `${count} lines ${what}; the first is ${first}.`;
}

type Wording = string | ((loss: Loss & { detail: string; subject: string }, details: CaptureDetails) => string);

const SENTENCES: Record<LossKind, Wording> = {
  'cut-archive': 'The compressed data is cut off, so only its start was read.',
  'corrupt-archive': ({ detail }) =>
    `The compressed data is corrupt (${detail}), so some of its text is missing or wrong.`,
  interrupted: 'Reading was interrupted, so the text is cut off.',
  'cut-export': ({ at }) => `The Android Studio export is cut off or damaged after entry ${at!}.`,
  'unreadable-lines': (loss) => linesThat('could not be read', loss),
  unspecified: 'Part of the capture is missing.',

  'skipped-file': ({ detail }) => `It could hold findings, and was not read. ${detail}`,
  'unread-part': ({ detail }) => `A part of it was not read. ${detail}`,
  'no-captures':
    'It holds no capture, so it was not checked. To check a program or a script, use `mdtool run --check`.',
  'unknown-lines': ({ count, detail }) =>
    `${plural(count, 'line')} with the tag malloc_debug could not be understood${count > 1 ? '. The first' : ''}: "${detail}"`,
  'logcat-stopped': `logcat stopped early, so findings may be missing: ${LARGER_BUFFER}.`,
  'not-enabled': ({ detail }) => `malloc debug stayed off, so nothing was checked: ${detail}.`,
  'bad-option': ({ detail }) =>
    `${detail}. This turned all of malloc debug off, so nothing was checked. Correct the options and run it again.`,

  'cut-line': 'A line of a report is cut off or could not be read.',
  'cut-backtrace': 'Some backtraces are cut off or have lost frames.',
  'cut-report': 'A report is cut off, so its stacks may be incomplete.',
  'missing-tombstone':
    'The log has the fatal signal but not its tombstone, so the crash has no stack. ' +
    'Keep the lines with the tag DEBUG, which have another pid, or give a bug report.',
  'other-causes': ({ count }) =>
    `The report names ${plural(count, 'less likely cause')} too. Only the likeliest is shown.`,
  'unreadable-report': 'The first line of a report could not be read.',
  'headless-report': 'The log holds part of a report whose first line is missing, so that report is not counted.',
  'folded-lines': 'logd folded repeated lines ("chatty … identical"), so the counts may be too low.',
  'dropped-lines': 'logd dropped some lines of this process ("chatty … expire"), so findings may be missing.',
  'missing-leaks': ({ found, stated }) =>
    `The log holds only ${found!.count} of the ${stated!.count!} leaks, so the totals are too low. ` +
    `If logcat dropped lines, ${LARGER_BUFFER}.`,

  'unwritten-lines': ({ count }) =>
    `${plural(count, 'write')} to the log failed, so findings may be missing. Look for them on standard error.`,
  'unlogged-errors': ({ detail }) =>
    `The process had more than ${detail} different errors, and the rest were not logged.`,
  'exit-checks-skipped': ({ detail }) => `The checks at exit were skipped, so findings may be missing: ${detail}.`,
  'leak-list-failed': ({ detail }) => `The leaks could not be listed, so nothing is known about them: ${detail}.`,
  'no-exit-checks': (_, details) =>
    details.ending?.how === 'killed' && CRASH_SIGNALS.includes(details.ending.signal)
      ? `Leaks are unknown: ${whyNoExitChecks(details)}.`
      : `It was not checked at its end, so it may have leaked${details.runFailed ? ', and may have crashed' : ''}: ` +
        `${whyNoExitChecks(details)}. ${SCAN_WHILE_RUNNING}`,
  'shim-not-loaded': ({ detail, count }) =>
    `${detail} ${count > 1 ? 'were' : 'was'} not checked. The shim cannot get into a program that is static, setuid or of ` +
    'another word size, or whose environment was cleared. Change that, or leave it out with `--program`.',
  'own-malloc': ({ detail }) =>
    `It was not checked, since ${detail} defines its own \`malloc\`, as a program with jemalloc or mimalloc linked in ` +
    'does. Build it without that allocator, or link the allocator as a shared library.',
  'unchecked-library': ({ detail }) => `Libraries opened with RTLD_DEEPBIND were not checked: ${detail}.`,
  'other-namespace': ({ detail }) =>
    `${detail} was not checked: \`dlmopen\` gives it a \`malloc\` of its own. Use \`dlopen\`.`,
  'own-operators': ({ detail }) =>
    `A mismatched \`delete\` or \`free\` is not seen where a program has its own \`operator new\` or \`operator delete\`, as in ${detail}.`,
  'removed-log':
    'The log was removed during the run, with any findings that it held. Keep it out of reach with `--keep FOLDER`.',
  'unwritten-file': ({ detail }) => `A dump or a trace could not be written: ${detail}.`,
  'probably-launcher': 'The process was not scanned at exit. It probably went on to another program by `exec`.',

  'scan-failed': ({ detail }) => `The scan failed: ${detail}`,
  'scan-refused': ({ detail }) =>
    `The scan failed (${detail}), so nothing is known about leaks. It has to trace the process: ` +
    `detach any debugger, and on a device run \`${DEVICE_COMMANDS.becomeRoot}\` and \`${DEVICE_COMMANDS.stopEnforcing}\`.`,
  'scan-unfinished': 'The scan began, but the log holds no result. It failed, or the log ends too soon.',
  'missing-summary': "The scan's summary line is missing, so the totals count only the listed leaks.",
  'short-list': ({ stated }) =>
    `The listed leaks cover only some of the ${stated!.count!} unreachable blocks: ` +
    'the list reached its limit, was not logged, or lost lines. The totals cover them all.',
  'limited-list': ({ count, found }) =>
    `Only ${formatCount(found!.count - count)} of ${plural(found!.count, 'leak')} were kept, the largest. ` +
    `The totals cover them all, and \`--limit ${found!.count}\` keeps all.`,
  'skipped-pages': ({ detail, count }) =>
    detail === ''
      ? `${plural(count, 'page')} could not be read, so some blocks may seem unreachable that are not.`
      : `The scan reported "${detail}", so some of its leaks may be false.`,
  'sleeping-threads': ({ count }) =>
    `The scan left ${plural(count, 'thread')} asleep, in a system call that a pause would have changed. ` +
    "A block that only such a thread's registers point to seems unreachable.",
  'running-threads': ({ count }) =>
    `${plural(count, 'thread')} ran while the memory was copied, so the figures may be wrong. Scan again.`,

  'missing-header': "The dump's header is missing, so earlier records may be missing too.",
  'missing-records': (loss) => `The media server's list holds only ${recordsHeld(loss)}.`,
  'cut-records': ({ count }) =>
    count === 1
      ? '1 record stops in mid-line, so its stack may lack outer frames.'
      : `${count} records stop in mid-line, so their stacks may lack outer frames.`,
  'cut-dump': (loss) => `The dump is cut off: it holds ${recordsHeld(loss)} and no MAPS. ${COPY_AGAIN}`,
  'cut-maps': `The dump is cut off after its records, so some frames may lack their library. ${COPY_AGAIN}`,
  'no-maps': 'The process could not open its maps, so frames may lack their library.',
  'header-disagrees': ({ stated, found }) =>
    `The header says ${stated!.bytes!} bytes in ${stated!.count!} records, but the dump holds ${found!.bytes!} bytes in ` +
    `${found!.count}. The totals are those of the records.`,
  'unknown-version': ({ detail }) => `Version ${detail} of the dump format is unknown, and was read as v1.2.`,

  'cut-trace': ({ at, detail }) => `The trace is cut off in line ${at!}, which is left out: ${JSON.stringify(detail)}.`,
  'cut-last-record': ({ at, detail }) => `The trace is cut off in line ${at!}: ${JSON.stringify(detail)}.`,
  'full-trace':
    'The trace reached the limit of `record_allocs`, so later calls are missing. Raise it: `record_allocs=N`.',
  'guessed-boundary': ({ at }) =>
    `It is a guess that a new trace begins at line ${at!}, so this may be only part of a run. If it is ` +
    'the same run, remove the text before that line; if not, put a line such as "==> run 2 <==" there.',
  'no-line-end': ({ at }) => `The trace has no line end after line ${at!}, so its last number may be cut short.`,
  'time-runs-backwards': ({ at }) =>
    `Time runs backwards at event ${at!}. If two runs were joined, put a line such as "Run 2:" between them.`,
  'unusable-stacks': ({ subject, detail }) =>
    `The trace is shown without stacks, since ${subject} cannot be used: ${detail}.`,
};

export function lossSentence(loss: Loss, details: CaptureDetails = {}): string {
  const wording = SENTENCES[loss.kind];
  return typeof wording === 'string' ? wording : wording({ detail: '', subject: '', ...loss }, details);
}

/** Every process of a program logs that it has its own operators, and a build runs hundreds. This says it once. */
export function ownOperatorsSentences(captures: Pick<CaptureSummary, 'losses'>[]): string[] {
  const losses = captures.flatMap(({ losses }) => losses.filter(({ kind }) => kind === 'own-operators'));
  const detail = listed([...new Set(losses.map((loss) => loss.detail!))]);
  return losses.length > 0 ? [lossSentence({ ...losses[0]!, detail })] : [];
}

/** For a loss that belongs to an input, and to none of its captures. */
export const inputLossSentence = (loss: Loss) => `${loss.subject!}: ${lossSentence(loss)}`;

/** Adds what follows from a capture's losses. */
export function worded<Read extends Pick<CaptureSummary, 'losses' | 'details'>>(capture: Read) {
  const { losses, details } = capture;
  return {
    ...capture,
    partial: losses.some(makesPartial),
    warnings: [...new Set(losses.map((loss) => lossSentence(loss, details)))],
  };
}
