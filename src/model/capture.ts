// A capture: what one log, scan, dump, trace or heap snapshot holds.
import type { Holder, SnapshotFacts } from './heap.js';
import type { Loss } from './loss.js';
import type { GuardPageCoverage, ProcessId, ReadProcess } from './process.js';
import type { Address, CallTree, Site, StackId } from './stack.js';

export const ERROR_KINDS = [
  'front-guard',
  'rear-guard',
  'write-after-free',
  'freed-pointer',
  'unknown-pointer',
  'invalid-tag',
  'corrupted-header',
  'use-after-free',
  'heap-overflow',
  'heap-underflow',
  'mismatched-free',
  'other-memory-error',
  'crash',
] as const;
export type ErrorKind = (typeof ERROR_KINDS)[number];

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

/** The `cause` of frames that came alone, and may be any thread's at any time. */
export const NO_HEADING = 'frames with no heading';

/** The `message` of fdsan. A tombstone's abort message lacks the name. */
export const FDSAN =
  /^(?:fdsan: )?(?:attempted to close|double-close of|failed to exchange ownership of) file descriptor/;

/** Whether two copies of a fact are the same, where both are known. */
export const agree = <Value>(a: Value | null | undefined, b: Value | null | undefined) => (a ?? b) === (b ?? a);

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

/** The three stacks of an error. */
export function byRole<Stack>(stackOf: (role: StackRole) => Stack): Record<StackRole, Stack> {
  return { allocation: stackOf('allocation'), free: stackOf('free'), failure: stackOf('failure') };
}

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

/** All that was allocated since a recording began, whether it has been freed or not. */
export interface Allocated {
  allocatedBytes: number;
  allocations: number;
}

