import { unpackEvents } from '../../formats/event-packing.js';
import type { AddressEffect, AddressHistory, AddressStep, LiveBlock } from '../../model/replay.js';
import type { Address } from '../../model/stack.js';
import { addressOfHalves, CALLS, halvesOf, REALLOC, TraceEvents, type EventChunk } from '../../model/trace.js';
import { Heap } from './live-heap.js';
import { LiveTally } from './tallies.js';

/** Android keeps a tag in a pointer's top byte. Crash reports often leave it out, and under MTE it changes. */
const UNTAGGED = 0x00ffffff;

/** What happens at one address depends on no other, so a heap that sees only its events gets it right. */
class AddressWatcher {
  readonly steps: AddressStep[] = [];
  readonly heap = new Heap({
    released: (blockEvent, size) => {
      this.conclude('released', blockEvent, size);
    },
    retired: () => {
      this.steps.at(-1)!.effect = 'reused';
    },
    releasedLate: ({ blockEvent, size }) => {
      this.conclude('late-release', blockEvent, size);
    },
    releasedUnknown: () => {
      this.conclude('unknown-free', null, null);
    },
  });
  private events = new TraceEvents(0);
  private firstNs = 0;

  constructor(
    private readonly high: number,
    private readonly low: number,
  ) {}

  load(chunk: EventChunk): void {
    this.events = unpackEvents(chunk.events, this.events);
    this.firstNs ||= this.events.firstStartNs();
  }

  /** Watches the loaded events from index `from` up to `to`. */
  watch(firstEvent: number, from: number, to: number): void {
    const { kind, high, low, oldHigh, oldLow } = this.events;
    for (let i = from; i < to; i++) {
      if (kind[i] === REALLOC && this.matches(oldHigh[i]!, oldLow[i]!)) this.passedToRealloc(i, firstEvent + i);
      if (this.matches(high[i]!, low[i]!)) this.returnedOrFreed(i, firstEvent + i);
    }
  }

  private matches(high: number, low: number): boolean {
    return low === this.low && ((high ^ this.high) & UNTAGGED) === 0;
  }

  private passedToRealloc(i: number, event: number): void {
    const { events, heap } = this;
    const [high, low] = [events.oldHigh[i]!, events.oldLow[i]!];
    this.begin(i, event, addressOfHalves(high, low), addressOfHalves(events.high[i]!, events.low[i]!));
    if (events.releasesOld(i)) {
      heap.release(events, i, high, low);
      return;
    }
    const slot = heap.blocks.find(high, low);
    if (heap.blocks.event(slot) !== 0) this.conclude('kept', heap.blocks.event(slot), heap.blocks.size(slot));
  }

  private returnedOrFreed(i: number, event: number): void {
    const { events, heap } = this;
    const old = events.releasesOld(i) ? addressOfHalves(events.oldHigh[i]!, events.oldLow[i]!) : '0x0';
    this.begin(i, event, addressOfHalves(events.high[i]!, events.low[i]!), old);
    if (events.allocates(i)) {
      this.conclude('allocated', event, events.size[i]!);
      heap.allocate(events, i, event);
    } else heap.release(events, i, events.high[i]!, events.low[i]!);
  }

  private begin(i: number, event: number, address: Address, other: Address): void {
    const { thread, kind, startNs, endNs } = this.events;
    this.steps.push({
      event,
      thread: thread[i]!,
      call: CALLS[kind[i]!]!,
      address,
      effect: 'kept',
      size: null,
      blockEvent: null,
      otherAddress: other === '0x0' || other === address ? null : other,
      elapsedNs: endNs[i] === 0 ? null : Math.max(0, startNs[i]! - this.firstNs),
    });
  }

  private conclude(effect: AddressEffect, blockEvent: number | null, size: number | null): void {
    Object.assign(this.steps.at(-1)!, { effect, blockEvent, size });
  }
}

/** Every event of a trace that names `address`, which is not null, under any tag. */
export function addressHistory(address: Address, atEvent: number, chunks: Iterable<EventChunk>): AddressHistory {
  const watcher = new AddressWatcher(...halvesOf(address));
  let live: LiveBlock[] = [];
  for (const chunk of chunks) {
    const { firstEvent, eventCount } = chunk;
    const holdsEvent = atEvent >= firstEvent && atEvent < firstEvent + eventCount;
    const pause = holdsEvent ? atEvent - firstEvent + 1 : 0;
    watcher.load(chunk);
    watcher.watch(firstEvent, 0, pause);
    if (holdsEvent) {
      const tally = new LiveTally();
      watcher.heap.blocks.addEachTo(tally);
      live = tally.result().largestBlocks;
    }
    watcher.watch(firstEvent, pause, eventCount);
  }
  return { address, steps: watcher.steps, live };
}
