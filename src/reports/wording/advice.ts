// What to do next. Options and commands stand in backticks.
import { isExitScan, isStillAllocated, outcomeOf } from '../../analysis/verdict.js';
import { turnOnCommand } from '../../debug-options/device-commands.js';
import {
  detailsOf,
  heapBytesOf,
  profileOf,
  type CaptureSummary,
  type ErrorKind,
  type Kinded,
  type Measurement,
} from '../../model/capture.js';
import type { ProcessReport } from '../../model/process.js';
import {
  isCaughtAccess,
  type CaptureHead,
  type ErrorReport,
  type LeakFigures,
  type ReachableReport,
} from '../../model/report.js';
import { isProcessAddress, NO_PC, type Frame } from '../../model/stack.js';
import type { FindingsHead } from '../findings.js';
import { formatBytes, formatCount, formatShare, inBlocks } from '../units.js';
import { isMallocDebugs } from './crashes.js';
import { SANITIZE } from './next-steps.js';
import { profileAdvice, profileContext } from './profiles.js';
import { scopeSentences } from './scope.js';

const PAGE_BYTES = 4096;
const MALLOC_ALIGNMENT = 16;
const GLIBC_MMAP_HEADER_BYTES = 16;
/** glibc rounds a request up by at most 15 bytes, and adds 16 where the rest of a free chunk is too small to keep. */
const GLIBC_SLACK_BYTES = 31;

const BAD_WRITES: ErrorKind[] = ['front-guard', 'rear-guard', 'write-after-free', 'corrupted-header'];
/** From this many stacks, the report suggests `mdtool leaks` for totals. */
const MANY_STACKS = 5;

export const NO_CAPTURES_ADVICE =
  'Give mdtool a logcat, bug report, tombstone, heap dump, heap profile or trace: `mdtool report FILE`. A log has findings only if a process crashed, or if malloc debug was on for the process, with options such as `backtrace guard free_track leak_track`.';

/** The size options refuse 0, so a lower limit of 0 is left out. */
function sizeOptions(min: number, max: number): string {
  if (min === 0) return `backtrace backtrace_max_size=${Math.max(max, 1)}`;
  return `backtrace ${min === max ? `backtrace_size=${min}` : `backtrace_min_size=${min} backtrace_max_size=${max}`}`;
}

/** Allocators round a request up to 16 bytes, and larger ones to classes that are up to a quarter apart. */
const smallestRequest = (usableSize: number) => Math.max(0, Math.min(usableSize - 15, Math.floor(usableSize * 0.75)));

function smallestGlibcRequest(usableSize: number): number {
  const fillsPages = (usableSize + GLIBC_MMAP_HEADER_BYTES) % PAGE_BYTES === 0;
  const smallest = usableSize - GLIBC_SLACK_BYTES - (fillsPages ? PAGE_BYTES : 0);
  // glibc gives the same chunk for every request up to 24 bytes.
  return smallest <= 24 ? 0 : smallest;
}

function runAdvice({ trigger, usableSizesOf }: Measurement, leaks: LeakFigures[], max: number): string {
  const request = usableSizesOf === 'glibc' ? smallestGlibcRequest : usableSizesOf ? smallestRequest : Number;
  const min = leaks.reduce((least, { minSize }) => Math.min(least, request(minSize!)), Infinity);
  // With usable sizes on request, the program called the library itself, and will again.
  const scan = trigger === 'request' && !usableSizesOf ? 'check_unreachable_on_signal ' : '';
  return `\`mdtool run --with "${scan}${sizeOptions(min, max)}" -- PROGRAM...\``;
}

/** `leaks` are those with no stack, whether the report shows them or not. */
export function sizeOptionsAdvice({ kind, details, program }: CaptureHead, leaks: LeakFigures[]): string[] {
  if (kind !== 'unreachable' || leaks.length === 0) return [];
  const min = leaks.reduce((least, { minSize }) => Math.min(least, minSize!), Infinity);
  const max = leaks.reduce((most, { maxSize }) => Math.max(most, maxSize!), 0);
  const lead = `To see where the leaks with no stack were allocated, record stacks for ${min === max ? 'their size' : 'their sizes'} alone`;
  if (details.trigger) {
    const again = details.trigger === 'outside' ? ' While that runs, `mdtool unreachable` shows the stacks too.' : '';
    return [`${lead}: ${runAdvice(details, leaks, max)}${again}`];
  }
  const turnOn = (least: number) => `\`${turnOnCommand(sizeOptions(least, max), program)}\``;
  return [
    `${lead} (Android 14 and later), and scan again. This prints the commands for the device: ${turnOn(min)}`,
    'A device reports usable sizes, and the program may have asked for less. If stacks are still missing, widen the ' +
      `range: ${turnOn(smallestRequest(min))}`,
  ];
}

