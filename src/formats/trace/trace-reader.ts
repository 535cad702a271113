import { createHash } from 'node:crypto';
import type { Source } from '../../input/source.js';
import { TraceEvents, type TraceSink } from '../../model/trace.js';
import { UserError } from '../../model/user-error.js';
import { judgeLastLine } from './last-line.js';
import { SegmentQueue } from './segment-queue.js';
import { noSkippedLines, SEGMENT_BYTES, type ParsedSegment, type SkippedLines } from './segment.js';
import { CR, LF } from './strict-record.js';
import { hasOptionalFields, MAX_LINE_BYTES } from './tolerant-record.js';

const quoted = (text: string) => JSON.stringify(text.length > 100 ? `${text.slice(0, 100)}…` : text);

function describe({ count, line, text }: SkippedLines, what: string): string {
  const first = `line ${line}: ${quoted(text)}`;
  return count === 1 ? `1 line ${what}, ${first}.` : `${count} lines ${what}; the first is ${first}.`;
}

/** How many bytes of `text` are whole lines. With `hasMore`, a CR at the very end may be half of a CR LF. */
function wholeLineBytes(text: Buffer, hasMore: boolean): number {
  const afterLineFeed = text.lastIndexOf(LF) + 1;
  return afterLineFeed + text.subarray(afterLineFeed, hasMore ? -2 : undefined).lastIndexOf(CR) + 1;
}

/** Reads one trace. It cuts the text at places that only the text decides, so the digest does too. */
export class TraceReader {
  lines = 0;
  private eventCount = 0;
  private latestEvents = new TraceEvents(0);
  private isCut = false;
  private readonly warnings: string[] = [];
  private readonly prose = noSkippedLines();
  private readonly unreadable = noSkippedLines();
  private readonly hash = createHash('sha256');
  private readonly queue = new SegmentQueue((parsed, events) => {
    this.consume(parsed, events);
  });

  constructor(
    private readonly source: Source,
    private readonly sink: TraceSink,
  ) {}

  async read(): Promise<void> {
    try {
      await this.readLastLine(await this.readWholeLines());
    } finally {
      this.queue.close();
    }
    const { warnings, prose, unreadable } = this;
    if (unreadable.count > 0) warnings.unshift(describe(unreadable, 'could not be read'));
    if (this.eventCount === 0) {
      const advice = 'A record looks like "815: malloc 0x7a1c2e4010 48". Pull the record_allocs file again.';
      throw new UserError(`${this.source.name} holds no whole trace record. ${[...warnings, advice].join(' ')}`);
    }
    const partial = this.isCut || unreadable.count > 0;
    this.sink.finish({
      source: this.source.name,
      digest: this.hash.update(`trace ${unreadable.count} ${String(partial)}`).digest('hex'),
      partial,
      warnings,
      notes: prose.count > 0 ? [describe(prose, 'of other text came before the records')] : [],
    });
  }

  /** Returns what follows the last line end. */
  private async readWholeLines(): Promise<string> {
    let segment = this.queue.emptySegment();
    let filled = 0;
    for await (const chunk of this.source.chunks) {
      for (let at = 0; at < chunk.length;) {
        const piece = chunk.subarray(at, at + SEGMENT_BYTES - filled);
        // `fill` is a plain memcpy, while `copy` and `set` move bytes into shared memory one at a time.
        segment.text.fill(piece, filled, filled + piece.length);
        at += piece.length;
        filled += piece.length;
        if (filled < SEGMENT_BYTES) break;
        const length = wholeLineBytes(segment.text.subarray(0, filled), true);
        if (length === 0) {
          // One endless line: keep enough to show it and to reject it, and the bytes that may end it.
          segment.text.copyWithin(MAX_LINE_BYTES, filled - 2, filled);
          filled = MAX_LINE_BYTES + 2;
          continue;
        }
        const full = segment;
        segment = this.queue.emptySegment();
        filled = full.text.copy(segment.text, 0, length, filled);
        await this.queue.submit(full, length);
      }
    }
    const length = wholeLineBytes(segment.text.subarray(0, filled), false);
    const rest = segment.text.toString('utf8', length, Math.min(filled, length + MAX_LINE_BYTES));
    await this.queue.submit(segment, length);
    await this.queue.drain();
    return rest;
  }

  private async readLastLine(line: string): Promise<void> {
    if (line.trim() === '') return;
    const { isCut, isUsable } = judgeLastLine(line, this.latestEvents);
    const place = `line ${this.lines + 1}`;
    this.isCut = isCut;
    if (isCut) {
      this.warnings.push(`The trace is cut off in ${place}${isUsable ? '' : ', which is left out'}: ${quoted(line)}.`);
    } else if (!hasOptionalFields(line)) {
      this.warnings.push(`The trace has no line end after ${place}, so its last number may be cut short.`);
    }
    if (!isUsable) {
      this.lines++;
      return;
    }
    const segment = this.queue.emptySegment();
    await this.queue.submit(segment, segment.text.write(`${line}\n`));
    await this.queue.drain();
  }

  private consume(parsed: ParsedSegment, events: TraceEvents): void {
    this.skip(parsed.leading, this.eventCount + this.unreadable.count === 0 ? this.prose : this.unreadable);
    this.skip(parsed.unreadable, this.unreadable);
    this.lines += parsed.lines;
    if (events.count === 0) return;
    this.eventCount += events.count;
    this.latestEvents = events;
    this.hash.update(parsed.digest);
    this.sink.add(events, parsed.packed);
  }

  private skip({ count, line, text }: SkippedLines, total: SkippedLines): void {
    if (total.count === 0) Object.assign(total, { line: this.lines + line, text });
    total.count += count;
  }
}
