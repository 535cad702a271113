// A capture: what one log, scan, dump, trace or heap snapshot holds.
import type { Holder, SnapshotFacts } from './heap.js';
import type { Loss } from './loss.js';
import type { Address, CallTree, Site, StackId } from './stack.js';

export type ErrorKind =
  | 'front-guard'
  | 'rear-guard'
  | 'write-after-free'
  | 'freed-pointer'
  | 'unknown-pointer'
  | 'invalid-tag'
  | 'corrupted-header'
  | 'use-after-free'
  | 'heap-overflow'
  | 'heap-underflow'
  | 'mismatched-free'
  | 'other-memory-error'
  | 'crash';

export type Detector = 'malloc-debug' | 'gwp-asan' | 'mte' | 'scudo' | 'asan' | 'hwasan' | 'allocator';

/** What crashes, and accesses that were caught as they happened, tell besides. Each is absent where it is not known. */
export interface CrashFacts {
  /** The access minus the start of the block. */
  offset?: number;
  access?: 'read' | 'write';
  /** Such as `SIGSEGV`. */
  signal?: string;
  /** Absent for a plain crash. */
  detector?: Detector;
  /** The first line of the abort message. */
  message?: string;
  /** The address that the signal gave, which `address` is not where the block is known. */
  faultAddress?: Address;
  /** What the report calls it, such as `null pointer dereference` or `stack-buffer-overflow`. */
  cause?: string;
}

/** Every fact, as a report gives one that is not known. */
export const NO_CRASH_FACTS: Record<keyof CrashFacts, null> = {
  offset: null,
  access: null,
  signal: null,
  detector: null,
  message: null,
  faultAddress: null,
  cause: null,
};

export type StackRole = 'allocation' | 'free' | 'failure';

export interface DamagedByte {
  /** From the start of the block: negative in the front guard, `size` and up in the rear guard. */
  offset: number;
  /** Null where a legacy message gives only a range. */
  value: number | null;
  expected: number | null;
}

/** How a block was allocated, and what its release said of it. A figure is null where the call took none. */
export interface Mismatch {
  allocatedBy: 'malloc' | 'new' | 'new[]';
  allocatedAlignment: number | null;
  releasedSize: number | null;
  releasedAlignment: number | null;
}

/**
 * Reports alike in kind, size, call and stacks. The address and the bytes are those of the first, and so is the size
 * of what the shim caught as it happened.
 */
export interface MemoryError extends CrashFacts {
  kind: ErrorKind;
  address: Address;
  size: number | null;
  /** The function that was handed the bad pointer: `free`, `realloc`, `malloc_usable_size`, `delete` or `delete[]`. */
  call: string | null;
  count: number;
  damagedBytes: DamagedByte[];
  /** How many more were damaged than `damagedBytes` lists. */
  moreDamagedBytes?: number;
  /** A `mismatched-free` under the shim. */
  mismatch?: Mismatch;
  stacks: Record<StackRole, StackId>;
}

export type CaptureKind = 'log' | 'unreachable' | 'heapdump' | 'trace' | 'heap';

/** Blocks that a capture lists together: a dump's record, a scan's leak, or a log's leaks of one stack and size. */
export interface BlockGroup {
  stack: StackId;
  /** Of one block. In a scan, of the listed block: its similar leaks can have other sizes. */
  size: number;
  bytes: number;
  blocks: number;
  /** Dumps: true for the zygote's blocks and those of a native process (`z 0`), false for an app's own (`z 1`). */
  zygote?: boolean;
  /** Logs and scans: the first block. */
  address?: Address;
  /** Scans: what these blocks point to, and the first bytes of the listed one, in hex. */
  referencedBytes?: number;
  referencedBlocks?: number;
  contents?: string;
  /** Scans from outside: the C++ class of the listed block, and text that one of the blocks holds. */
  type?: string;
  preview?: string;
}

/** `exited` means with no exit checks: the process made the system call itself, or could not reach the log. */
export type ProcessEnding = { how: 'killed'; signal: string } | { how: 'exited' | 'running' };

/** How many of a program's allocations had a guard page, and how many of the stacks that made them ever got one. */
export interface GuardPageCoverage {
  guardedAllocations: number;
  allocations: number;
  guardedStacks: number;
  stacks: number;
}

