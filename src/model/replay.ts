// What a replay tells. schemas/replay.schema.json describes each field for the readers of `replay --json`.
import type { CaptureId } from './capture.js';
import type { Address, Frame, StackId } from './stack.js';
import type { Call } from './trace.js';

export interface LiveTotals {
  liveBlocks: number;
  liveBytes: number;
}

export interface AllocationTotals {
  allocations: number;
  allocatedBytes: number;
}

export interface LiveBlock {
  address: Address;
  size: number;
  /** The event and the thread that allocated it. */
  event: number;
  thread: number;
  stack?: StackId;
}

export interface StackTotals {
  stack: StackId;
  bytes: number;
  blocks: number;
}

export interface StackRanking {
  stackCount: number;
  top: StackTotals[];
}

/** The blocks that are live after some event. Each list has the most bytes first. */
export interface LiveSet extends LiveTotals {
  largestBlocks: LiveBlock[];
  sizes: (LiveTotals & { size: number })[];
  /** By the thread that allocated the block. */
  threads: (LiveTotals & { thread: number })[];
}

export interface ThreadActivity extends AllocationTotals {
  thread: number;
  events: number;
  releases: number;
}

export interface SizeClassActivity extends AllocationTotals {
  minSize: number;
  maxSize: number;
}

/** The live set after `event`, and the most bytes since the point before. */
export interface TimelinePoint extends LiveTotals {
  event: number;
  elapsedNs: number | null;
  peakBytes: number;
}

/** A trace's live bytes, divided among the functions that allocated them. Only the HTML report has it. */
export interface OwnerTimeline {
  /** Those of the trace's timeline, and the peak. */
  points: Pick<TimelinePoint, 'event' | 'elapsedNs' | 'liveBytes' | 'peakBytes'>[];
  /** Largest first. `caller` is set where a function's bytes are divided further, and `isDirect` if it calls it itself. */
  owners: { frame: Frame; caller?: { frame: Frame; isDirect: boolean }; bytes: number[] }[];
}

/** Blocks that lived at least `from` and less than `below`. */
export interface LifetimeBucket {
  from: number;
  below: number | null;
  blocks: number;
}

export interface Lifetimes {
  releasedBlocks: number;
  inEvents: LifetimeBucket[];
  inNs: LifetimeBucket[];
  /** Blocks that their thread released with its very next call. */
  shortLived: { blocks: number; bytes: number; topSizes: { size: number; blocks: number }[] };
}

export interface EventMention {
  event: number;
  thread: number;
  address: Address;
}

/** What holds for a trace as a whole, whichever event is looked at. */
export interface TraceFigures extends AllocationTotals {
  events: number;
  threads: number;
  durationNs: number | null;
  calls: Record<Call, number>;
  peakBytes: number;
  peakBlocks: number;
  peakEvent: number;
  failedAllocations: number;
  unknownFrees: number;
  repairedRaces: number;
  missingFrees: number;
  firstFailedAllocations: { event: number; thread: number; size: number }[];
  firstUnknownFrees: EventMention[];
  firstRepairedRaces: (EventMention & { reusedAtEvent: number })[];
  timeline: TimelinePoint[];
  lifetimes: Lifetimes;
}

/** What is worked out once, when a trace is stored. */
export interface TraceSummary {
  figures: TraceFigures;
  threads: ThreadActivity[];
  sizeClasses: SizeClassActivity[];
  end: LiveSet;
  /** Only if the trace has stacks. */
  shortLivedByStack?: StackRanking;
}

export type AddressEffect = 'allocated' | 'reused' | 'released' | 'late-release' | 'unknown-free' | 'kept';

export interface AddressStep {
  event: number;
  thread: number;
  call: Call;
  /** With its tag, as the trace spells it. */
  address: Address;
  effect: AddressEffect;
  /** Of the block that was allocated, released or kept, and the event that allocated it. */
  size: number | null;
  blockEvent: number | null;
  /** A `realloc`'s other pointer, where the block moved. */
  otherAddress: Address | null;
  elapsedNs: number | null;
  stack?: StackId;
}

export interface AddressHistory {
  address: Address;
  steps: AddressStep[];
  /** The blocks at this address that are live at the event looked at. Tags can make it more than one. */
  live: LiveBlock[];
}

export interface Replay extends TraceFigures, LiveTotals {
  schemaVersion: 1;
  id: CaptureId;
  source: string;
  partial: boolean;
  warnings: string[];
  notes: string[];
  /** The event after which every `live…` figure is taken. */
  atEvent: number;
  largestBlocks: LiveBlock[];
  topLiveSizes: LiveSet['sizes'];
  byThread: (ThreadActivity & LiveTotals)[];
  bySize: (SizeClassActivity & LiveTotals)[];
  history?: AddressHistory;
  /** These two, and every `stack`, stand only if the trace has stacks. */
  byStack?: Record<'live' | 'peak' | 'shortLived', StackRanking>;
  stacks?: Record<StackId, Frame[]>;
}
