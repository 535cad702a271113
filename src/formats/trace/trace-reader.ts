import type { TextInput } from '../../input/text-input.js';
import { lossOf } from '../../model/loss.js';
import { TraceEvents } from '../../model/trace.js';
import { CR, LF, wholeLineBytes } from '../blocks.js';
import type { CaptureOrder } from '../capture-order.js';
import type { CaptureSink } from '../format.js';
import type { HeapDumpParser } from '../heapdump/parser.js';
import { MAX_GAP_LINES, type TextRouter } from '../text-router.js';
import { judgeLastLine } from './last-line.js';
import { batchOf } from './run.js';
import { Runs } from './runs.js';
import { SegmentQueue } from './segment-queue.js';
import { SEGMENT_BYTES, type ParsedSegment, type Segment } from './segment.js';
import { traceStarter } from './stack-pairing.js';
import { hasOptionalFields, isDebris } from './tolerant-record.js';

const shortened = (text: string) => (text.length > 100 ? `${text.slice(0, 100)}…` : text);

/** Reads the text from a trace's first record on. Whatever is no record goes back to the router, in order. */
export class TraceReader {
  readonly notes: string[] = [];
  private latestEvents = new TraceEvents(0);
  private hasOtherText: boolean;
  private readonly queue = new SegmentQueue((parsed, segment) => {
    this.consume(parsed, segment);
  });
  private segment = this.queue.emptySegment();
  private filled = 0;

  static async open(source: TextInput, sink: CaptureSink, text: TextRouter, order: CaptureOrder, dumps: HeapDumpParser) {
    const startTrace = await traceStarter(source, sink);
    const runs = new Runs(source.name, order, () => {
      dumps.end();
      return startTrace();
    });
    return new TraceReader(runs, text);
  }

  private constructor(
    private readonly runs: Runs,
    private readonly text: TextRouter,
  ) {
    this.hasOtherText = text.hasText;
  }

  /** No record has come for long, so the router can read on by itself, which is faster. */
  get isIdle(): boolean {
    return this.runs.gap.lines >= MAX_GAP_LINES;
  }

  /** Takes whole lines. */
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

  /** Reads all that has been pushed. */
  async flush(): Promise<void> {
    if (this.filled > 0) await this.submit();
    await this.queue.drain();
  }

  /** Takes a plain line that has no line end, after a flush. False if it is no trace's. */
  async readLastLine(line: string): Promise<boolean> {
    const { runs } = this;
    const { isCut, isUsable } = judgeLastLine(line, this.latestEvents);
    const lineNumber = this.text.lines + 1;
    if (isUsable) {
      await this.push(Buffer.from(`${line}\n`));
      await this.flush();
    } else if (isDebris(line) || (runs.gap.lines === 0 && /^\W*\d[^a-z]*$/.test(line))) {
      this.text.skip(1);
    } else {
      this.hasOtherText = true;
      return false;
    }
    const run = runs.current;
    if (!run) runs.strayDebris.add(lineNumber, line);
    else if (isCut) {
      run.isCut = true;
      run.losses.push(lossOf(isUsable ? 'cut-last-record' : 'cut-trace', { at: lineNumber, detail: shortened(line) }));
    } else if (!hasOptionalFields(line)) run.losses.push(lossOf('no-line-end', { at: lineNumber }));
    return true;
  }

  skipOverlong(shown: string, lineNumber: number): void {
    this.runs.gap.lines++;
    this.runs.gap.other.add(lineNumber, shown);
  }

  async finish(): Promise<void> {
    await this.flush();
    const { runs } = this;
    runs.finish(this.hasOtherText && !runs.current?.isCut);
    if (runs.quoted.count > 0) {
      this.notes.push(runs.quoted.describe('with a single trace record amid other text went unread, as a quotation'));
    }
  }

  /** Each continues a sentence that begins with the file's name. */
  problems(): string[] {
    const { strayDebris } = this.runs;
    if (strayDebris.count === 0) return [];
    const advice = 'A record looks like "815: malloc 0x7a1c2e4010 48". Pull the record_allocs file again.';
    return [`holds no whole trace record. ${strayDebris.describe('could not be read')} ${advice}`];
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

  private consume(parsed: ParsedSegment, { events, text }: Segment): void {
    let doneEvents = 0;
    let doneLines = 0;
    const addEventsBefore = (event: number, line: number) => {
      if (event > doneEvents) {
        const isAll = event - doneEvents === events.count;
        const batch = isAll ? { packed: parsed.packed, events } : batchOf(events, doneEvents, event);
        this.runs.add(batch, this.text.lines + 1);
        this.latestEvents = batch.events;
      }
      this.text.skip(line - doneLines);
      doneEvents = event;
    };
    for (const { event, line, lines, start, end, writer } of parsed.breaks) {
      addEventsBefore(event, line);
      doneLines = line + lines;
      if (writer !== undefined) this.runs.switchTo(writer);
      // A copy, since the segment will be used again.
      else this.readGap(Buffer.from(text.subarray(start, end)));
    }
    addEventsBefore(events.count, parsed.lines);
  }

  private readGap(bytes: Buffer): void {
    const { text, runs } = this;
    const linesBefore = text.lines;
    runs.gap.add(bytes, linesBefore + 1);
    text.read(bytes, false);
    text.settle();
    runs.gap.lines += text.lines - linesBefore;
    this.hasOtherText ||= runs.gap.hasText;
  }
}
