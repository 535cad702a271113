// The document of `report --format json`, which schemas/report.schema.json describes field by field.
import type { Allocated, CaptureIds, CaptureSummary, CrashFacts, MemoryError, StackRole } from './capture.js';
import type { Holder } from './heap.js';
import type { Loss } from './loss.js';
import type { ProcessReport } from './process.js';
import type { Address, Frame } from './stack.js';

export const REPORT_SCHEMA_VERSION = 1;

type ReportedFacts = { [Fact in keyof CrashFacts]-?: NonNullable<CrashFacts[Fact]> | null };

export interface ErrorReport extends Omit<MemoryError, 'stacks' | keyof CrashFacts>, ReportedFacts {
  stacks: Record<StackRole, Frame[]>;
}

/** The figures of blocks that share a stack, or, having none, a size and a type. */
export interface LeakFigures extends Partial<Allocated> {
  bytes: number;
  blocks: number;
  referencedBytes: number;
  referencedBlocks: number;
  /** Of one block. A scan gives no sizes for similar leaks, so there these cover the listed blocks. A profile has none. */
  minSize: number | null;
  maxSize: number | null;
  /** The part of `bytes` that an app inherited from the zygote. */
  zygoteBytes: number;
  /** Of the first block, where the capture gives them. `contents` is in hex. */
  address: Address | null;
  contents: string | null;
  /** Scans from outside: the C++ class, and text that one of the blocks holds. */
  type?: string;
  preview?: string;
  /** Logs: Android's runtime allocated these for itself at start-up. They are no leak of the program's. */
  startUp?: true;
}

export interface LeakReport extends LeakFigures {
  fingerprint: string;
  /** The index of the frame to look at first. Null where all are the runtime's. */
  blame: number | null;
  frames: Frame[];
}

export interface ReachableReport extends Pick<LeakReport, 'bytes' | 'blocks' | 'blame' | 'frames'> {
  /** The text of the blamed line. */
  sourceLine: string | null;
}

/** All of a capture's report but its leaks, which can be too many to expand at once. */
export type CaptureHead = CaptureSummary &
  CaptureIds & {
    errors: ErrorReport[];
    /** The part of `bytes` in leaks that are marked `startUp`, if there is any. */
    startUpBytes?: number;
    /** `details.largestReachable`, with its frames. */
    reachable?: ReachableReport[];
  };

export type CaptureReport = CaptureHead & {
  leaks: LeakReport[];
  /** Profiles: the stacks that have nothing live, most allocated first. */
  freed?: LeakReport[];
  /** Heap snapshots. */
  holders?: Holder<Frame[]>[];
};

export interface Report {
  schemaVersion: typeof REPORT_SCHEMA_VERSION;
  processes: ProcessReport[];
  captures: CaptureReport[];
  /** What the inputs held or may have held, and no capture does. */
  losses: Loss[];
}

/** Whether the failure stack is the bad access itself, and not a later check that found its damage. */
export const isCaughtAccess = ({ kind, access }: Pick<ErrorReport, 'kind' | 'access'>) =>
  access !== null || kind === 'use-after-free' || kind === 'heap-overflow' || kind === 'heap-underflow';