/** For the first of these that lists leaks without their bytes. On request, a program decides that for itself. */
export function contentsAdvice(scans: { head: CaptureSummary; leaks: LeakFigures[] }[]): string[] {
  const { head } =
    scans.find(
      ({ head: { kind, details }, leaks }) =>
        kind === 'unreachable' &&
        (details.trigger === 'exit' || details.trigger === 'outside') &&
        leaks.some(({ minSize }) => minSize! > 0) &&
        leaks.every(({ contents }) => contents === null),
    ) ?? {};
  if (!head) return [];
  const command = isExitScan(head) ? 'run' : `unreachable ${head.pid ?? 'PID'}`;
  return [`To see the leaked bytes, secrets included, use \`mdtool ${command} --contents\`.`];
}

/** The one line on what a scan at exit found reachable. */
export function reachableAtExit({ kind, details, bytes, blocks }: CaptureHead): string[] {
  if (kind !== 'unreachable') return [];
  const { trigger, heapBytes = 0, heapBlocks = 0 } = details;
  if (trigger !== 'exit' || heapBlocks <= blocks) return [];
  return [`Still allocated but reachable, so not leaked: ${inBlocks(heapBytes - bytes, heapBlocks - blocks)}.`];
}

export const notLeakingAdvice = (pid: number) =>
  `A process can grow with no leak. To see where its memory is, and what holds it, run \`mdtool heap ${pid}\`.`;

export const REACHABLE_TITLE = 'Largest still reachable at exit';

export const REACHABLE_ADVICE =
  'Reachable memory is a problem only if it keeps growing. To see whether it does, and what holds it, add `--every 10s` to `mdtool run`.';

/** `1.22 MiB in 20,000 blocks (97%)`, of all that is reachable. */
export const reachableHeading = ({ bytes, blocks }: ReachableReport, head: CaptureHead) =>
  `${inBlocks(bytes, blocks)} (${formatShare(bytes, heapBytesOf(head) - head.bytes)})`;

/** Sentences that explain what a capture's total means. */
export function totalsContextOf(head: CaptureHead): string[] {
  const { heapBytes, heapBlocks, failed, trigger } = detailsOf(head, 'unreachable') ?? {};
  if (profileOf(head)) return profileContext(head);
  const sentences: string[] = [];
  if (head.kind === 'heapdump')
    sentences.push('Live memory is what was allocated at the time of the dump: it need not be leaked.');
  if (head.kind === 'trace')
    sentences.push('Live memory is what was not yet freed when the trace ended: it need not be leaked.');
  if (head.kind === 'heap')
    sentences.push('Each stack is the path by which a holder keeps live memory. Only what is unreachable is leaked.');
  if (head.kind === 'trace' && head.details.peakEvent) {
    const { peakBytes, peakEvent, events } = head.details;
    sentences.push(
      `The peak was ${formatBytes(peakBytes)}, at event ${formatCount(peakEvent)} of ${formatCount(events)}.`,
    );
  }
  if (head.kind === 'unreachable' && head.blocks > 0) {
    sentences.push('No pointer in the process leads to these blocks, so nothing can free them.');
  }
  if (isStillAllocated(head))
    sentences.push('These blocks need not be leaked: the scan of this process tells which are.');
  if (!failed && trigger !== 'exit' && heapBytes !== undefined && heapBlocks !== undefined) {
    sentences.push(`The whole heap held ${inBlocks(heapBytes, heapBlocks)}.`);
  }
  return [...sentences, ...measurementOf(head)];
}

/** Sentences on how a scan measured. */
export function measurementOf(head: CaptureHead): string[] {
  const { usableSizesOf, pausedMicroseconds } = detailsOf(head, 'unreachable', 'heap') ?? {};
  const sentences: string[] = [];
  if (usableSizesOf && head.blocks > 0)
    sentences.push(`Sizes are the usable sizes of ${usableSizesOf}: the program may have asked for a little less.`);
  if (pausedMicroseconds !== undefined)
    sentences.push(`The process was paused for ${(Math.ceil(pausedMicroseconds / 100) / 10).toFixed(1)} ms.`);
  return sentences;
}

/** The same, and what a clean verdict is worth. */
export const contextOf = (head: FindingsHead): string[] => [
  ...totalsContextOf(head),
  ...(outcomeOf(head) === 'clean' && head.process && (head.log ?? head).kind === 'log'
    ? scopeSentences([head.process])
    : []),
];

