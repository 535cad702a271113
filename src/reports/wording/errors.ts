import { blameOf } from '../../analysis/stacks/blame.js';
import type { ErrorKind, StackRole } from '../../model/capture.js';
import { isCaughtAccess, type ErrorReport } from '../../model/report.js';
import type { Frame } from '../../model/stack.js';
import { formatCount, plural } from '../units.js';
import {
  blockOf,
  explainCrash,
  explainOtherError,
  explainOverflow,
  explainUnderflow,
  explainUseAfterFree,
  isAsynchronous,
  isBareStack,
  isMallocDebugs,
  reportedFactsOf,
} from './crashes.js';
import { explainFill, textOf } from './fault-address.js';
import { checkEveryAccess, checkTheHeap, type Explanation } from './next-steps.js';

const GUARD_ADVICE =
  'A guard is checked only when its block is released, or at exit, so the bad write came earlier: check the code that fills this block.';

/** The shim leaves out the failure's stack only at exit and at a crash. A legacy release logs that stack as the free's. */
const foundAtExit = ({ stacks }: ErrorReport) =>
  stacks.allocation.length > 0 && stacks.free.length + stacks.failure.length === 0
    ? ' No free of it is logged, so the check at the end of the process is likely to have found this.'
    : '';
const callOf = ({ call }: ErrorReport) => (call === null ? 'The allocator' : `${call}()`);
/** The shim names `exit` as the call when it checks all live blocks, also at a crash. */
const isFoundAtEnd = ({ call }: ErrorReport) => call === 'exit';
const isDoubleFree = ({ kind, call }: ErrorReport) => kind === 'freed-pointer' && call === 'free';

function isStrayTerminator({ size, damagedBytes }: ErrorReport): boolean {
  return damagedBytes.length === 1 && damagedBytes[0]!.offset === size && damagedBytes[0]!.value === 0;
}

function spelledBy({ address }: ErrorReport): string {
  const text = textOf(address);
  return text === null ? '' : ` Its bytes spell "${text}", so text may have overwritten it.`;
}

const RELEASES = { malloc: 'free', new: 'delete', 'new[]': 'delete[]' };
const alignedTo = (bytes: number | null) => (bytes === null ? 'the default alignment' : `an alignment of ${bytes}`);

/** Of several things that are wrong, the first explains the rest: `delete` after `new[]` also gives a wrong size. */
function explainMismatch(error: ErrorReport): Omit<Explanation, 'title'> {
  const { mismatch, call, size } = error;
  if (!mismatch) {
    return {
      meaning: `The program released ${blockOf(error)} in a way that does not match how it was allocated.`,
      next: 'Pair `malloc` with `free`, `new` with `delete` and `new[]` with `delete[]`. A base class needs a virtual destructor.',
    };
  }
  const { allocatedBy, allocatedAlignment, releasedSize, releasedAlignment } = mismatch;
  const allocated = `The program allocated ${blockOf(error)} with ${allocatedBy}`;
  const release = RELEASES[allocatedBy];
  if (call === 'realloc') {
    return {
      meaning: `${allocated}, and resized it with realloc.`,
      next: 'Only a block from `malloc` can be resized. Allocate it with `malloc`, or use a `std::vector`.',
    };
  }
  if (call !== release) {
    const owner = allocatedBy === 'new[]' ? ' A smart pointer needs the array type, as in `std::unique_ptr<T[]>`.' : '';
    return {
      meaning: `${allocated}, and released it with ${call!}.`,
      next: `Release it with \`${release}\`.${call === 'delete' ? owner : ''}`,
    };
  }
  if (releasedSize !== null && releasedSize !== size) {
    return {
      meaning: `${allocated}, and ${call} released it as one of ${plural(releasedSize, 'byte')}.`,
      next:
        allocatedBy === 'new'
          ? 'If it is deleted through a base class, give that class a virtual destructor. Otherwise, check the type or the size at the release.'
          : 'Delete an array through a pointer of the type that was allocated, never through a base class.',
    };
  }
  return {
    meaning: `${allocated} and ${alignedTo(allocatedAlignment)}, and ${call} released it with ${alignedTo(releasedAlignment)}.`,
    next: `Give \`operator ${call}\` the alignment that \`operator ${allocatedBy}\` got. A base class needs a virtual destructor.`,
  };
}

