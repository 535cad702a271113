import { lossOf, type Loss } from '../../model/loss.js';
import type { TraceEvents, TraceSink } from '../../model/trace.js';
import type { Place } from '../capture-order.js';
import { packEvents, unpackEvents } from '../event-packing.js';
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

/** What only a trace that has begun needs. A log can quote one record from each of any number of processes. */
interface Output {
  sink: TraceSink;
  place: Place;
  digest: EventDigest;
  threads: Uint8Array;
}

/** One trace among those of a file. */
export class Run {
  eventCount = 0;
  isCut = false;
  readonly losses: Loss[] = [];
  readonly notes: string[] = [];
  readonly unreadable = new LineTally();
  private first?: { packed: Uint8Array; thread: number; startNs: number };
  private rewoundAtEvent = 0;
  private output?: Output;

  constructor(
    readonly firstLine: number,
    private readonly begin: () => { sink: TraceSink; place: Place },
  ) {}

  /** One record may be only a quotation, so it is held back until a second comes or `finish` is called. */
  get hasBegun(): boolean {
    return this.output !== undefined;
  }

  hasThread(thread: number): boolean {
    const { output, first } = this;
    if (output) return output.threads[thread & THREAD_MASK] === 1;
    return first !== undefined && ((first.thread ^ thread) & THREAD_MASK) === 0;
  }

  /** Whether event `i` is the first one again, or earlier on the same thread. */
  isRestartedBy(events: TraceEvents, i: number): boolean {
    const { first } = this;
    if (!first || events.thread[i] !== first.thread) return false;
    return this.isBeforeStart(events, i) || Buffer.compare(batchOf(events, i, i + 1).packed, first.packed) === 0;
  }

  add({ events, packed }: Batch): void {
    const { count, thread, startNs, endNs } = events;
    this.first ??= {
      packed: packEvents(events, Int32Array.of(0)),
      thread: thread[0]!,
      startNs: endNs[0] === 0 ? 0 : startNs[0]!,
    };
    if (this.eventCount + count > 1) this.write(this.open(), { events, packed });
    this.eventCount += count;
  }

  finish(source: string): void {
    const { notes, unreadable } = this;
    const losses = [...unreadable.losses('unreadable-lines'), ...this.losses];
    if (this.rewoundAtEvent > 0) losses.push(lossOf('time-runs-backwards', { at: this.rewoundAtEvent }));
    const { sink, place, digest: events } = this.open();
    const digest = events.finish(`trace ${unreadable.count} ${String(this.isCut || unreadable.count > 0)}`);
    place(() => {
      sink.finish({ source, digest, losses, notes });
    });
  }

  private isBeforeStart({ startNs, endNs }: TraceEvents, i: number): boolean {
    return endNs[i] !== 0 && startNs[i]! < this.first!.startNs;
  }

  private write({ sink, digest, threads }: Output, { events, packed }: Batch): void {
    const { count, thread } = events;
    const firstThread = this.first!.thread;
    for (let i = 0; i < count; i++) {
      threads[thread[i]! & THREAD_MASK] = 1;
      if (thread[i] === firstThread && this.isBeforeStart(events, i)) this.rewoundAtEvent ||= this.eventCount + i + 1;
    }
    sink.add(events, packed);
    digest.add(events, packed);
  }

  private open(): Output {
    if (!this.output) {
      this.output = { ...this.begin(), digest: new EventDigest(), threads: new Uint8Array(THREAD_MASK + 1) };
      const { packed } = this.first!;
      if (this.eventCount === 1) this.write(this.output, { events: unpackEvents(packed), packed });
    }
    return this.output;
  }
}
