// The sentences on crashes, and on accesses that were caught as they happened. Options and commands stand in backticks.
import { blameOf } from '../../analysis/stacks/blame.js';
import { isWrapper } from '../../analysis/stacks/wrappers.js';
import { NO_HEADING, type Detector } from '../../model/capture.js';
import type { ErrorReport } from '../../model/report.js';
import { plural } from '../units.js';
import { explainAbort, SIGNALS } from './aborts.js';
import { faultOf, textOf } from './fault-address.js';
import { checkEveryAccess, checkTheHeap, SANITIZE, type Explanation } from './next-steps.js';

const DETECTOR_NAMES: Record<Detector, string> = {
  'malloc-debug': 'malloc debug',
  'gwp-asan': 'GWP-ASan',
  mte: 'Memory tagging (MTE)',
  scudo: 'Scudo',
  asan: 'ASan',
  hwasan: 'HWASan',
  allocator: 'The allocator',
};

/** Advice on malloc debug's options is no use to a process that another detector stopped. */
export const isMallocDebugs = ({ detector }: ErrorReport) => (detector ?? 'malloc-debug') === 'malloc-debug';

const NULL_PAGE_BYTES = 4096n;

/** The processor tells of such a fault only at the next entry to the kernel. */
export const isAsynchronous = ({ detector, cause }: ErrorReport) =>
  detector === 'mte' && /MTEAERR|asynchronous/i.test(cause ?? '');

const VERBS = { read: 'read', write: 'wrote to', unknown: 'accessed' };
const verbOf = ({ access }: ErrorReport) => VERBS[access ?? 'unknown'];
export const blockOf = ({ size }: ErrorReport) => (size === null ? 'a block' : `a block of ${plural(size, 'byte')}`);

export function explainUseAfterFree(error: ErrorReport): Explanation {
  const { access, offset, stacks } = error;
  return {
    title: access === 'write' ? 'Write after free' : 'Use after free',
    meaning: `The program ${verbOf(error)} ${offset === null ? '' : `offset ${offset} of `}${blockOf(error)} after it was freed.`,
    next:
      stacks.free.length > 0
        ? 'Look for the pointer that outlives the free: clear it there, or free the block later.'
        : isMallocDebugs(error)
          ? 'To see where the block was freed, add the options `backtrace free_track`.'
          : `To see where the block was freed, ${checkTheHeap(error)}.`,
  };
}

export function explainOverflow(error: ErrorReport): Explanation {
  const { size, offset } = error;
  const gap = size === null || offset === null ? null : offset - size;
  const where = gap === null || gap < 0 ? 'past' : gap === 0 ? 'just past' : `${plural(gap, 'byte')} past`;
  return {
    title: 'Heap buffer overflow',
    meaning: `The program ${verbOf(error)} memory ${where} the end of ${blockOf(error)}.`,
    // A guard page stands up to 15 bytes behind the end, so an access that runs on is first seen there.
    next:
      gap === 0 || (isMallocDebugs(error) && gap !== null && gap > 0 && gap < 16)
        ? "Look for a loop or a copy that runs too far, or a size that lacks the + 1 for a string's terminator."
        : 'Compare the index or the length at the access with the size that was allocated.',
  };
}

export function explainUnderflow(error: ErrorReport): Explanation {
  const where = error.offset === null || error.offset >= 0 ? 'before' : `${plural(-error.offset, 'byte')} before`;
  return {
    title: 'Heap buffer underflow',
    meaning: `The program ${verbOf(error)} memory ${where} the start of ${blockOf(error)}.`,
    next: 'Look for a negative index at the access, or a pointer that steps back too far.',
  };
}

const OTHER_ERRORS: [cause: RegExp, title: string, next: string][] = [
  [/use-after-(?:return|scope)/, 'Use of a dead local variable', 'Look for a pointer or a reference that outlives it.'],
  [/stack/, 'Bad access to the stack', 'Look for an index outside a local array, or a pointer to a dead local.'],
  [/global/, 'Global buffer overflow', 'Compare the index at the access with the size of the global array.'],
  [/overlap/, 'Overlapping copy', 'Use `memmove` where the source and the destination can overlap.'],
];