const EXPLANATIONS: Record<ErrorKind, (error: ErrorReport) => Explanation> = {
  'rear-guard': (error) => ({
    title: 'Heap buffer overflow',
    meaning: `Something wrote past the end of ${blockOf(error)}, into its rear guard.${foundAtExit(error)}`,
    next: isStrayTerminator(error)
      ? `One zero byte just past the end is often a string's terminator: look for a size that lacks its + 1.`
      : GUARD_ADVICE,
  }),
  'front-guard': (error) => ({
    title: 'Heap buffer underflow',
    meaning: `Something wrote before the start of ${blockOf(error)}, into its front guard.${foundAtExit(error)}`,
    next: GUARD_ADVICE,
  }),
  'write-after-free': (error) => ({
    title: 'Write after free',
    meaning: `Something wrote to ${blockOf(error)} after it was freed.`,
    next:
      error.stacks.free.length > 0
        ? `Look for a pointer to the block that outlives this free.`
        : isMallocDebugs(error)
          ? 'To see where the block was freed, run with `free_track free_track_backtrace_num_frames=16`.'
          : `This call only came upon the damage. To stop at the write, ${checkEveryAccess(error)}.`,
  }),
  'freed-pointer': (error) => ({
    title: isDoubleFree(error) ? 'Double free' : 'Use of a freed pointer',
    meaning: `${callOf(error)} was given ${blockOf(error)} that had already been freed.`,
    next:
      error.stacks.free.length > 0
        ? 'Give the block one owner, and clear every pointer to it when it is freed.'
        : isMallocDebugs(error)
          ? 'To see the first free, keep freed blocks for longer: run with `free_track=16384`.'
          : `To see the first free, ${checkTheHeap(error)}.`,
  }),
  'unknown-pointer': (error) => ({
    title: 'Unknown pointer',
    meaning: `${callOf(error)} was given a pointer that is not the start of any live heap block.${spelledBy(error)}`,
    next:
      (error.offset ?? 0) !== 0
        ? 'Keep the pointer that the allocator returned, and move only a copy of it.'
        : 'Check for a pointer into a block, to the stack or from another allocator. ' +
          (isMallocDebugs(error)
            ? 'If it was freed before, `free_track=16384` shows where.'
            : `If it may have been freed before, ${checkTheHeap(error)}.`),
  }),
  'invalid-tag': (error) => ({
    title: 'Invalid block header',
    ...(isFoundAtEnd(error)
      ? {
          meaning: 'The check at the end of the process found that the header of a live block was overwritten.',
          next: 'Look for an overflow of the block before it. If none is reported, run with `guard=256`.',
        }
      : {
          meaning: `${callOf(error)} was given a pointer with no valid header before it: either malloc never returned it, or the header was overwritten.`,
          next: 'Run with `front_guard=256` to catch a write before the block, and with `free_track=16384` to catch a stale pointer.',
        }),
  }),
  'corrupted-header': (error) =>
    isMallocDebugs(error)
      ? {
          title: 'Corrupted header of a freed block',
          meaning: 'Something overwrote the header of a block after it was freed.',
          next: 'Run with `guard=256`: wider guards catch an overflow of the block before it, or a negative index into this one.',
        }
      : {
          title: 'Corrupted heap',
          meaning:
            "The allocator's record of a block was not valid: something overwrote it, or the pointer is stale or not the start of a block.",
          next: `The cause can be much earlier than the call that noticed it. To find it, ${checkTheHeap(error)}.`,
        },
  'use-after-free': explainUseAfterFree,
  'heap-overflow': explainOverflow,
  'heap-underflow': explainUnderflow,
  'mismatched-free': (error) => ({ title: 'Mismatched free', ...explainMismatch(error) }),
  'other-memory-error': explainOtherError,
  crash: explainCrash,
};

/** A write that faulted has the kind of the damage that it would have done. */
const AS_ACCESS: Partial<Record<ErrorKind, ErrorKind>> = {
  'rear-guard': 'heap-overflow',
  'front-guard': 'heap-underflow',
  'write-after-free': 'use-after-free',
};

const withoutMark = (next: string) =>
  `${next.replaceAll('the marked ', "the program's ")} For that, get a stack that reaches its own code, such as a tombstone's.`;

export function explain(error: ErrorReport): Explanation {
  const kind = (isCaughtAccess(error) && AS_ACCESS[error.kind]) || error.kind;
  const { title, meaning, next } = explainFill(error) ?? EXPLANATIONS[kind](error);
  const hasNoMark =
    next.includes('the marked ') && Object.values(error.stacks).every((stack) => blameOf(stack) === null);
  return { title, meaning: [meaning, ...reportedFactsOf(error)].join(' '), next: hasNoMark ? withoutMark(next) : next };
}

/** `Double free at 0x7b3c10, 3 times`. */
export function errorHeading(error: ErrorReport): string {
  const { title } = explain(error);
  // An abort has no address, and glibc prints none.
  const hasAddress = error.address !== '0x0' || (error.kind !== 'crash' && isMallocDebugs(error));
  if (error.count === 1) return hasAddress ? `${title} at ${error.address}` : title;
  return `${title}, ${formatCount(error.count)} times${hasAddress ? `, first at ${error.address}` : ''}`;
}

function failureLabel(error: ErrorReport): string {
  const { kind, call, access } = error;
  if (isDoubleFree(error)) return 'Freed again at';
  if (kind === 'mismatched-free') return 'Released at';
  if (call !== null) return `Passed to ${call}() at`;
  if (isBareStack(error)) return 'Stack';
  if (kind === 'crash') return isAsynchronous(error) ? 'Noticed at' : 'Crashed at';
  if (access !== null) return access === 'read' ? 'Read at' : 'Written at';
  return isCaughtAccess(error) ? 'Accessed at' : 'Detected at';
}

export const NO_ERROR_STACKS = 'The log gives no stack for this error.';

/** The stacks that the error has, in the order in which they happened. */
export function labelledStacks(error: ErrorReport): { label: string; frames: Frame[] }[] {
  const labels: [StackRole, string][] = [
    ['allocation', 'Allocated at'],
    ['free', isDoubleFree(error) ? 'First freed at' : 'Freed at'],
    ['failure', failureLabel(error)],
  ];
  // A write that was caught beside a live block came before the free.
  if (error.kind.endsWith('guard') && isCaughtAccess(error))
    labels.splice(1, 2, labels[2]!, ['free', 'Freed later at']);
  return labels
    .map(([role, label]) => ({ label, frames: error.stacks[role] }))
    .filter(({ frames }) => frames.length > 0);
}