/** The blocks of one allocation stack that a scan found reachable. They are no leak. */
export interface ReachableStack {
  bytes: number;
  blocks: number;
  stack: StackId;
}

/** What only some kinds of capture tell. */
export interface CaptureDetails {
  /** The input's form, such as `v1.2`, `media server` or `legacy`. */
  version?: string;
  buildFingerprint?: string;
  abi?: string;
  /** The most frames that a stack can have. */
  backtraceSize?: number;
  /** Scans: the whole heap, reachable or not. */
  heapBytes?: number;
  heapBlocks?: number;
  /** Scans at exit under `verbose`, where much was still reachable. Largest first. */
  largestReachable?: ReachableStack[];
  /** Scans: there is no result, so the zero totals mean nothing. */
  failed?: boolean;
  /** Scans on Linux: what began the scan. */
  trigger?: 'exit' | 'request' | 'outside';
  /** Scans on Linux: the allocator whose usable sizes these are. Without it, they are the requested ones. */
  usableSizesOf?: string;
  /** Scans from outside: how long the threads stood still. */
  pausedMicroseconds?: number;
  /** Heap snapshots of `run`: the words that the process was started with, with secrets masked. */
  commandLine?: string[];
  /** Heap snapshots. */
  snapshot?: SnapshotFacts;
  /** The same in a process's log and in its last scan under the shim. */
  scanKey?: string;
  /** Logs: a scan at exit tells what leaked, so the listed blocks are only still allocated. */
  scannedAtExit?: boolean;
  /** Logs of `run`: the process was to be scanned at exit, and was not. */
  missedExitScan?: boolean;
  /** With the loss `no-exit-checks`: the run ended by a signal or with a status other than 0. */
  runFailed?: boolean;
  /** With the loss `no-exit-checks`: how the process ended, where `run` saw it. */
  ending?: ProcessEnding;
  /** Logs of the shim under `verbose`: the program was checked up to its exit, or up to its `exec` of another. */
  checkedUntil?: 'exit' | 'exec';
  /** Logs of the shim under `verbose`: the program's file. */
  executable?: string;
  /** Logs of the shim under `verbose`, with guard pages on. Only in a guarded block is a bad read seen. */
  guardPages?: GuardPageCoverage;
  /** Logs and scans of `run`: an installed program, such as a compiler, that the user's command started in its turn. */
  systemChild?: boolean;
  /** Logs: only a crash report speaks of the process, so nothing shows that it was under malloc debug or `run`. */
  onlyCrashed?: boolean;
  /** Traces. */
  events?: number;
  threads?: number;
  peakBytes?: number;
  peakEvent?: number;
  hasStacks?: boolean;
  /** Logs: the signals that the process said it would answer, and the allocator's statistics, line by line. */
  signalHints?: string[];
  allocatorStats?: string[];
}

export interface CaptureSummary {
  kind: CaptureKind;
  /** The file as the user named it, with `!/member` after an archive. */
  source: string;
  pid: number | null;
  program: string | null;
  /** Leaked (log), unreachable (scan) or live (dump, trace, heap snapshot), each block once. */
  bytes: number;
  blocks: number;
  /** Cut off, lines lost, or details for only some blocks. */
  partial: boolean;
  /** The losses as sentences, for people only. */
  warnings: string[];
  losses: Loss[];
  /** Sentences on what else the input says, such as that malloc debug was on, or that an option was refused. */
  notes: string[];
  details: CaptureDetails;
}

export interface Capture extends CaptureSummary {
  /** A hash of the input that this capture came from. Equal digests mean the same capture. */
  digest: string;
  sites: Site[];
  tree: CallTree;
  errors: MemoryError[];
  groups: BlockGroup[];
  /**
   * Heap snapshots. There a group's stack is the path from its holder, which is outermost, and each step is a site with
   * only a `function`. The tree also has the rows' allocation stacks, which no group refers to.
   */
  holders?: Holder[];
}

/** A capture as a reader gives it, before its losses are put into words. */
export type ReadCapture = Omit<Capture, 'partial' | 'warnings'>;

export type CaptureId = number;

export interface StoredCapture extends Capture {
  id: CaptureId;
}

/** A stored capture without its stacks. */
export interface CaptureListing extends CaptureSummary {
  id: CaptureId;
  /** Error reports, repeats included. */
  errorCount: number;
  /** Those of them that are of the kind `crash`. */
  crashCount: number;
}
