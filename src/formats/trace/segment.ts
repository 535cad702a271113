import { TraceEvents } from '../../model/trace.js';
import { afterLineEnd, CR, LF } from '../blocks.js';
import { isFiller, plainLine } from '../decoration.js';
import { packEvents } from '../event-packing.js';
import { READ_AHEAD_BYTES, readStrictRecord, REJECTED } from './strict-record.js';
import { readTolerantRecord, writerOf } from './tolerant-record.js';

export const SEGMENT_BYTES = 1 << 20;
const MAX_EVENTS = Math.ceil(SEGMENT_BYTES / '1:free 0x0\n'.length) + 1;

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
  packed: Uint8Array<ArrayBuffer>;
  breaks: Break[];
}

/** Only a line with a pointer, `0x…` or `(nil)`, is worth making a string of. */
const isPointerMark = (before: number, byte: number) =>
  (before === 0x30 && (byte | 0x20) === 0x78) || (before === 0x6c && byte === 0x29);

export interface SegmentMemory {
  text: SharedArrayBuffer;
  events: SharedArrayBuffer;
}

/** Whole lines of a trace and the events in them, in memory that either thread can parse. */
export class Segment {
  readonly text: Buffer;
  readonly events: TraceEvents;
  private readonly view: DataView;
  private breaks: Break[] = [];
  private writer: string | null = null;

  constructor(
    readonly memory: SegmentMemory = {
      text: new SharedArrayBuffer(SEGMENT_BYTES + READ_AHEAD_BYTES),
      events: new SharedArrayBuffer(TraceEvents.bytesFor(MAX_EVENTS)),
    },
  ) {
    this.text = Buffer.from(memory.text);
    this.view = new DataView(memory.text);
    this.events = new TraceEvents(MAX_EVENTS, memory.events);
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
      packed: packEvents(events),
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