export function explainOtherError({ cause }: ErrorReport): Explanation {
  const [, title = 'Memory error', next = "The detector's own report has more: read it at the marked frame."] =
    OTHER_ERRORS.find(([pattern]) => pattern.test(cause ?? '')) ?? [];
  return { title, meaning: `The program misused memory${cause === null ? '' : `: ${cause}`}.`, next };
}

const IN_ALLOCATOR =
  /^(?:je_|scudo::|dl(?:malloc|free)|(?:ifree|tmalloc_\w+|_int_(?:malloc|free)|malloc_consolidate|unlink_chunk)\b)/;

function hasJumped(error: ErrorReport): boolean {
  const [top] = error.stacks.failure;
  if (error.cause?.startsWith('jump')) return true;
  return top?.library === null && (top.function ?? top.file) === null && top.pc === (faultOf(error) ?? '0x0');
}

function explainFault(error: ErrorReport): Explanation {
  const { cause, size, offset, stacks } = error;
  const fault = faultOf(error);
  if (/stack[ -]overflow/.test(cause ?? '')) {
    return {
      title: 'Stack overflow',
      meaning: 'The thread ran out of stack.',
      next: 'Frames that repeat show a recursion with no end. Otherwise, move large local arrays to the heap.',
    };
  }
  const [top] = stacks.failure;
  if (hasJumped(error)) {
    return {
      title: 'Jump to a bad address',
      meaning: `The program jumped to ${fault ?? '0x0'}, where there is no code.`,
      next:
        blameOf(stacks.failure) === 1
          ? 'Check the function pointer, or the object of the virtual call, in frame #1.'
          : 'The stack does not show the caller. Look for a call through a function pointer that is not set, or on a destroyed object. On ARM, the register `lr` and the memory map tell where it is.',
    };
  }
  if (IN_ALLOCATOR.test(top?.function ?? '')) {
    return {
      title: 'Crash in the allocator',
      meaning:
        'The allocator followed a bad pointer: the one that it was given, or one in its own records, which an earlier bug can overwrite.',
      next: `The cause can be far from this call. To find it, ${checkTheHeap(error)}.`,
    };
  }
  if (/null pointer/.test(cause ?? '') || (fault !== null && BigInt(fault) < NULL_PAGE_BYTES)) {
    const field = fault === null || fault === '0x0' ? '' : `, at offset ${BigInt(fault)}`;
    return {
      title: 'Null pointer dereference',
      meaning: `The program ${verbOf(error)} memory through a null pointer${field}.`,
      next: 'Find which pointer is null at the marked frame: look for a result that is not checked, or a field not yet set.',
    };
  }
  if (size !== null) {
    return {
      title: 'Invalid access to a heap block',
      meaning: `The program ${verbOf(error)} ${offset === null ? '' : `offset ${offset} of `}${blockOf(error)}, which was live but did not allow that.`,
      next: 'Look for an `mprotect` of the block, or for a call through a pointer to data.',
    };
  }
  const text = fault === null ? null : textOf(fault);
  if (text !== null) {
    return {
      title: 'Text used as a pointer',
      meaning: `The program ${verbOf(error)} ${fault!}, whose bytes spell "${text}". So text has overwritten a pointer, or the pointer was read from memory that now holds text.`,
      next: `Find the string that this is a part of, and check its copies for an overflow. To stop at an overflow or a stale pointer, ${checkEveryAccess(error)}.`,
    };
  }
  return {
    title: 'Invalid memory access',
    meaning:
      fault === null
        ? 'The report gives no address. The program used a pointer that cannot be valid, or was sent the signal.'
        : `The program ${verbOf(error)} ${fault}, which is not mapped or does not allow that.`,
    next: `Find where the pointer at the marked frame comes from. If it may be stale or overwritten, ${checkEveryAccess(error)}.`,
  };
}

const SENDS_SIGNAL = /^(?:__GI_)?_*(?:raise|gsignal|(?:tg|pthread_)?kill)$/;

const ABORTS = /^(?:__GI_)?abort$/;

/** The functions between the program's own code and the signal. A runtime that is linked in can have nameless frames. */
function runtimeCallsOf({ stacks: { failure } }: ErrorReport): string[] {
  const blame = blameOf(failure) ?? failure.length;
  const own = failure.findIndex((frame, at) => at >= blame && frame.function !== null && !isWrapper(frame));
  return failure.slice(0, own < 0 ? undefined : own).flatMap((frame) => frame.function ?? []);
}

