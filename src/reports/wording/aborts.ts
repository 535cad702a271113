// The sentences on aborts and other signals that are no bad access. Options and commands stand in backticks.
import { FDSAN } from '../../model/capture.js';
import type { ErrorReport } from '../../model/report.js';
import { SANITIZE, watchGrowth, type Explanation } from './next-steps.js';

interface Abort extends Omit<Explanation, 'next'> {
  /** Words of its abort message. */
  message?: RegExp;
  /** For the functions that led to the abort, innermost first and one on each line. */
  calls?: RegExp;
  next: string | ((error: ErrorReport) => string);
}

/** The first that fits wins, so those that the runtime reports through another stand before it. */
const ABORTS: Abort[] = [
  {
    message: /called on a destroyed mutex/,
    calls: /HandleUsingDestroyedMutex/,
    title: 'Use of a destroyed mutex',
    meaning: 'The program used a mutex that had been destroyed, so the object that held it is gone.',
    next: 'Find what outlives that object: a thread or a callback that runs after its destructor, or while `exit` destroys the globals.',
  },
  {
    message: FDSAN,
    calls: /fdsan_error/,
    title: "Close of another owner's file descriptor",
    meaning: 'fdsan found that a file descriptor was closed twice, or by code that does not own it.',
    next: 'Give the descriptor one owner: `dup` it or detach it before you hand it on. If the marked call is right, other code closed that number earlier.',
  },
  {
    message: /JNI ERROR \(app bug\): .*table overflow/,
    title: 'Leak of JNI references',
    meaning: 'Native code made so many references to Java objects that the table of them is full.',
    next: 'Pair each `NewGlobalRef` with `DeleteGlobalRef`, and call `DeleteLocalRef` in loops. The log lists the commonest classes in the table.',
  },
  {
    message: /JNI DETECTED ERROR|JNI ERROR \(app bug\)|No pending exception expected/,
    calls: /JniAbort|ScopedCheck.*Abort|AssertNoPendingException/,
    title: 'JNI error',
    meaning: 'Native code broke a rule of JNI, and the Android runtime aborted.',
    next: "Check the JNI call at the marked frame for a null or stale reference, another thread's `JNIEnv`, or a Java exception that is still pending.",
  },
  {
    message: /^invalid pthread_t /,
    calls: /__pthread_internal_find/,
    title: 'Use of an ended thread',
    meaning: 'The program named a thread that does not exist, or no longer does.',
    next: 'Look for a second join, or for a use of the `pthread_t` after its thread was joined or detached.',
  },
  {
    message: /^FORTIFY|buffer overflow detected/,
    calls: /^__chk_fail$|__fortify_fatal|__fortify_chk_fail/m,
    title: 'Failed check in libc',
    meaning: 'A checked function of the C library refused its arguments, and aborted.',
    next: 'Compare the arguments of the marked call with the size of its buffer, and with any abort message.',
  },
  {
    message: /stack (?:corruption|smashing) detected/,
    calls: /^__stack_chk_fail$/m,
    title: 'Stack corruption',
    meaning: 'A function was about to return, and found that its stack frame had been overwritten.',
    next: `Check the local arrays of the marked function. To stop at the write, ${SANITIZE}.`,
  },
  {
    message:
      /out of memory|bad_alloc|exceeds maximum supported size|internal map failure|^memory allocation of \d+ bytes failed/i,
    calls:
      /^(?:__cxa_throw|abort)\b.*\n(?:operator new|_Zn[wa])|bad_alloc|scudo.*(?:dieOnMap|report(?:Map|OutOfMemory|AllocationSize))|handle_alloc_error/m,
    title: 'Out of memory',
    meaning: 'An allocation could not be made, and the process aborted.',
    next: (error) =>
      `Check the size that was asked for. If it is right, see what fills the heap: ${watchGrowth(error)}.`,
  },
  {
    message: /^Scudo ERROR: |fatal allocator error: /,
    calls: /scudo(?:::|3)die|^fatal_error$/m,
    title: 'Abort in the allocator',
    meaning: 'The allocator could not go on. That can follow from a heap error, or from a lack of memory.',
    next: `Look for a block that two threads free at once, and for a bad size at the marked frame. To check the heap, ${SANITIZE}.`,
  },
  {
    message: /terminat(?:ing|e called)\b.*(?:exception|throwing)/,
    calls: /^__cxa_(?:re)?throw$/m,
    title: 'Uncaught exception',
    meaning: 'Nothing caught a C++ exception, so the process aborted.',
    next: 'Catch it, or mend what made the marked frame throw.',
  },
  {
    message: /pure virtual/i,
    calls: /^__cxa_pure_virtual$/m,
    title: 'Pure virtual call',
    meaning: 'The program called a virtual function of an object that was not yet built, or was already destroyed.',
    next: 'Look for a virtual call from a constructor or a destructor, or through a stale pointer.',
  },
  {
    message: /\bassert(?:ion)?\b|check failed/i,
    calls: /^__assert(?:2|_fail)?$/m,
    title: 'Failed assertion',
    meaning: 'The program found that a condition did not hold, and aborted.',
    next: 'Start at the marked frame, and find out how the condition came to be false.',
  },
  {
    message: /^terminat(?:ing|e called without an active exception)$/,
    calls: /terminate_handler|^std::(?:__)?terminate\b|^__clang_call_terminate$/m,
    title: 'Call of std::terminate',
    meaning: 'The C++ runtime gave up, and aborted.',
    next: 'Look for an exception that nothing catches or that leaves a `noexcept` function, and for a `std::thread` that was never joined.',
  },
  {
    calls: /rust_panic|rust_begin_unwind|core::panicking::/,
    title: 'Rust panic',
    meaning: 'Rust code panicked where nothing could catch it, so the process aborted.',
    next: 'Mend what made the marked frame panic. At a function that C or Java calls, `catch_unwind` keeps the process alive.',
  },
];

