import { createHash } from 'node:crypto';
import { packEvents } from '../../model/trace-packing.js';
import { TraceEvents } from '../../model/trace.js';
import { CR, LF, READ_AHEAD_BYTES, readStrictRecord, REJECTED } from './strict-record.js';
import { looksLikeRecord, MAX_LINE_BYTES, readTolerantRecord } from './tolerant-record.js';

export const SEGMENT_BYTES = 1 << 20;
const MAX_EVENTS = Math.ceil(SEGMENT_BYTES / '1:free 0x0\n'.length) + 1;

/** Lines that gave no event, and the first of them. */
export interface SkippedLines {
  count: number;
  line: number;
  text: string;
}

export const noSkippedLines = (): SkippedLines => ({ count: 0, line: 0, text: '' });

export interface ParsedSegment {
  lines: number;
  eventCount: number;
  packed: Uint8Array<ArrayBuffer>;
  digest: string;
  /** Text that stands before anything like a record in this segment. */
  leading: SkippedLines;
  unreadable: SkippedLines;
}

export interface SegmentMemory {
  text: SharedArrayBuffer;
  events: SharedArrayBuffer;
}

/** Whole lines of a trace and the events in them, in memory that either thread can parse. */
export class Segment {
  readonly text: Buffer;
  readonly events: TraceEvents;
  private readonly view: DataView;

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
    const leading = noSkippedLines();
    const unreadable = noSkippedLines();
    const lines = this.readLines(length, leading, unreadable);
    const packed = packEvents(this.events);
    const digest = createHash('sha256').update(packed).digest('hex');
    return { lines, eventCount: this.events.count, packed, digest, leading, unreadable };
  }

  private readLines(length: number, leading: SkippedLines, unreadable: SkippedLines): number {
    const { view, events } = this;
    let lines = 0;
    events.count = 0;
    for (let at = 0; at < length;) {
      lines++;
      let end = readStrictRecord(view, at, events, events.count);
      if (end === REJECTED) end = this.readOddLine(at, lines, leading, unreadable);
      else events.count++;
      at = view.getUint8(end) === LF ? end + 1 : this.afterCarriageReturn(end, length);
    }
    return lines;
  }

  /** CR LF is one line end, and so is the CR CR LF of an old `adb shell`; a CR alone is one too. */
  private afterCarriageReturn(at: number, length: number): number {
    if (at + 1 < length && this.text[at + 1] === LF) return at + 2;
    return at + 2 < length && this.text[at + 1] === CR && this.text[at + 2] === LF ? at + 3 : at + 1;
  }

  private readOddLine(start: number, line: number, leading: SkippedLines, unreadable: SkippedLines): number {
    const { text, events } = this;
    let end = start;
    while (text[end] !== LF && text[end] !== CR) end++;
    if (end === start) return end;
    const content = text.toString('utf8', start, Math.min(end, start + MAX_LINE_BYTES));
    if (readTolerantRecord(content, events, events.count)) events.count++;
    else if (!/^[\s>]*$/.test(content) || end - start > MAX_LINE_BYTES) {
      const skipped = events.count + unreadable.count > 0 || looksLikeRecord(content) ? unreadable : leading;
      if (skipped.count++ === 0) Object.assign(skipped, { line, text: content });
    }
    return end;
  }
}
