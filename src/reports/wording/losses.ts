// Options and commands stand in backticks.
import { DEVICE_COMMANDS } from '../../debug-options/device-commands.js';
import { makesPartial, type Loss, type LossKind, type Obstacle } from '../../model/loss.js';
import type { ProcessEnding } from '../../model/process.js';
import { formatCount, plural } from '../units.js';

export const SIGNALS_THAT_SCAN = ['SIGHUP', 'SIGINT', 'SIGPIPE', 'SIGTERM'];
export const CRASH_SIGNALS = ['SIGABRT', 'SIGBUS', 'SIGFPE', 'SIGILL', 'SIGSEGV'];
export const SCAN_WHILE_RUNNING = '`mdtool unreachable PID` scans a process while it runs.';

const COPY_AGAIN = 'Copy it again once it ends with END.';
const LARGER_BUFFER = `enlarge its buffer with \`${DEVICE_COMMANDS.enlargeLog}\` and run again`;

/** What a process did that missed its exit checks. It follows `it`. */
export function whyNoExitChecks(ending?: ProcessEnding): string {
  if (ending?.how === 'running') return 'was still running when the run ended';
  if (ending?.how === 'exited') return 'exited without its exit handlers, as a Go program does';
  if (ending?.how !== 'killed') return 'did not log its end';
  return `was killed by ${ending.signal}${SIGNALS_THAT_SCAN.includes(ending.signal) ? ' before its checks were done' : ''}`;
}

const KEEP_VARIABLES = 'Pass on `LD_PRELOAD`, `LIBC_DEBUG_MALLOC_OPTIONS` and the `MDTOOL_` variables';

const OBSTACLES: Record<Obstacle, string> = {
  environment: `its environment lacks the shim's variables. ${KEEP_VARIABLES}`,
  static: 'it is statically linked. Link it without `-static`, or leave it out with `--program`',
  privileged: 'it is setuid or setgid. Run a plain copy, or leave it out with `--program`',
  'other-machine':
    'it is built for another word size or processor than the command. Run it by itself, or leave it out with `--program`',
  musl: 'it is built for musl. Build it against glibc, or leave it out with `--program`',
};

function whyNotLoaded({ obstacle, ending }: Loss): string {
  if (obstacle) return OBSTACLES[obstacle];
  return ending?.how === 'killed'
    ? `it was killed by ${ending.signal} before the shim had started in it`
    : 'the shim never started in it. `mdtool run` on that program alone tells why';
}

const recordsHeld = ({ found, stated }: Loss) =>
  `${found!.count}${stated?.count === undefined ? '' : ` of ${stated.count}`} records`;

function linesThat(what: string, { count, at, detail }: Loss): string {
  const first = [at && `line ${at}`, detail && JSON.stringify(detail)].filter(Boolean).join(': ');
  return count === 1 ? `1 line ${what}, ${first}.` : `${count} lines ${what}; the first is ${first}.`;
}

