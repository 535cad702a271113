// The trace format: the records of `record_allocs`.
import { lossOf } from '../../model/loss.js';
import { FREE, THREAD_DONE, TraceEvents } from '../../model/trace.js';
import { MAX_GAP_LINES, type EmbeddedFormat, type ReadContext, type RoutedText } from '../embedded-format.js';
import { CR, LF, wholeLineBytes } from '../lines/pieces.js';
import {
  hasOptionalFields,
  isDamagedRecord,
  mentionsRecord,
  readTolerantRecord,
  startsTrace,
  TRACE_ANCHORS,
} from './record.js';
import { SEGMENT_BYTES, SegmentQueue, type ParsedSegment, type Segment } from './segments.js';
import { traceStarter } from './stack-file.js';
import { batchOf, TraceSorter } from './traces.js';

const shortened = (text: string) => (text.length > 100 ? `${text.slice(0, 100)}…` : text);

export const traces: EmbeddedFormat = {
  recordAnchors: TRACE_ANCHORS,
  open(context) {
    // A reader takes megabytes and looks for a stack file, so it is made only once a record shows.
    let reader: TraceReader | undefined;
    const opened = async () => (reader ??= await TraceReader.open(context));
    return {
      records: {
        linesToOffer: (line) => Number(mentionsRecord(line)),
        mentionsRecord,
        skipOverlong: (_, shown, lineNumber) => reader?.skipOverlong(shown, lineNumber),
      },
      bulk: {
        startsAt: startsTrace,
        isIdle: () => reader?.isIdle === true,
        push: async (lines) => (await opened()).push(lines),
        flush: async () => reader?.flush(),
        takeLastLine: async (line) =>
          (reader !== undefined || startsTrace(line)) && (await opened()).readLastLine(line),
        finish: async () => reader?.finish(),
        close: () => reader?.close(),
      },
      explain: () => ({ problems: reader?.problems() ?? [], notes: reader?.notes ?? [] }),
    };
  },
};

/** Reads the text from a trace's first record on. Whatever is no record goes back to the router, in order. */
class TraceReader {
  readonly notes: string[] = [];
  private latestEvents = new TraceEvents(0);
  private hasOtherText: boolean;
  private readonly queue = new SegmentQueue((parsed, segment) => {
    this.consume(parsed, segment);
  });
  private segment = this.queue.emptySegment();
  private filled = 0;

  static async open({ input, sink, captures, text }: ReadContext) {
    const startTrace = await traceStarter(input, sink);
    const sorter = new TraceSorter(input.name, captures, () => {
      text.endRecords();
      return startTrace();
    });
    return new TraceReader(sorter, text);
  }

  private constructor(
    private readonly sorter: TraceSorter,
    private readonly text: RoutedText,
  ) {
    this.hasOtherText = text.hasText;
  }

  get isIdle(): boolean {
    return this.sorter.gap.lines >= MAX_GAP_LINES;
  }

  async push(lines: Buffer): Promise<void> {
    for (let rest = lines; rest.length > 0;) {
      const room = SEGMENT_BYTES - this.filled;
      let length = rest.length <= room ? rest.length : wholeLineBytes(rest.subarray(0, room));
      if (length === 0 && this.filled === 0) {
        await this.queue.drain();
        length = rest.indexOf(LF) + 1 || rest.indexOf(CR) + 1;
        this.readGap(rest.subarray(0, length));
      } else {
        // `fill` is a plain memcpy, while `copy` and `set` move bytes into shared memory one at a time.
        if (length > 0) this.segment.text.fill(rest.subarray(0, length), this.filled, (this.filled += length));
        if (length < rest.length) await this.submit();
      }
      rest = rest.subarray(length);
    }
  }

  async flush(): Promise<void> {
    if (this.filled > 0) await this.submit();
    await this.queue.drain();
  }

  async readLastLine(line: string): Promise<boolean> {
    const { sorter } = this;
    const { isCut, isUsable } = judgeLastLine(line, this.latestEvents);
    const lineNumber = this.text.lines + 1;
    if (isUsable) {
      await this.push(Buffer.from(`${line}\n`));
      await this.flush();
    } else if (isDamagedRecord(line) || (sorter.gap.lines === 0 && /^\W*\d[^a-z]*$/.test(line))) {
      this.text.countTaken(1);
    } else {
      this.hasOtherText = true;
      return false;
    }
    const trace = sorter.current;
    if (!trace) sorter.strayDamaged.add(lineNumber, line);
    else if (isCut) {
      trace.isCut = true;
      trace.losses.push(
        lossOf(isUsable ? 'cut-last-record' : 'cut-trace', { at: lineNumber, detail: shortened(line) }),
      );
    } else if (!hasOptionalFields(line)) trace.losses.push(lossOf('no-line-end', { at: lineNumber }));
    return true;
  }

