// Rebuilds a trace's live set at any event.
import { addressHistory } from '../analysis/replay/address-history.js';
import { breakDown, GroupTally, rankByBytes } from '../analysis/replay/breakdown.js';
import { addBlocksLiveAt } from '../analysis/replay/ledger.js';
import type { BlockTaker } from '../analysis/replay/live-table.js';
import { ownerTimeline } from '../analysis/replay/owner-timeline.js';
import { LiveTally } from '../analysis/replay/tallies.js';
import { totalOf } from '../analysis/stacks/fold.js';
import { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { FrameTable } from '../analysis/stacks/frames.js';
import { UserError } from '../base/user-error.js';
import type { BlockGroup, CaptureId, CaptureListing, CaptureSummary, StoredCapture } from '../model/capture.js';
import type { LiveSet, Replay } from '../model/replay.js';
import { NO_STACK, parseAddress, type Address } from '../model/stack.js';
import type { TraceDetails } from '../reports/format.js';
import type { Store } from '../store/store.js';
import {
  readChunkAt,
  readEventChunks,
  readEventStacks,
  readLedgersBackFrom,
  readTraceSummary,
} from '../store/traces.js';
import { demangleCapture } from '../symbols/demangle.js';
import { selectCaptures } from './shared/select.js';
import { withStore, type CaptureReference, type OperationOptions } from './shared/with-store.js';

function takeBlocksLiveAt(store: Store, id: CaptureId, event: number, taker: BlockTaker): void {
  const chunk = readChunkAt(store, id, event);
  if (chunk) addBlocksLiveAt(event, chunk, readLedgersBackFrom(store, id, event), taker);
}

/** A trace's blocks that are live after one of its events, by stack and size. The stacks are nodes of its tree. */
function liveGroupsAt(store: Store, trace: StoredCapture, event: number): BlockGroup[] {
  if (trace.kind !== 'trace' || event === trace.details.events) return trace.groups;
  const tally = new GroupTally(trace.details.hasStacks ? readEventStacks(store, trace.id) : () => NO_STACK);
  takeBlocksLiveAt(store, trace.id, event, tally);
  return tally.result();
}

/** A trace's capture as it would be had it ended at `event`. */
function endedAt(store: Store, trace: StoredCapture, event: number): StoredCapture {
  const groups = liveGroupsAt(store, trace, event);
  return { ...demangleCapture(trace), groups, ...totalOf(groups) };
}

/** For a trace with stacks: adds the rankings by stack, and the stack of each block that the replay mentions. */
function addStacks(store: Store, replay: Replay): void {
  const { id, atEvent, peakEvent, largestBlocks, history } = replay;
  const shortLived = readTraceSummary(store, id).shortLivedByStack;
  if (!shortLived) return;
  const trace = store.loadCapture(id);
  const live = rankByBytes(liveGroupsAt(store, trace, atEvent));
  const peak = atEvent === peakEvent ? live : rankByBytes(liveGroupsAt(store, trace, peakEvent));

  const stackOf = readEventStacks(store, id);
  const mentions = [...largestBlocks, ...(history?.steps ?? []), ...(history?.live ?? [])];
  for (const mention of mentions) mention.stack = stackOf(mention.event);

  const frames = new FrameTable(demangleCapture(trace));
  const named = new Set([...live.top, ...peak.top, ...shortLived.top, ...mentions].map(({ stack }) => stack!));
  replay.byStack = { live, peak, shortLived };
  replay.stacks = Object.fromEntries(Array.from(named, (stack) => [stack, frames.ofStack(stack)]));
}

export interface ReplayOptions extends OperationOptions {
  /** An event's number, counted from 1, or `peak`. The default is the last event. */
  at?: number | string | undefined;
  /** In hex. Adds this address's history. */
  address?: string | undefined;
}

/** Several references may name one trace, as a glob that also matches its stack file does. */
export type TraceReference = CaptureReference | CaptureReference[];

/** Rebuilds a trace's live set. With no capture named, the database must hold just one trace. */
export async function replay(capture: TraceReference = [], options: ReplayOptions = {}): Promise<Replay> {
  const at = parseMoment(options.at);
  const address = options.address === undefined ? undefined : parseBlockAddress(options.address);
  return withStore(options, async (store) => {
    const trace = await selectTrace(store, capture, options);
    const result = replayAt(store, trace, eventAt(at, trace));
    if (address) result.history = addressHistory(address, result.atEvent, readEventChunks(store, trace.id));
    if (trace.details.hasStacks) addStacks(store, result);
    return result;
  });
}

/** A replay without its stacks. */
function replayAt(store: Store, trace: Omit<CaptureListing, 'errorCount' | 'crashCount'>, atEvent: number): Replay {
  const { id, source, partial, warnings, notes } = trace;
  const summary = readTraceSummary(store, id);
  const { events, threads, peakEvent, ...figures } = summary.figures;
  const live = atEvent === events ? summary.end : liveSetAt(store, id, atEvent);
  const { liveBlocks, liveBytes } = live;
  return {
    schemaVersion: 1,
    ...{ id, source, partial, warnings, notes, events, threads, atEvent, liveBlocks, liveBytes, peakEvent },
    ...figures,
    ...breakDown(summary, live),
  };
}

/** A trace's capture as it would be had it ended at `options.at`: its totals and groups are of the blocks live then. */
export async function traceAt(
  capture: TraceReference = [],
  options: Omit<ReplayOptions, 'address'> = {},
): Promise<StoredCapture & { atEvent: number }> {
  const at = parseMoment(options.at);
  return withStore(options, async (store) => {
    const trace = await selectTrace(store, capture, options);
    const atEvent = eventAt(at, trace);
    return { ...endedAt(store, store.loadCapture(trace.id), atEvent), atEvent };
  });
}

function eventAt(at: number | 'peak' | undefined, { source, details }: CaptureSummary<'trace'>): number {
  const { events, peakEvent } = details;
  const event = at === 'peak' ? peakEvent : (at ?? events);
  if (event > events) throw new UserError(`--at ${event} is past the end of ${source}, at event ${events}.`);
  return event;
}

function liveSetAt(store: Store, id: CaptureId, event: number): LiveSet {
  const tally = new LiveTally();
  takeBlocksLiveAt(store, id, event, tally);
  return tally.result();
}

function parseMoment(at: ReplayOptions['at']): number | 'peak' | undefined {
  if (at === undefined || at === 'peak') return at;
  const text = String(at);
  // Reports print event numbers with commas, and people copy them from there.
  if (/^(?:\d+|\d{1,3}(?:,\d{3})+)$/.test(text)) return Number(text.replaceAll(',', ''));
  throw new UserError(`--at takes an event's number or "peak", not "${text}".`);
}

function parseBlockAddress(text: string): Address {
  if (!/^(?:0x)?[\da-f]{1,16}$/i.test(text)) {
    throw new UserError(`--address takes up to 16 hex digits, such as 0x7a1c2e4010, not "${text}".`);
  }
  const address = parseAddress(text);
  if (BigInt.asUintN(56, BigInt(address)) === 0n) throw new UserError(`--address ${text} is null: no block is there.`);
  return address;
}

async function selectTrace(
  store: Store,
  capture: TraceReference,
  options: OperationOptions,
): Promise<CaptureListing<'trace'>> {
  const references = [capture].flat();
  const { ids } = await selectCaptures(store, references, options);
  const traces = ids.map((id) => store.describeCapture(id)).filter((one) => one.kind === 'trace');
  if (traces.length === 1) return traces[0]!;
  const named = references.join(' with ');
  const name = named === '' ? store.path : /^\d+$/.test(named) ? `Capture ${named}` : named;
  if (traces.length > 1) {
    const choices = traces.map(({ id, source }) => `\n  mdtool replay ${id}    # ${source}`);
    throw new UserError(`${name} holds ${traces.length} traces. Name one by its id:${choices.join('')}`);
  }
  const advice = ids.length > 0 ? ' `mdtool report` shows other kinds of capture.' : '';
  throw new UserError(
    `${name} holds no trace. Replay reads the file that the record_allocs option writes, ` +
      `with lines like "815: malloc 0x7a1c2e4010 48".${advice}`,
  );
}

/** For each trace among `captures`: its replay, the blocks that were live at its peak, and their owners over time. */
export function traceDetails(store: Store, captures: FoldedCapture[]): Map<CaptureId, TraceDetails> {
  const details = new Map<CaptureId, TraceDetails>();
  for (const { head, sourceLines } of captures) {
    if (head.kind !== 'trace') continue;
    const replay = replayAt(store, head, head.details.events);
    const peak = new FoldedCapture(endedAt(store, store.loadCapture(head.id), replay.peakEvent), sourceLines);
    const owners = head.details.hasStacks
      ? ownerTimeline(replay, readEventChunks(store, head.id), readEventStacks(store, head.id), peak.frames)
      : undefined;
    details.set(head.id, { replay, peak, owners });
  }
  return details;
}
