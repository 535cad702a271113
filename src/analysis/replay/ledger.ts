// A chunk's ledger says what its events did to the live set: which of its blocks outlived it, which
// older blocks it ended, and which of its releases were late. The live set after any event follows
// from the ledgers and the events of one chunk, so nothing is replayed from the start.
import { putWord, VarintReader } from '../../base/varint.js';
import { packEvents, unpackEvents } from '../../formats/event-packing.js';
import type { EventChunk, LedgerChunk, TraceEvents } from '../../model/trace.js';
import type { HeapChanges } from './heap-changes.js';
import { LiveTable, type BlockTaker } from './live-table.js';

/** Writes the ledger of one chunk after another. `i` is an event's index in its chunk. */
export class LedgerWriter {
  private firstEvent = 1;
  private hasEnded = new Uint8Array(0);
  private survivors = new Int32Array(0);
  private bytes = new Uint8Array(0);
  private at = 0;

  begin(firstEvent: number, eventCount: number): void {
    this.firstEvent = firstEvent;
    this.at = 0;
    if (this.hasEnded.length >= eventCount) return;
    this.hasEnded = new Uint8Array(2 * eventCount);
    this.survivors = new Int32Array(2 * eventCount);
    // An event makes three entries and one survivor at most: seven words of five bytes.
    this.bytes = new Uint8Array(35 * (2 * eventCount + 1));
  }

  ended(i: number, blockEvent: number): void {
    if (blockEvent >= this.firstEvent) this.hasEnded[blockEvent - this.firstEvent] = 1;
    else this.addEntry(i, this.firstEvent - blockEvent);
  }

  releasedLate(i: number): void {
    this.addEntry(i, 0);
  }

  /** The entries and a 0; the steps from one survivor's index to the next and a 0; the survivors' events. */
  finish(events: TraceEvents, changes: HeapChanges): Uint8Array {
    const { hasEnded, survivors, bytes } = this;
    const { releases, releaseCount, blockEvents, allocations, allocationCount } = changes;
    for (let n = 0; n < releaseCount; n++) if (blockEvents[n] !== 0) this.ended(releases[n]!, blockEvents[n]!);
    let at = putWord(bytes, this.at, 0);
    let count = 0;
    for (let n = 0; n < allocationCount; n++) count += 1 - hasEnded[(survivors[count] = allocations[n]!)]!;
    for (let n = 0; n < count; n++) at = putWord(bytes, at, survivors[n]! - (n === 0 ? -1 : survivors[n - 1]!));
    at = putWord(bytes, at, 0);
    hasEnded.fill(0);
    return Buffer.concat([bytes.subarray(0, at), packEvents(events, survivors.subarray(0, count), false)]);
  }

  /** `age` is how many events before this chunk the ended block began, or 0 for a late release. */
  private addEntry(i: number, age: number): void {
    this.at = putWord(this.bytes, putWord(this.bytes, this.at, i + 1), age);
  }
}

/** Gives `taker` the blocks that `chunk` allocated and that are live after event `atEvent`, which lies in it. */
function addYoungBlocks(chunk: EventChunk, atEvent: number, lateEvents: Set<number>, taker: BlockTaker): void {
  const events = unpackEvents(chunk.events);
  const { high, low, oldHigh, oldLow } = events;
  const blocks = new LiveTable();
  const release = (slot: number, event: number) => {
    if (slot !== 0 && !lateEvents.has(event)) blocks.remove(slot);
  };
  for (let i = 0, event = chunk.firstEvent; event <= atEvent; i++, event++) {
    if (events.frees(i)) release(blocks.find(high[i]!, low[i]!), event);
    if (events.releasesOld(i)) release(blocks.find(oldHigh[i]!, oldLow[i]!), event);
    if (events.allocates(i)) {
      const taken = blocks.find(high[i]!, low[i]!);
      if (taken !== 0) blocks.remove(taken);
      blocks.add(events, i, event);
    }
  }
  blocks.addEachTo(taker);
}

/** Finds the live set after one event from ledgers, which must come latest first. */
class LedgerReader {
  readonly lateEvents = new Set<number>();
  /** One bit per event: set if the block that it allocated has ended by `atEvent`. */
  private readonly ended: Uint8Array;
  private survivors: TraceEvents | undefined;

  constructor(
    private readonly atEvent: number,
    private readonly taker: BlockTaker,
  ) {
    this.ended = new Uint8Array((atEvent >> 3) + 1);
  }

  read({ firstEvent, eventCount, ledger }: LedgerChunk): void {
    const { ended, atEvent } = this;
    const holdsEvent = atEvent < firstEvent + eventCount;
    const reader = new VarintReader(ledger);
    for (let position; (position = reader.word()) !== 0;) {
      const event = firstEvent + position - 1;
      const age = reader.word();
      if (age !== 0 && event <= atEvent) ended[(firstEvent - age) >> 3]! |= 1 << ((firstEvent - age) & 7);
      else if (age === 0 && holdsEvent) this.lateEvents.add(event);
    }
    if (holdsEvent) return;
    // No step is 0 and no varint holds a zero byte, so the first one ends the steps.
    this.survivors = unpackEvents(ledger.subarray(ledger.indexOf(0, reader.at) + 1), this.survivors);
    const { count, thread, high, low, size } = this.survivors;
    for (let n = 0, event = firstEvent - 1; n < count; n++) {
      event += reader.word();
      if ((ended[event >> 3]! & (1 << (event & 7))) === 0)
        this.taker.add(event, thread[n]!, high[n]!, low[n]!, size[n]!);
    }
  }
}

/** Gives `taker` each block that is live after `atEvent`. `ledgers` run from that of `chunk`, which holds it, back. */
export function addBlocksLiveAt(
  atEvent: number,
  chunk: EventChunk,
  ledgers: Iterable<LedgerChunk>,
  taker: BlockTaker,
): void {
  const reader = new LedgerReader(atEvent, taker);
  for (const ledger of ledgers) reader.read(ledger);
  addYoungBlocks(chunk, atEvent, reader.lateEvents, taker);
}
