// Parses a trace a megabyte at a time, on two threads.
import { availableParallelism } from 'node:os';
import { MessageChannel, receiveMessageOnPort, Worker, type MessagePort } from 'node:worker_threads';
import { TraceEvents } from '../../model/trace.js';
import { packedBytesFor, packEventsInto } from '../event-packing.js';
import { plainLine } from '../lines/clean.js';
import { afterLineEnd, CR, LF } from '../lines/pieces.js';
import { isFiller } from '../lines/prefix.js';
import { READ_AHEAD_BYTES, readStrictRecord, readTolerantRecord, REJECTED, writerOf } from './record.js';

export const SEGMENT_BYTES = 1 << 20;
const MAX_EVENTS = Math.ceil(SEGMENT_BYTES / '1:free 0x0\n'.length) + 1;

/** What the worker is sent. */
export interface ParseRequest {
  memory: SegmentMemory;
  length: number;
}

/** Lines that gave no event or, with `writer`, the place from which the records' prefix names another one. */
export interface Break {
  /** How many of each precede it in the segment. */
  event: number;
  line: number;
  lines: number;
  start: number;
  end: number;
  writer?: string;
}

export interface ParsedSegment {
  lines: number;
  eventCount: number;
  packedBytes: number;
  breaks: Break[];
}

/** Only a line with a pointer, `0x…` or `(nil)`, is worth making a string of. */
const isPointerMark = (before: number, byte: number) =>
  (before === 0x30 && (byte | 0x20) === 0x78) || (before === 0x6c && byte === 0x29);

export interface SegmentMemory {
  text: SharedArrayBuffer;
  events: SharedArrayBuffer;
  packed: SharedArrayBuffer;
}

/** Whole lines of a trace and the events in them, in memory that either thread can parse. */
export class Segment {
  readonly text: Buffer;
  readonly events: TraceEvents;
  readonly packed: Uint8Array;
  private readonly view: DataView;
  private breaks: Break[] = [];
  private writer: string | null = null;

  constructor(
    readonly memory: SegmentMemory = {
      text: new SharedArrayBuffer(SEGMENT_BYTES + READ_AHEAD_BYTES),
      events: new SharedArrayBuffer(TraceEvents.bytesFor(MAX_EVENTS)),
      packed: new SharedArrayBuffer(packedBytesFor(MAX_EVENTS)),
    },
  ) {
    this.text = Buffer.from(memory.text);
    this.view = new DataView(memory.text);
    this.events = new TraceEvents(MAX_EVENTS, memory.events);
    this.packed = new Uint8Array(memory.packed);
  }

  /** Parses the first `length` bytes, the last of which must be a CR or an LF. */
  parse(length: number): ParsedSegment {
    const { events } = this;
    this.breaks = [];
    this.writer = null;
    const lines = this.readLines(length);
    return {
      lines,
      eventCount: events.count,
      packedBytes: packEventsInto(this.packed, events),
      breaks: this.breaks,
    };
  }

  private readLines(length: number): number {
    const { view, events } = this;
    let lines = 0;
    events.count = 0;
    for (let at = 0; at < length; lines++) {
      const end = readStrictRecord(view, at, events, events.count);
      if (end === REJECTED) at = this.readOddLine(at, lines, length);
      else {
        events.count++;
        at = view.getUint8(end) === LF ? end + 1 : afterLineEnd(this.text, end, length);
      }
    }
    return lines;
  }

  /** Gives the start of the next line. */
  private readOddLine(start: number, line: number, length: number): number {
    const { text, events, breaks } = this;
    let end = start;
    let hasPointer = false;
    for (let before = 0, byte; (byte = text[end]!) !== LF && byte !== CR; end++, before = byte) {
      hasPointer ||= isPointerMark(before, byte);
    }
    const next = afterLineEnd(text, end, length);
    const content = hasPointer ? this.plain(start, end) : '';
    const lead = hasPointer ? readTolerantRecord(content, events, events.count) : null;
    const latest = breaks.at(-1);
    if (lead !== null) {
      const writer = writerOf(lead);
      if (writer !== null && writer !== this.writer) {
        breaks.push({ event: events.count, line, lines: 0, start, end: start, writer });
        this.writer = writer;
      }
      events.count++;
    } else if (latest?.end === start && latest.writer === undefined) {
      latest.end = next;
      latest.lines++;
    } else if (events.count === 0 || (end > start && !isFiller(this.plain(start, end)))) {
      breaks.push({ event: events.count, line, lines: 1, start, end: next });
    }
    return next;
  }

  private plain(start: number, end: number): string {
    return plainLine(this.text.toString('utf8', start, end));
  }
}

/** A smaller trace is done before a worker has started and warmed up. */
const SEGMENTS_BEFORE_WORKER = 8;
/** Enough to keep the worker busy while this thread parses a segment and consumes several. */
const MAX_DELEGATED = 6;
const MAX_WAITING = 12;

interface Job {
  segment: Segment;
  parsed?: ParsedSegment;
}

/**
 * Parses segments and hands them on in order. A worker takes as many as it can keep up with,
 * and this thread parses the others, so both cores stay busy whatever the consumer costs.
 */
export class SegmentQueue {
  private readonly waiting: Job[] = [];
  private readonly delegated: Job[] = [];
  private readonly spare: Segment[] = [];
  private submitted = 0;
  private worker?: { thread: Worker; port: MessagePort };
  private failure?: Error;
  private resume?: () => void;

  constructor(private readonly consume: (parsed: ParsedSegment, segment: Segment) => void) {}

  emptySegment(): Segment {
    return this.spare.pop() ?? new Segment();
  }

  async submit(segment: Segment, length: number): Promise<void> {
    if (++this.submitted === SEGMENTS_BEFORE_WORKER && availableParallelism() > 1) this.startWorker();
    const job: Job = { segment };
    this.waiting.push(job);
    this.collectAnswers();
    if (this.worker && this.delegated.length < MAX_DELEGATED) {
      this.delegated.push(job);
      this.worker.port.postMessage({ memory: segment.memory, length } satisfies ParseRequest);
    } else job.parsed = segment.parse(length);
    await this.drain(MAX_WAITING);
  }

  /** Consumes what is ready, and waits until at most `limit` segments are left. */
  async drain(limit = 0): Promise<void> {
    for (let job; (job = this.waiting[0]);) {
      if (this.failure) throw this.failure;
      if (job.parsed) {
        this.waiting.shift();
        job.segment.events.count = job.parsed.eventCount;
        this.consume(job.parsed, job.segment);
        this.spare.push(job.segment);
      } else if (this.waiting.length <= limit) return;
      else await new Promise<void>((resolve) => (this.resume = resolve));
    }
  }

  close(): void {
    this.worker?.port.close();
    void this.worker?.thread.terminate();
  }

  private startWorker(): void {
    const { port1: port, port2 } = new MessageChannel();
    const script = new URL('parse-worker.js', import.meta.url);
    const thread = new Worker(script, { workerData: port2, transferList: [port2], execArgv: [] });
    port.on('message', (parsed: ParsedSegment) => {
      this.accept(parsed);
    });
    thread.on('error', (error) => {
      this.failure = error;
      this.resume?.();
    });
    this.worker = { thread, port };
  }

  /** Input that is always ready leaves the event loop no turn in which to deliver messages. */
  private collectAnswers(): void {
    for (let answer; this.worker && (answer = receiveMessageOnPort(this.worker.port));) {
      this.accept(answer.message as ParsedSegment);
    }
  }

  private accept(parsed: ParsedSegment): void {
    this.delegated.shift()!.parsed = parsed;
    this.resume?.();
  }
}