  skipOverlong(shown: string, lineNumber: number): void {
    this.sorter.gap.lines++;
    this.sorter.gap.other.add(lineNumber, shown);
  }

  async finish(): Promise<void> {
    await this.flush();
    const { sorter } = this;
    sorter.finish(this.hasOtherText && !sorter.current?.isCut);
    if (sorter.quoted.count > 0) {
      this.notes.push(sorter.quoted.describe('with a single trace record amid other text went unread, as a quotation'));
    }
  }

  problems(): string[] {
    const { strayDamaged } = this.sorter;
    if (strayDamaged.count === 0) return [];
    const advice = 'A record looks like "815: malloc 0x7a1c2e4010 48". Pull the record_allocs file again.';
    return [`holds no whole trace record. ${strayDamaged.describe('could not be read')} ${advice}`];
  }

  close(): void {
    this.queue.close();
  }

  private async submit(): Promise<void> {
    const { segment, filled } = this;
    this.segment = this.queue.emptySegment();
    this.filled = 0;
    await this.queue.submit(segment, filled);
  }

  private consume(parsed: ParsedSegment, { events, text, packed }: Segment): void {
    let doneEvents = 0;
    let doneLines = 0;
    const addEventsBefore = (event: number, line: number) => {
      if (event > doneEvents) {
        const isAll = event - doneEvents === events.count;
        const batch = isAll
          ? { packed: packed.subarray(0, parsed.packedBytes), events }
          : batchOf(events, doneEvents, event);
        this.sorter.add(batch, this.text.lines + 1);
        this.latestEvents = batch.events;
      }
      this.text.countTaken(line - doneLines);
      doneEvents = event;
    };
    for (const { event, line, lines, start, end, writer } of parsed.breaks) {
      addEventsBefore(event, line);
      doneLines = line + lines;
      if (writer !== undefined) this.sorter.switchTo(writer);
      // A copy, since the segment will be used again.
      else this.readGap(Buffer.from(text.subarray(start, end)));
    }
    addEventsBefore(events.count, parsed.lines);
  }

  private readGap(bytes: Buffer): void {
    const { text, sorter } = this;
    const linesBefore = text.lines;
    sorter.gap.add(bytes, linesBefore + 1);
    text.giveBack(bytes);
    sorter.gap.lines += text.lines - linesBefore;
    this.hasOtherText ||= sorter.gap.hasText;
  }
}

/** A device ends every line, but an editor may drop the last line end, so a line without one can still be whole. */
export interface LastLine {
  isCut: boolean;
  /** Whether its thread, pointers and size can be believed. */
  isUsable: boolean;
}

const pointerOf = (events: TraceEvents, i: number) => (events.high[i]! >>> 0) * 2 ** 32 + (events.low[i]! >>> 0);

/** A pointer that has lost a digit is a sixteenth of what it was, far below the rest of the heap. */
function isBelowHeap(pointer: number, before: TraceEvents): boolean {
  let lowest = Infinity;
  for (let i = 0; i < before.count; i++) lowest = Math.min(lowest, pointerOf(before, i) || Infinity);
  return pointer !== 0 && lowest !== Infinity && pointer * 8 < lowest;
}

/** Judges a line that has no line end by the events just before it. */
function judgeLastLine(line: string, before: TraceEvents): LastLine {
  const last = new TraceEvents(1);
  if (readTolerantRecord(line, last, 0) === null) return { isCut: true, isUsable: false };
  if (last.kind[0] === THREAD_DONE) return { isCut: false, isUsable: true };
  const expectsTimes = before.firstStartNs() !== 0;
  const isCut = expectsTimes
    ? last.endNs[0] === 0 || last.endNs[0]! < last.startNs[0]!
    : last.kind[0] === FREE && isBelowHeap(pointerOf(last, 0), before);
  return { isCut, isUsable: !isCut || hasOptionalFields(line) };
}