/** `calls` are the functions that led to the abort. The message knows better, where there is one. */
export function explainAbort(error: ErrorReport, calls: string[]): Explanation | undefined {
  const lines = calls.join('\n');
  const abort =
    ABORTS.find(({ message }) => message?.test(error.message ?? '')) ?? ABORTS.find(({ calls }) => calls?.test(lines));
  if (!abort) return undefined;
  const { title, meaning, next } = abort;
  return { title, meaning, next: typeof next === 'string' ? next : next(error) };
}

export const SIGNALS = new Map<string | null, Explanation>(
  Object.entries({
    SIGABRT: {
      title: 'Abort',
      meaning: 'The process called abort(), or was sent its signal.',
      next: 'Start at the marked frame. What the process printed just before often gives the reason.',
    },
    SIGBUS: {
      title: 'Bus error',
      meaning: 'The program used a misaligned address, or a part of a mapped file that does not exist.',
      next: 'Look for a cast to a type with stricter alignment, or a file that was cut short while it was mapped.',
    },
    SIGFPE: {
      title: 'Arithmetic fault',
      meaning: 'The program divided an integer by zero, or the quotient did not fit.',
      next: 'Check the divisor at the marked frame.',
    },
    SIGILL: {
      title: 'Illegal instruction',
      meaning: 'The program reached a trap that the compiler put there, or an instruction that this processor lacks.',
      next: 'Look for a missing `return` or a bad function pointer at the marked frame, and check `-march`.',
    },
    SIGTRAP: {
      title: 'Trap',
      meaning: 'The program reached a trap, which is how some checks fail.',
      next: 'Look for a failed check or a missing `return` at the marked frame.',
    },
    SIGSYS: {
      title: 'Forbidden system call',
      meaning: 'A seccomp filter refused a system call of the process.',
      next: 'Avoid the call at the top of the stack, or allow it in the filter.',
    },
  }),
);
