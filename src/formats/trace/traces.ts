// Sorts a file's records into traces.
import { createHash } from 'node:crypto';
import { UserError } from '../../base/user-error.js';
import { VarintReader } from '../../base/varint.js';
import { lossOf, type Loss } from '../../model/loss.js';
import { TraceEvents, type TraceSink } from '../../model/trace.js';
import type { Captures, Place } from '../captures.js';
import { packEvents, unpackEvents } from '../event-packing.js';
import { MAX_GAP_LINES } from '../embedded-format.js';
import { plainLine } from '../lines/clean.js';
import { LineTally } from '../lines/pieces.js';
import { isBoundary, isDroppedMark, isFiller, isLogLine, isSeparator } from '../lines/prefix.js';
import { isDamagedRecord, startsTrace } from './record.js';

/** What lies beyond makes no difference: so much text ends a trace. */
const MAX_READ_BYTES = 1 << 18;
const RULE_OR_COMMENT = /^\W*(?:[-=*_#]{3}|# |\/\/ )/;

/** The text since a trace's latest record. */
class Gap {
  lines = 0;
  /** Damaged records that follow the latest one directly, and those that end the gap. */
  readonly damagedBefore = new LineTally();
  readonly damagedAfter = new LineTally();
  /** Text that is neither a record nor a log's. */
  readonly other = new LineTally();
  hasSeparator = false;
  /** A separator, or a line that ends in a colon. */
  hasBoundary = false;
  /** It could stand between two traces, but does not say so. */
  setsApart = false;
  hasLogLines = false;
  private readBytes = 0;

  get hasText(): boolean {
    return this.other.count > 0 || this.hasLogLines;
  }

  /** `bytes` are whole lines. */
  add(bytes: Buffer, firstLine: number): void {
    const text = bytes.toString('utf8', 0, Math.max(0, MAX_READ_BYTES - this.readBytes));
    this.readBytes += bytes.length;
    for (const [index, raw] of text.split(/\r{0,3}\n|\r/).entries()) {
      const line = plainLine(raw);
      if (!isFiller(line)) this.addLine(line, firstLine + index);
    }
  }

  private addLine(line: string, lineNumber: number): void {
    if (this.hasText ? startsTrace(line) : isDamagedRecord(line))
      (this.other.count > 0 ? this.damagedAfter : this.damagedBefore).add(lineNumber, line);
    else if (isDroppedMark(line)) this.other.add(lineNumber, line);
    else if (isLogLine(line)) this.hasLogLines = true;
    else {
      this.other.take(this.damagedAfter);
      this.other.add(lineNumber, line);
      this.hasSeparator ||= isSeparator(line);
      this.hasBoundary ||= isBoundary(line);
      this.setsApart ||= RULE_OR_COMMENT.test(line);
    }
  }
}

const COLUMNS = ['kind', 'thread', 'high', 'low', 'oldHigh', 'oldLow', 'size', 'argument', 'startNs', 'endNs'] as const;
const CONTEXT_EVENTS = 2;

function copy(from: TraceEvents, start: number, count: number, to: TraceEvents, at: number): void {
  for (const column of COLUMNS) to[column].set(from[column].subarray(start, start + count), at);
}

/** Packed events without their count. */
function bodyOf(packed: Uint8Array): Uint8Array {
  const reader = new VarintReader(packed);
  reader.word();
  return packed.subarray(reader.at);
}

function bodyOfFirst(count: number, events: TraceEvents): Uint8Array {
  return bodyOf(packEvents(events, Int32Array.from(new Array<undefined>(count).keys())));
}

/**
 * Hashes a trace's events as if they had been packed all at once, so that it makes no difference where the text was cut.
 * An event is packed against the one before it and the latest one with timestamps, so only the start of a batch has to
 * be packed again.
 */
class EventDigest {
  private readonly hash = createHash('sha256');
  /** The latest event with timestamps, and the latest event. */
  private readonly context = new TraceEvents(CONTEXT_EVENTS);

  add(events: TraceEvents, packed: Uint8Array): void {
    const { count, endNs } = events;
    let firstTimed = 0;
    while (firstTimed < count && endNs[firstTimed] === 0) firstTimed++;
    const startCount = firstTimed < count ? firstTimed + 1 : 1;
    const start = new TraceEvents(CONTEXT_EVENTS + startCount);
    copy(this.context, 0, CONTEXT_EVENTS, start, 0);
    copy(events, 0, startCount, start, CONTEXT_EVENTS);
    this.hash.update(bodyOfFirst(start.capacity, start).subarray(bodyOfFirst(CONTEXT_EVENTS, start).length));
    this.hash.update(bodyOf(packed).subarray(bodyOfFirst(startCount, events).length));

    let lastTimed = count - 1;
    while (lastTimed > firstTimed && endNs[lastTimed] === 0) lastTimed--;
    if (firstTimed < count) copy(events, lastTimed, 1, this.context, 0);
    copy(events, count - 1, 1, this.context, 1);
  }

  /** `remarks` are whatever else tells two traces apart. */
  finish(remarks: string): string {
    return this.hash.update(remarks).digest('hex');
  }
}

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
class Trace {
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
      if (this.isBeforeStart(events, i) && thread[i] === firstThread) this.rewoundAtEvent ||= this.eventCount + i + 1;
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

/** Each keeps its live set in memory until the file ends. */
const MAX_TRACES = 256;

/** Decides which trace of a file each record belongs to. */
export class TraceSorter {
  gap = new Gap();
  current: Trace | undefined;
  /** Damaged records that are near no whole one. */
  readonly strayDamaged = new LineTally();
  /** Single records amid other text. */
  readonly quoted = new LineTally();
  private readonly open = new Set<Trace>();
  /** Two processes' records can alternate in a log. */
  private readonly byWriter = new Map<string, Trace>();
  /** The traces that begin or end at a guess, with the line after it. */
  private readonly guesses = new Map<Trace, number>();
  private writer: string | null = null;
  private traces = 0;
  private placesSeen = 0;

  constructor(
    private readonly source: string,
    private readonly captures: Captures,
    private readonly beginTrace: () => TraceSink,
  ) {}

  /** The next records have a prefix that names this process or file. */
  switchTo(writer: string): void {
    if (writer === this.writer) return;
    // A paste often starts after its first line's prefix.
    if (this.writer !== null || this.gap.hasText) this.current = this.byWriter.get(writer);
    this.writer = writer;
  }

  add(batch: Batch, firstLine: number): void {
    const { gap } = this;
    let trace = this.current;
    (trace?.unreadable ?? gap.damagedAfter).take(gap.damagedBefore);
    const ending = trace && this.endingBefore(trace, batch.events);
    if (trace && !ending) {
      trace.unreadable.take(gap.other);
    } else {
      const previous = trace;
      if (previous && ending === 'guessed') this.guesses.set(previous, firstLine);
      if (previous) this.close(previous, true);
      this.open.add((trace = this.current = new Trace(firstLine, () => this.begin())));
      if (ending === 'guessed') this.guesses.set(trace, firstLine);
      else if (previous?.hasBegun) {
        trace.notes.push(
          `Other text stands before line ${firstLine}, so a new trace begins there. If it is the same run, remove that text.`,
        );
      }
    }
    trace.unreadable.take(gap.damagedAfter);
    if (gap.lines > 0) this.gap = new Gap();
    if (this.writer !== null) this.byWriter.set(this.writer, trace);
    trace.add(batch);
    this.placesSeen = this.captures.places;
  }

  /** `hasOtherText`: the file holds more than records. */
  finish(hasOtherText: boolean): void {
    const { gap, current, strayDamaged } = this;
    (current?.unreadable ?? strayDamaged).take(gap.damagedBefore);
    if (!current) strayDamaged.take(gap.damagedAfter);
    for (const trace of this.open) this.close(trace, hasOtherText && trace.unreadable.count === 0);
  }

  /** Null if the trace goes on. */
  private endingBefore(trace: Trace, next: TraceEvents): 'marked' | 'guessed' | null {
    const { gap } = this;
    const isInLog = this.writer?.startsWith('log') === true;
    if (this.captures.places !== this.placesSeen || gap.hasSeparator) return 'marked';
    if (!gap.hasText || (isInLog && gap.other.count === 0 && this.writer !== 'log ')) return null;
    const isRestart = trace.isRestartedBy(next, 0);
    const isNewThread = !trace.hasThread(next.thread[0]!);
    // A stray line can end in a colon too, and a thread that goes on after it speaks for that.
    if (gap.hasBoundary) return isRestart || isNewThread ? 'marked' : 'guessed';
    // With no times, a record like the first may be a block that was freed and handed out again.
    if (isRestart) return next.endNs[0] === 0 ? 'guessed' : 'marked';
    const isSetApart = gap.setsApart || (gap.hasLogLines && !isInLog);
    return gap.lines >= MAX_GAP_LINES || (isSetApart && isNewThread) ? 'guessed' : null;
  }

  private close(trace: Trace, isAmidText: boolean): void {
    this.open.delete(trace);
    const guessedLine = this.guesses.get(trace);
    this.guesses.delete(trace);
    if (guessedLine !== undefined) trace.losses.push(lossOf('guessed-boundary', { at: guessedLine }));
    if (trace.hasBegun || !isAmidText) trace.finish(this.source);
    else this.quoted.add(trace.firstLine, '');
  }

  private begin() {
    if (++this.traces > MAX_TRACES) {
      throw new UserError(
        `${this.source} holds more than ${MAX_TRACES} traces. Split it, or remove the text between the records.`,
      );
    }
    return { sink: this.beginTrace(), place: this.captures.reserve() };
  }
}