/** A block ends at a guard page only as nearly as its alignment allows. */
function staysInAlignmentGap({ kind, size, damagedBytes, moreDamagedBytes }: ErrorReport): boolean {
  if (kind !== 'rear-guard' || size === null || moreDamagedBytes) return false;
  return damagedBytes.every(({ offset }) => offset < Math.ceil(size / MALLOC_ALIGNMENT) * MALLOC_ALIGNMENT);
}

/** How to see the instruction behind damage that was found later. */
function badWriteAdvice(error: ErrorReport, process?: ProcessReport): string {
  if (!process?.executable) return `To stop at a bad write as it happens, ${SANITIZE}.`;
  if (error.kind === 'front-guard')
    return 'To catch a write before a block as it happens, add `--with front_guard_pages=all`.';
  if (staysInAlignmentGap(error))
    return 'A write that stays within the padding after a block reaches no guard page. To see its line, build with `-fsanitize=address`.';
  return `To catch a bad write as it happens, add \`--with guard_pages${process.guardPages ? '=all' : ''}\`.`;
}

function stackAdvice({ kind, details }: CaptureHead, stacks: Frame[][]): string[] {
  if (kind === 'unreachable') return [];
  const advice: string[] = [];
  const stackless = stacks.filter((frames) => frames.length === 0).length;
  if (stackless > 0 && kind === 'trace' && !details.hasStacks) {
    advice.push(
      'This trace has no stacks. To see who allocates, add `backtrace`: on Linux the trace then gets them, and on Android a heap dump has them.',
    );
  } else if (stackless > 0 && stackless === stacks.length) {
    advice.push('To see where these blocks were allocated, add the `backtrace` option and run again.');
  } else if (stackless > 0) {
    advice.push('Blocks with no stack were allocated while `backtrace` was off, or lie outside its size limits.');
  }
  return advice;
}

/** What to do next about a capture, given the stacks of the leaks that the report shows. */
export function adviceFor(head: FindingsHead, leakStacks: Frame[][]): string[] {
  if (profileOf(head)) return [...profileAdvice(head, head.dumps), ...namingAdvice([head], leakStacks.flat())];
  const advice = stackAdvice(head, leakStacks);
  if (head.kind === 'heapdump') {
    advice.push(
      `To find a leak, repeat the suspect action, take another dump, and see the stacks that grew: \`mdtool diff ${head.id} NEW_DUMP\`.`,
    );
  } else if (head.kind === 'log' && outcomeOf(head) === 'clean' && !head.details.scanKey && !head.process?.executable) {
    advice.push(
      'This covers only the checks that were on. Errors need `guard` or `free_track`; leaks need `leak_track` and an exit.',
    );
  }
  const foundLater = head.errors.filter(
    (error) => BAD_WRITES.includes(error.kind) && !isCaughtAccess(error) && isMallocDebugs(error),
  );
  advice.push(...new Set(foundLater.map((error) => badWriteAdvice(error, head.process))));
  const frames = [...leakStacks, ...head.errors.flatMap(({ stacks }) => Object.values(stacks))].flat();
  return [...advice, ...namingAdvice([head], frames)];
}

/** The commands that show more of the same capture. The HTML report has those views itself. */
export function otherViewsOf({ id, kind }: CaptureHead, leakStacks: Frame[][]): string[] {
  const views = kind === 'trace' ? [`For the timeline, threads and lifetimes, run \`mdtool replay ${id}\`.`] : [];
  if (leakStacks.filter((frames) => frames.length > 0).length >= MANY_STACKS)
    views.push(`For totals, run \`mdtool leaks ${id} --by library\`, or \`--by function\`.`);
  return views;
}

/** How to get names for those of `frames` that have none. */
export function namingAdvice(captures: (Kinded & Pick<CaptureHead, 'id'>)[], frames: Frame[]): string[] {
  const isUnnamed = (frame: Frame) => frame.function === null;
  // A symbolizer needs both a library and an address.
  if (
    !frames.some(
      (frame) => isUnnamed(frame) && frame.library !== null && frame.pc !== NO_PC && !isProcessAddress(frame.pc),
    )
  )
    return [];
  const ids = [...new Set(captures.map(({ id }) => id))].join(' ');
  const advice = `To name the frames shown as LIBRARY+ADDRESS, run \`mdtool symbolize ${ids} --symbols PATH\` with the unstripped libraries.`;
  // A dump that has any names was taken with `backtrace_full` already.
  const couldNameItself =
    captures.every((one) => one.kind === 'heapdump' && !profileOf(one)) && frames.every(isUnnamed);
  return [couldNameItself ? `${advice} Or add the \`backtrace_full\` option (Android 10 and later).` : advice];
}
