import { addressHistory } from '../analysis/replay/address-history.js';
import { breakDown } from '../analysis/replay/breakdown.js';
import { addBlocksLiveAt } from '../analysis/replay/ledger.js';
import { LiveTally } from '../analysis/replay/live-tally.js';
import { parseAddress, type Address } from '../model/address.js';
import type { CaptureId, CaptureListing } from '../model/capture.js';
import type { LiveSet, Replay } from '../model/replay.js';
import { UserError } from '../model/user-error.js';
import type { Store } from '../store/store.js';
import { readChunkAt, readEventChunks, readLedgersBackFrom, readTraceSummary } from '../store/traces.js';
import { withStore, type OperationOptions } from './options.js';
import { selectCaptures, type CaptureReference } from './select.js';

export interface ReplayOptions extends OperationOptions {
  /** An event's number, counted from 1, or `peak`. The default is the last event. */
  at?: number | string | undefined;
  /** In hex. Adds this address's history. */
  address?: string | undefined;
}

/** Rebuilds a trace's live set. With no capture named, the database must hold just one trace. */
export async function replay(capture?: CaptureReference, options: ReplayOptions = {}): Promise<Replay> {
  const at = options.at === undefined ? undefined : parseMoment(String(options.at));
  const address = options.address === undefined ? undefined : parseBlockAddress(options.address);
  return withStore(options, async (store) => {
    const { id, source, partial, warnings, notes } = await selectTrace(store, capture, options);
    const summary = readTraceSummary(store, id);
    const { events, threads, peakEvent, ...figures } = summary.figures;
    const atEvent = at === 'peak' ? peakEvent : (at ?? events);
    if (atEvent > events) throw new UserError(`--at ${atEvent} is past the end of ${source}, at event ${events}.`);
    const live = atEvent === events ? summary.end : liveSetAt(store, id, atEvent);
    const { liveBlocks, liveBytes } = live;
    return {
      schemaVersion: 1,
      ...{ id, source, partial, warnings, notes, events, threads, atEvent, liveBlocks, liveBytes, peakEvent },
      ...figures,
      ...breakDown(summary, live),
      ...(address && { history: addressHistory(address, atEvent, readEventChunks(store, id)) }),
    };
  });
}

function liveSetAt(store: Store, id: CaptureId, event: number): LiveSet {
  const tally = new LiveTally();
  const chunk = readChunkAt(store, id, event);
  if (chunk) addBlocksLiveAt(event, chunk, readLedgersBackFrom(store, id, event), tally);
  return tally.result();
}

function parseMoment(text: string): number | 'peak' {
  if (text === 'peak') return text;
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
  capture: CaptureReference | undefined,
  options: OperationOptions,
): Promise<CaptureListing> {
  const ids = await selectCaptures(store, capture === undefined ? [] : [capture], options);
  const traces = ids.map((id) => store.describeCapture(id)).filter(({ kind }) => kind === 'trace');
  if (traces.length === 1) return traces[0]!;
  const name = capture === undefined ? store.path : /^\d+$/.test(`${capture}`) ? `Capture ${capture}` : capture;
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