export function explainCrash(error: ErrorReport): Explanation {
  const { signal, detector, cause, message, size } = error;
  if (isAsynchronous(error)) {
    return {
      title: 'Tag mismatch',
      meaning: 'A bad access was noticed some time after it happened, so the stack does not show it.',
      next: 'To stop at the access, run in synchronous mode: `android:memtagMode="sync"`, or `MEMTAG_OPTIONS=sync`.',
    };
  }
  if (detector === 'mte' || detector === 'gwp-asan') {
    return {
      title: detector === 'mte' ? 'Tag mismatch' : 'Invalid heap access',
      meaning: `The program ${verbOf(error)} memory that its pointer does not own. The report names no block.`,
      next: `Look for a stale pointer or a bad index at the marked frame. To see the block, ${SANITIZE}.`,
    };
  }
  if (detector === 'malloc-debug' && size === null && (signal ?? 'SIGABRT') === 'SIGABRT') {
    return {
      title: 'Abort after a heap error',
      meaning: 'malloc debug found a heap error and abort_on_error fired, but its report is not in this input.',
      next: 'The report comes just before the crash, under the tag `malloc_debug`. Save all of the log: `adb logcat -d`.',
    };
  }
  const runtime = runtimeCallsOf(error);
  // The Play Console leaves the signal out.
  const isAbort = signal === 'SIGABRT' || (signal === null && runtime.some((name) => ABORTS.test(name)));
  const abort = explainAbort(error, isAbort || signal === null ? runtime : []);
  if (abort) return abort;
  if (cause?.startsWith('sent by') && message === null) {
    return {
      title: 'Signal from another process',
      meaning: `The signal was ${cause}, so the stack shows only where the thread was at that time.`,
      next: 'Find that process in the log. A watchdog sends such a signal to a program that hangs.',
    };
  }
  if (!isAbort && faultOf(error) === null && runtime.some((name) => SENDS_SIGNAL.test(name))) {
    return {
      title: 'Raised signal',
      meaning: 'The program sent itself a signal that ends it.',
      next: 'Start at the marked frame. If that is a signal handler, the fault is in the frames beneath it.',
    };
  }
  // A sanitizer aborts after it has reported a fault.
  if (signal === 'SIGSEGV' || /SEGV|stack[ -]overflow/.test(cause ?? '')) return explainFault(error);
  // Text is often a misaligned address too.
  if (signal === 'SIGBUS' && textOf(faultOf(error) ?? '0') !== null) return explainFault(error);
  if (signal === null && hasJumped(error)) return explainFault(error);
  if (isBareStack(error) && !isAbort) {
    return {
      title: 'Stack with no heading',
      meaning: 'Only the frames were given, so nothing shows whether this is a crash.',
      next: 'If it is one, start at the marked frame. The lines above the frames tell its cause.',
    };
  }
  const known = SIGNALS.get(isAbort ? 'SIGABRT' : signal);
  if (known) return known;
  return signal === null
    ? {
        title: 'Crash',
        meaning: 'The report gives no signal, and its frames show no cause.',
        next: `Start at the marked frame. If a pointer there may be stale or overwritten, ${checkEveryAccess(error)}.`,
      }
    : {
        title: 'Crash',
        meaning: 'A signal ended the process.',
        next: 'Find out what sent it: it need not come from this code.',
      };
}

export const isBareStack = ({ cause }: ErrorReport) => cause === NO_HEADING;

/** Who found the error, and what the process said as it died. */
export function reportedFactsOf({ kind, detector, signal, message }: ErrorReport): string[] {
  const sentences: string[] = [];
  if (detector !== null && detector !== 'malloc-debug') sentences.push(`${DETECTOR_NAMES[detector]} reported it.`);
  const abortedOnError = kind !== 'crash' && detector === 'malloc-debug' && signal === 'SIGABRT';
  if (abortedOnError) sentences.push('Then abort_on_error ended the process with SIGABRT.');
  else if (signal !== null) sentences.push(`The signal was ${signal}.`);
  // A sanitizer's message only repeats its report.
  if (message !== null && !message.startsWith('==')) sentences.push(`The abort message was "${message}".`);
  return sentences;
}