type Wording = string | ((loss: Loss & { detail: string; subject: string }) => string);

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
  'other-tool': ({ detail }) =>
    `${detail} reported a finding, and mdtool does not read its reports. Look at that output.`,

  'lost-facts': 'Lines of the log are missing or damaged, so findings may be missing too.',
  'removed-log':
    'The log was removed during the run, with any findings that it held. Keep it out of reach with `--keep FOLDER`.',
  'truncated-log': 'The log was truncated during the run, and has lost its start with any findings that it held.',
  'unfinished-run': 'The log stops before the end of its run, so later findings are missing.',
  'unseen-children': ({ detail }) =>
    `${detail} was started without the shim's variables, so no program that it started was checked. ${KEEP_VARIABLES}.`,
  'unkept-leaks': ({ count }) =>
    `One program leaked in so many processes that the leaks of ${formatCount(count)} more were not kept. Leave it out with \`--program\`.`,

  'cut-line': 'A line of a report is cut off or could not be read.',
  'cut-backtrace': 'Some backtraces are cut off or have lost frames.',
  'cut-report': 'A report is cut off, so its stacks may be incomplete.',
  'missing-tombstone':
    'The log has the fatal signal but not its tombstone, so the crash has no stack. ' +
    'Keep the lines with the tag DEBUG, which have another pid, or give a bug report.',
  'no-unwind': 'The device could not unwind the stack, so the report does not name the callers.',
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
  'no-exit-checks': ({ ending }) =>
    `It ${whyNoExitChecks(ending)}, so its leaks were not checked.${ending?.how === 'running' ? ` ${SCAN_WHILE_RUNNING}` : ''}`,
  'shim-not-loaded': (loss) => `${loss.detail} was not checked: ${whyNotLoaded(loss)}.`,
  'own-malloc': ({ detail }) =>
    `It was not checked, since ${detail} defines its own \`malloc\`, as a program with jemalloc or mimalloc linked in ` +
    'does. Build it without that allocator, or link the allocator as a shared library.',
  'own-new': ({ detail }) =>
    `No block from \`new\` was checked, since ${detail} has an \`operator new\` that does not call \`malloc\`. Build it without that operator.`,
  'own-pools': ({ subject, detail }) =>
    `${subject} keeps small objects in pools of its own, where no error or leak is seen.${detail && ` Set \`${detail}\` to check each one.`}`,
  'unchecked-library': ({ detail }) => `Libraries opened with RTLD_DEEPBIND were not checked: ${detail}.`,
  'other-namespace': ({ detail }) =>
    `${detail} was not checked: \`dlmopen\` gives it a \`malloc\` of its own. Use \`dlopen\`.`,
  'own-operators': ({ detail }) =>
    `A mismatched \`delete\` or \`free\` is not seen where a program has its own \`operator new\` or \`operator delete\`, as in ${detail}.`,
  'unwritten-file': ({ detail }) => `A dump or a trace could not be written: ${detail}.`,

  'scan-failed': ({ detail }) => `The scan failed: ${detail}`,
  'scan-refused': ({ detail }) =>
    `The scan failed (${detail}), so nothing is known about leaks. It has to trace the process: ` +
    `detach any debugger, and on a device run \`${DEVICE_COMMANDS.becomeRoot}\` and \`${DEVICE_COMMANDS.stopEnforcing}\`.`,
  'scan-unfinished': 'The scan began, but the log holds no result. It failed, or the log ends too soon.',
  'missing-summary': "The scan's summary line is missing, so the totals count only the listed leaks.",
  'empty-heap': 'The scan saw no heap at all, so nothing is known about leaks. The allocator did not list its blocks.',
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

  'cut-profile': 'The profile is cut off, so samples or later dumps may be missing.',
  'damaged-profile': ({ at }) => `The profile is damaged at byte ${formatCount(at!)}, and nothing after that was read.`,
  'damaged-packets': ({ count, at }) =>
    `${plural(count, 'packet')} of the profile could not be read, from byte ${formatCount(at!)}.`,
  'lost-packets':
    'Perfetto dropped packets, so samples or whole dumps are missing. Record fewer dumps, or enlarge its buffer.',
  'wrong-samples': ({ count }) =>
    `The totals leave out ${plural(count, 'stack')} with impossible figures, such as more freed than allocated.`,
  'missing-stacks': ({ count }) => `The profile lacks the frames of ${plural(count, 'stack')}. The totals cover them.`,
  'profiler-overrun':
    'heapprofd could not keep up with the process, and stopped early. Raise `--shmem-size` or `--interval` of `heap_profile`.',
  'profiler-failed': ({ detail }) => `heapprofd stopped early: ${detail}.`,
  'profiler-limit': 'heapprofd stopped early, at its own limit of memory or processor time.',
  'profiler-disconnected':
    'The process ended or disconnected during the recording, so this is the last state that heapprofd saw.',
  'unprofiled-processes': ({ count, detail }) =>
    `The recording was for ${detail}, and has no dump of ${formatCount(count)} of those. Check that each ran and is profileable.`,
  'later-dumps': 'A part of the profile is lost, so there may have been later dumps than this.',
  'profiler-busy': ({ detail }) => `Process ${detail} was not profiled, since another session was profiling it.`,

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

export function lossSentence(loss: Loss): string {
  const wording = SENTENCES[loss.kind];
  return typeof wording === 'string' ? wording : wording({ detail: '', subject: '', ...loss });
}

/** For a loss that belongs to an input, and to none of its captures. */
export const inputLossSentence = (loss: Loss) => `${loss.subject!}: ${lossSentence(loss)}`;

/** Adds what follows from a capture's losses. */
export function worded<Read extends { losses: Loss[] }>(capture: Read) {
  const { losses } = capture;
  return {
    ...capture,
    partial: losses.some(makesPartial),
    warnings: [...new Set(losses.map(lossSentence))],
  };
}
