// How to get stacks for a scan's leaks without paying for a stack at every allocation.
import type { CaptureHead, LeakFigures } from '../../model/report.js';

/** The options take no 0, and a missing lower limit is the same. */
function sizeOptions(min: number, max: number): string {
  if (min === 0) return `backtrace backtrace_max_size=${Math.max(max, 1)}`;
  return `backtrace ${min === max ? `backtrace_size=${min}` : `backtrace_min_size=${min} backtrace_max_size=${max}`}`;
}

/** Allocators round a request up to 16 bytes, and larger ones to classes that are up to a quarter apart. */
const smallestRequest = (usableSize: number) => Math.max(0, Math.min(usableSize - 15, Math.floor(usableSize * 0.75)));

const setprop = (options: string) => `\`adb shell setprop libc.debug.malloc.options "'${options}'"\``;

/** `leaks` are those with no stack, whether the report shows them or not. */
export function sizeOptionsAdvice({ details }: CaptureHead, leaks: LeakFigures[]): string[] {
  if (leaks.length === 0) return [];
  const min = leaks.reduce((least, { minSize }) => Math.min(least, minSize), Infinity);
  const max = leaks.reduce((most, { maxSize }) => Math.max(most, maxSize), 0);
  const lead = `To see where the leaks with no stack were allocated, record stacks for ${min === max ? 'their size' : 'their sizes'} alone`;
  if (details.trigger) {
    const scan = `check_unreachable_on_${details.trigger === 'exit' ? 'exit' : 'signal'}`;
    return [`${lead}: \`mdtool run --options "${scan} ${sizeOptions(min, max)}" -- PROGRAM...\``];
  }
  return [
    `${lead} (Android 14 and later), restart the process and scan again: ${setprop(sizeOptions(min, max))}`,
    'A device reports usable sizes, and the program may have asked for less. If stacks are still missing, widen the ' +
      `range: ${setprop(sizeOptions(smallestRequest(min), max))}`,
  ];
}
