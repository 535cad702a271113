import { lossOf, makesPartial, type Loss } from '../../model/loss.js';
import { packEvents, unpackEvents } from '../../model/trace-packing.js';
import type { TraceEvents, TraceSink } from '../../model/trace.js';
import type { Place } from '../capture-order.js';
import { LineTally } from '../line-tally.js';
import { EventDigest } from './event-digest.js';

export interface Batch {
  events: TraceEvents;
  packed: Uint8Array;
}

/** A copy of the events from `from` up to `to`. */
export function batchOf(all: TraceEvents, from: number, to: number): Batch {
  const packed = packEvents(
    all,
    Int32Array.from({ length: to - from }, (_, index) => from + index),
  );
  return { events: unpackEvents(packed), packed };
}

const THREAD_MASK = 0xffff;

/** One trace among those of a file. */
export class Run {
  eventCount = 0;
  isCut = false;
  readonly losses: Loss[] = [];
  readonly notes: string[] = [];
  readonly unreadable = new LineTally();
  private readonly digest = new EventDigest();
  private readonly threads = new Uint8Array(THREAD_MASK + 1);
  private first?: Batch;
  private rewoundAtEvent = 0;
  private output?: { sink: TraceSink; place: Place };

  constructor(
    readonly firstLine: number,
    private readonly begin: () => { sink: TraceSink; place: Place },
  ) {}

  /** One record may be only a quotation, so it is held back until a second comes or `finish` is called. */
  get hasBegun(): boolean {
    return this.output !== undefined;
  }

  hasThread(thread: number): boolean {
    return this.threads[thread & THREAD_MASK] === 1;
  }

  /** Whether event `i` is the first one again, or earlier on the same thread. */
  isRestartedBy(events: TraceEvents, i: number): boolean {
    const { first } = this;
    if (!first || events.thread[i] !== first.events.thread[0]) return false;
    return this.isBeforeStart(events, i) || Buffer.compare(batchOf(events, i, i + 1).packed, first.packed) === 0;
  }

  add({ events, packed }: Batch): void {
    const { count, thread } = events;
    const { threads } = this;
    this.first ??= batchOf(events, 0, 1);
    const firstThread = this.first.events.thread[0];
    for (let i = 0; i < count; i++) {
      threads[thread[i]! & THREAD_MASK] = 1;
      if (thread[i] === firstThread && this.isBeforeStart(events, i)) this.rewoundAtEvent ||= this.eventCount + i + 1;
    }
    if (this.eventCount + count > 1) this.open().sink.add(events, packed);
    this.eventCount += count;
    this.digest.add(events, packed);
  }

  finish(source: string): void {
    const { notes, unreadable } = this;
    const losses = [...unreadable.losses('unreadable-lines'), ...this.losses];
    if (this.rewoundAtEvent > 0) losses.push(lossOf('time-runs-backwards', { at: this.rewoundAtEvent }));
    const partial = losses.some(makesPartial);
    const digest = this.digest.finish(`trace ${unreadable.count} ${String(partial)}`);
    const { sink, place } = this.open();
    place(() => {
      sink.finish({ source, digest, losses, notes });
    });
  }

  private isBeforeStart({ startNs, endNs }: TraceEvents, i: number): boolean {
    return endNs[i] !== 0 && startNs[i]! < this.first!.events.startNs[0]!;
  }

  private open() {
    if (!this.output) {
      this.output = this.begin();
      if (this.eventCount === 1) this.output.sink.add(this.first!.events, this.first!.packed);
    }
    return this.output;
  }
}
