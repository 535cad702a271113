// Options and commands stand in backticks.
import type { ErrorKind } from '../../model/memory-error.js';
import type { CaptureHead } from '../../model/report.js';
import { NO_PC, type Frame } from '../../model/stack.js';
import { formatBytes, formatCount, inBlocks } from '../units.js';
import { isStillAllocated, outcomeOf } from './verdict.js';

const BAD_WRITES: ErrorKind[] = ['front-guard', 'rear-guard', 'write-after-free', 'corrupted-header'];
/** Fewer can be added up by eye. */
const MANY_STACKS = 5;

export const NO_CAPTURES_ADVICE =
  'Give mdtool a logcat, bug report, heap dump or trace: `mdtool report FILE`. A log has findings only if malloc debug was on for the process, with options such as `backtrace guard free_track leak_track`.';

/** The one line on what a scan at exit found reachable. */
export function reachableAtExit({ details, bytes, blocks }: CaptureHead): string[] {
  const { trigger, heapBytes = 0, heapBlocks = 0 } = details;
  if (trigger !== 'exit' || heapBlocks <= blocks) return [];
  return [`Still allocated but reachable, so not leaked: ${inBlocks(heapBytes - bytes, heapBlocks - blocks)}.`];
}

/** Sentences that put a capture's total in its place. */
export function contextOf(head: CaptureHead): string[] {
  const { heapBytes, heapBlocks, peakBytes, peakEvent, events, failed, trigger } = head.details;
  const sentences: string[] = [];
  if (head.kind === 'heapdump')
    sentences.push('Live memory is what was allocated at the time of the dump: it need not be leaked.');
  if (head.kind === 'trace')
    sentences.push('Live memory is what was not yet freed when the trace ended: it need not be leaked.');
  if (peakBytes !== undefined && peakEvent && events !== undefined) {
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
  const { usableSizesOf, pausedMicroseconds } = head.details;
  if (usableSizesOf && head.blocks > 0)
    sentences.push(`Sizes are the usable sizes of ${usableSizesOf}: the program may have asked for a little less.`);
  if (pausedMicroseconds !== undefined)
    sentences.push(`The process was paused for ${(Math.ceil(pausedMicroseconds / 100) / 10).toFixed(1)} ms.`);
  return sentences;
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
export function adviceFor(head: CaptureHead, leakStacks: Frame[][]): string[] {
  const advice = stackAdvice(head, leakStacks);
  if (head.kind === 'heapdump') {
    advice.push(
      `To find a leak, repeat the suspect action, take another dump, and see the stacks that grew: \`mdtool diff ${head.id} NEW_DUMP\`.`,
    );
  } else if (
    head.kind === 'log' &&
    outcomeOf(head) === 'clean' &&
    !head.details.scanKey &&
    head.details.checkedUntil !== 'exec'
  ) {
    advice.push(
      'This covers only the checks that were on. Errors need `guard` or `free_track`; leaks need `leak_track` and an exit.',
    );
  }
  if (head.errors.some(({ kind }) => BAD_WRITES.includes(kind))) {
    advice.push('To stop at a bad write as it happens, build with `-fsanitize=hwaddress` or `-fsanitize=address`.');
  }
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
export function namingAdvice(captures: Pick<CaptureHead, 'id' | 'kind'>[], frames: Frame[]): string[] {
  const isUnnamed = (frame: Frame) => frame.function === null;
  // A symbolizer needs both a library and an address.
  if (!frames.some((frame) => isUnnamed(frame) && frame.library !== null && frame.pc !== NO_PC)) return [];
  const ids = [...new Set(captures.map(({ id }) => id))].join(' ');
  const advice = `To name the frames shown as LIBRARY+ADDRESS, run \`mdtool symbolize ${ids} --symbols PATH\` with the unstripped libraries.`;
  // A dump that has any names was taken with `backtrace_full` already.
  const couldNameItself = captures.every(({ kind }) => kind === 'heapdump') && frames.every(isUnnamed);
  return [couldNameItself ? `${advice} Or add the \`backtrace_full\` option (Android 10 and later).` : advice];
}
