// Divides a trace's timeline among the functions that hold the most. It replays the whole trace, so that nothing
// more is stored and only the report that draws it pays for it.
import { unpackEvents } from '../../formats/event-packing.js';
import type { OwnerTimeline, TraceFigures } from '../../model/replay.js';
import type { Frame, StackId } from '../../model/stack.js';
import type { EventChunk, StackOfEvent, TraceEvents } from '../../model/trace.js';
import { ownerOf } from '../stacks/blame.js';
import { functionOf, type FrameTable } from '../stacks/frames.js';
import { Heap, type HeapObserver } from './live-heap.js';

const MAX_OWNERS = 8;
/** As parts of the peak: what is too thin to see, and what says too little unless it is divided by its callers. */
const [THIN, DOMINANT] = [0.02, 0.5];
/** The part of a group that its visible callers must have, to be drawn in its place. */
const MOST = 0.75;

/** How the live bytes of one stack changed up to each point. Most stacks change at few points. */
type Changes = { point: number; bytes: number }[];

class StackHistory implements HeapObserver {
  readonly points: OwnerTimeline['points'] = [];
  readonly changes = new Map<StackId, Changes>();
  private readonly heap = new Heap(this);

  constructor(private readonly stackOf: StackOfEvent) {}

  replay(chunks: Iterable<EventChunk>, { timeline, peakEvent, peakBytes }: TraceFigures): void {
    const { heap, points } = this;
    let events: TraceEvents | undefined;
    let [firstNs, latestNs, next] = [0, 0, 0];
    for (const chunk of chunks) {
      events = unpackEvents(chunk.events, events);
      firstNs ||= events.firstStartNs();
      for (let i = 0, event = chunk.firstEvent; i < events.count; i++, event++) {
        if (events.frees(i)) heap.release(events, i, events.high[i]!, events.low[i]!);
        if (events.releasesOld(i)) heap.release(events, i, events.oldHigh[i]!, events.oldLow[i]!);
        if (events.allocates(i)) {
          heap.allocate(events, i, event);
          this.change(event, events.size[i]!);
        }
        latestNs = Math.max(latestNs, events.endNs[i]!);
        if (event === timeline[next]?.event) points.push(timeline[next++]!);
        else if (event === peakEvent) {
          const elapsedNs = latestNs === 0 ? null : Math.max(0, latestNs - firstNs);
          points.push({ event, elapsedNs, liveBytes: peakBytes, peakBytes });
        }
      }
    }
  }

  released(blockEvent: number, size: number): void {
    this.change(blockEvent, -size);
  }

  retired(blockEvent: number, size: number): void {
    this.change(blockEvent, -size);
  }

  releasedLate(): void {
    // Its bytes went when it was retired.
  }

  releasedUnknown(): void {
    // Its bytes were never counted.
  }

  private change(blockEvent: number, bytes: number): void {
    const [stack, point] = [this.stackOf(blockEvent), this.points.length];
    const changes = this.changes.get(stack);
    const last = changes?.at(-1);
    if (last?.point === point) last.bytes += bytes;
    else if (changes) changes.push({ point, bytes });
    else this.changes.set(stack, [{ point, bytes }]);
  }
}

interface Owned {
  /** From the blamed frame outwards. */
  path: Frame[];
  changes: Changes;
}

/** Stacks whose paths have the same functions up to `depth`. */
interface Group {
  stacks: Owned[];
  depth: number;
  bytes: number[];
  mostBytes: number;
}

const keys = new WeakMap<Frame, string>();

function functionKey(frame: Frame): string {
  let key = keys.get(frame);
  if (key === undefined) keys.set(frame, (key = `${frame.library} ${functionOf(frame)}`));
  return key;
}

/** By the function at `depth`, largest first. A stack that ends before it is in no group. */
function groupsAt(depth: number, all: Owned[], pointCount: number): Group[] {
  const byFunction = new Map<string, Owned[]>();
  for (const stack of all) {
    const frame = stack.path[depth];
    if (frame && !byFunction.get(functionKey(frame))?.push(stack)) byFunction.set(functionKey(frame), [stack]);
  }
  const groups = Array.from(byFunction.values(), (stacks) => {
    const bytes = new Array<number>(pointCount).fill(0);
    for (const { changes } of stacks) for (const change of changes) bytes[change.point]! += change.bytes;
    for (let point = 1; point < pointCount; point++) bytes[point]! += bytes[point - 1]!;
    return { stacks, depth, bytes, mostBytes: Math.max(...bytes) };
  });
  return groups.sort((a, b) => b.mostBytes - a.mostBytes);
}

/** A program that has its own allocation function has one owner. Its callers tell more, from where their paths part. */
function largestGroups(stacks: Owned[], pointCount: number, peakBytes: number): Group[] {
  const visibleAt = (depth: number, among: Owned[]) =>
    groupsAt(depth, among, pointCount).filter(({ mostBytes }) => mostBytes > THIN * peakBytes);
  const divided = (group: Group): Group[] => {
    if (group.mostBytes <= DOMINANT * peakBytes) return [group];
    let parts = [group];
    while (parts.length === 1) parts = visibleAt(parts[0]!.depth + 1, parts[0]!.stacks);
    // Many thin callers, or stacks that end here, are better left under the function that they share.
    const keptBytes = parts.reduce((sum, { mostBytes }) => sum + mostBytes, 0);
    return keptBytes < MOST * group.mostBytes ? [group] : parts.flatMap(divided);
  };
  const groups = visibleAt(0, stacks).flatMap(divided);
  groups.sort((a, b) => b.mostBytes - a.mostBytes);
  return groups.slice(0, MAX_OWNERS);
}

/** An address in a stripped library says little, so it counts for the library's exported function that led to it. */
function withoutInternals(path: Frame[]): Frame[] {
  const namedFurtherOut = new Set<string | null>();
  const kept = path.toReversed().filter(({ function: name, library }) => {
    // All of a program runs under these.
    if (name !== null && name !== 'main' && name !== '_start') namedFurtherOut.add(library);
    return name !== null || !namedFurtherOut.has(library);
  });
  return kept.reverse();
}

export function ownerTimeline(
  figures: TraceFigures,
  chunks: Iterable<EventChunk>,
  stackOf: StackOfEvent,
  frames: FrameTable,
): OwnerTimeline {
  const history = new StackHistory(stackOf);
  history.replay(chunks, figures);
  const stacks: Owned[] = [];
  for (const [stack, changes] of history.changes) {
    if (changes.every(({ bytes }) => bytes === 0)) continue;
    const path = frames.ofStack(stack);
    const owner = ownerOf(path);
    if (owner) stacks.push({ path: withoutInternals(path.slice(path.indexOf(owner))), changes });
  }
  const { points } = history;
  const owners = largestGroups(stacks, points.length, figures.peakBytes).map(({ stacks, depth, bytes }) => {
    const { path } = stacks[0]!;
    return { frame: path[0]!, ...(depth > 0 && { caller: { frame: path[depth]!, isDirect: depth === 1 } }), bytes };
  });
  return { points, owners };
}