/** Blocks that a capture lists together: a dump's record, a scan's leak, or a log's leaks of one stack and size. */
export interface BlockGroup extends Partial<Allocated> {
  stack: StackId;
  /** Of one block. In a scan, of the listed block: its similar leaks can have other sizes. A profile has none. */
  size: number | null;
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

/** The blocks of one allocation stack that a scan found reachable. They are no leak. */
export interface ReachableStack {
  bytes: number;
  blocks: number;
  stack: StackId;
}

/** What a tombstone or a dump says of the device. */
export interface DeviceFacts {
  buildFingerprint?: string;
  abi?: string;
}

/** What the log and the scans of a process share. */
interface ProcessDetails extends DeviceFacts {
  /** Under the shim: the same in a process's log and in its last scan. */
  scanKey?: string;
  /** Under `run`: an installed program that the user's command started, with none of the user's code in its findings. */
  systemChild?: boolean;
}

export interface LogDetails extends ProcessDetails {
  /** `legacy` for Android 6 and older. */
  version?: string;
  /** A scan at exit tells what leaked, so the listed blocks are only still allocated. */
  scannedAtExit?: boolean;
  /** Only a crash report speaks of the process, so nothing shows that it was under malloc debug or `run`. */
  onlyCrashed?: boolean;
  /** Not even that: it is only frames with no heading. */
  onlyStacks?: boolean;
  /** The `Timestamp:` of its tombstone. */
  crashTime?: string;
  /** Only in a guarded block is a bad read seen. */
  guardPages?: GuardPageCoverage;
  /** The signals that the process said it would answer. */
  signalHints?: string[];
  /** Line by line. */
  allocatorStats?: string[];
}

/** How a scan on Linux measured. */
export interface Measurement {
  /** What began it. */
  trigger?: 'exit' | 'request' | 'outside';
  /** The allocator whose usable sizes these are. Without it, they are the requested ones. */
  usableSizesOf?: string;
  /** From outside: how long the threads stood still. */
  pausedMicroseconds?: number;
}

export interface ScanDetails extends ProcessDetails, Measurement {
  /** There is no result, so the zero totals mean nothing. */
  failed?: boolean;
  /** The whole heap, reachable or not. */
  heapBytes?: number;
  heapBlocks?: number;
  /** At exit under `verbose`, where much was still reachable. Largest first. */
  largestReachable?: ReachableStack[];
}

/** Which bytes a profile counts: those live at its dump, those live at the process's peak, or all that were allocated. */
export type Measure = 'live' | 'peak' | 'allocated';

/** A dump of a sampling profiler. Its bytes are estimates, and its `blocks` and `allocations` count samples. */
export interface ProfileFacts {
  /** Such as `libc.malloc`. */
  heap: string | null;
  /** What the `bytes` and `blocks` of the capture and of its groups are. */
  measure: Measure;
  /** The mean number of bytes from one sample to the next. At 1, every block is counted. */
  samplingIntervalBytes: number | null;
  /** Else what was allocated before the recording is missing. */
  fromStartup: boolean;
  /** Its place among the dumps of this heap in its recording, from 1. */
  dump: number;
  /** When the dump before was taken, or the recording began. Only the newest releases say. */
  startTimestampNs: number | null;
  /** On the device's monotonic clock. */
  timestampNs: number;
  /** As in `Allocated`. A dump of the peak lacks them. */
  allocatedBytes: number | null;
  allocations: number | null;
}

export interface DumpDetails extends DeviceFacts {
  profile?: ProfileFacts;
  /** Such as `v1.2` or `media server`. */
  version?: string;
  /** The most frames that a stack can have. */
  backtraceSize?: number;
}

export interface TraceFacts {
  events: number;
  threads: number;
  peakBytes: number;
  peakEvent: number;
  hasStacks?: boolean;
}

export interface SnapshotDetails extends Measurement {
  snapshot: SnapshotFacts;
  /** Under `run`: the words that the process was started with, with secrets masked. */
  commandLine?: string[];
}

export interface DetailsByKind {
  log: LogDetails;
  unreachable: ScanDetails;
  heapdump: DumpDetails;
  trace: TraceFacts;
  heap: SnapshotDetails;
}

export type CaptureKind = keyof DetailsByKind;
export type CaptureDetails = DetailsByKind[CaptureKind];

/** A kind with its details. */
export type Kinded<Kind extends CaptureKind = CaptureKind> = {
  [One in Kind]: { kind: One; details: DetailsByKind[One] };
}[Kind];

/** The details of a capture if it is of one of these kinds. */
export const detailsOf = <Kind extends CaptureKind>(capture: Kinded, ...kinds: Kind[]) =>
  (kinds as CaptureKind[]).includes(capture.kind) ? (capture.details as DetailsByKind[Kind]) : undefined;

export const profileOf = (capture: Kinded) => detailsOf(capture, 'heapdump')?.profile;

/** heapprofd's default, for a profile that does not say. */
const USUAL_INTERVAL_BYTES = 4096;

/** The bytes that a sample stands for, or 0 where every block was counted. */
export function samplingOf(capture: Kinded): number {
  const profile = profileOf(capture);
  return !profile || profile.samplingIntervalBytes === 1 ? 0 : (profile.samplingIntervalBytes ?? USUAL_INTERVAL_BYTES);
}

/** The whole heap that a scan saw. */
export const heapBytesOf = (capture: Kinded) => detailsOf(capture, 'unreachable')?.heapBytes ?? 0;

/** For a capture that is known to be a heap snapshot. */
export const snapshotOf = (capture: Kinded) => detailsOf(capture, 'heap')!.snapshot;

/** What a reader knows of a capture, whatever its kind. */
export interface CaptureFacts {
  /** The file as the user named it, with `!/member` after an archive. */
  source: string;
  pid: number | null;
  program: string | null;
  /** Leaked (log), unreachable (scan) or live (dump, trace, heap snapshot), each block once. */
  bytes: number;
  blocks: number;
  losses: Loss[];
  /** Sentences on what else the input says, such as that malloc debug was on, or that an option was refused. */
  notes: string[];
}

/** What follows from the losses. */
export interface Warnings {
  /** Cut off, lines lost, or details for only some blocks. */
  partial: boolean;
  /** The losses as sentences, for people only. */
  warnings: string[];
}

export interface CaptureContents {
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

export type CaptureId = number;

export interface CaptureIds {
  id: CaptureId;
  processId: ProcessId;
}

export type CaptureSummary<Kind extends CaptureKind = CaptureKind> = Kinded<Kind> & CaptureFacts & Warnings;

/** A capture as a reader gives it, before its losses are put into words. Without a process, it gets one of its own. */
export type ReadCapture<Kind extends CaptureKind = CaptureKind> = Kinded<Kind> &
  CaptureFacts &
  CaptureContents & { process?: ReadProcess };

export type Capture<Kind extends CaptureKind = CaptureKind> = ReadCapture<Kind> & Warnings;

export type StoredCapture = CaptureSummary & CaptureContents & CaptureIds;

/** A stored capture without its stacks. */
export type CaptureListing<Kind extends CaptureKind = CaptureKind> = CaptureSummary<Kind> &
  CaptureIds & {
    /** Error reports, repeats included. */
    errorCount: number;
    /** Those of them that are of the kind `crash`. */
    crashCount: number;
  };
