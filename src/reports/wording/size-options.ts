// How to get stacks for a scan's leaks without paying for a stack at every allocation.
import type { CaptureDetails } from '../../model/capture.js';
import { turnOnCommand } from '../../model/device-commands.js';
import type { CaptureHead, LeakFigures } from '../../model/report.js';
import { shellLine } from './shell.js';

/** The options take no 0, and a missing lower limit is the same. */
function sizeOptions(min: number, max: number): string {
  if (min === 0) return `backtrace backtrace_max_size=${Math.max(max, 1)}`;
  return `backtrace ${min === max ? `backtrace_size=${min}` : `backtrace_min_size=${min} backtrace_max_size=${max}`}`;
}

/** Allocators round a request up to 16 bytes, and larger ones to classes that are up to a quarter apart. */
const smallestRequest = (usableSize: number) => Math.max(0, Math.min(usableSize - 15, Math.floor(usableSize * 0.75)));

const PAGE_BYTES = 4096;
const GLIBC_MMAP_HEADER_BYTES = 16;
/** glibc rounds a request up by at most 15 bytes, and adds 16 where the rest of a free chunk is too small to keep. */
const GLIBC_SLACK_BYTES = 31;

function smallestGlibcRequest(usableSize: number): number {
  const fillsPages = (usableSize + GLIBC_MMAP_HEADER_BYTES) % PAGE_BYTES === 0;
  const smallest = usableSize - GLIBC_SLACK_BYTES - (fillsPages ? PAGE_BYTES : 0);
  // All requests up to 24 bytes are alike to it.
  return smallest <= 24 ? 0 : smallest;
}

function runAdvice({ trigger, usableSizesOf, commandLine }: CaptureDetails, leaks: LeakFigures[], max: number): string {
  const request = usableSizesOf === 'glibc' ? smallestGlibcRequest : usableSizesOf ? smallestRequest : Number;
  const min = leaks.reduce((least, { minSize }) => Math.min(least, request(minSize)), Infinity);
  // With usable sizes on request, the program called the library itself, and will again.
  const scan = `check_unreachable_on_${trigger === 'request' && !usableSizesOf ? 'signal' : 'exit'}`;
  const program = commandLine ? shellLine(commandLine) : 'PROGRAM...';
  return `\`mdtool run --options "${scan} ${sizeOptions(min, max)}" -- ${program}\``;
}

/** `leaks` are those with no stack, whether the report shows them or not. */
export function sizeOptionsAdvice({ details, program }: CaptureHead, leaks: LeakFigures[]): string[] {
  if (leaks.length === 0) return [];
  const min = leaks.reduce((least, { minSize }) => Math.min(least, minSize), Infinity);
  const max = leaks.reduce((most, { maxSize }) => Math.max(most, maxSize), 0);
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
