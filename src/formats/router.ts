// Sends each line of a text to the format that it belongs to. It knows the formats only by their interface.
import { setTimeout } from 'node:timers/promises';
import { BAD_BYTE, badLineProblem } from '../input/decode.js';
import type { TextInput } from '../input/text.js';
import { lossOf } from '../model/loss.js';
import { Captures } from './captures.js';
import {
  MAX_GAP_LINES,
  type BulkReader,
  type EmbeddedFormat,
  type FormatReader,
  type RecordReader,
  type RoutedText,
  type Wrapping,
} from './embedded-format.js';
import { UnusableInput, type CaptureSink, type ReadResult, type TextFormat } from './format.js';
import { AnchorSearch, recordAnchorsIn, type RecordAnchor } from './lines/anchors.js';
import { GREP_COLOR_ANCHOR, linesWithin, plainLine } from './lines/clean.js';
import { LogLines } from './lines/log-lines.js';
import {
  afterLineEnd,
  countNewlines,
  CR,
  LF,
  LineTally,
  MAX_WHOLE_LINE_BYTES,
  NO_MATCH,
  PieceSplitter,
  type Piece,
} from './lines/pieces.js';

/** How long a live pipe's lines may wait for a bulk reader. */
const LIVE_WAIT_MS = 100;
/** A sentence quotes a record or two. More are data behind a prefix that was not understood. */
const MIN_MENTIONS_TO_NOTE = 3;
/** Holds a dump's header under the widest prefixes. */
const RECALLED_BYTES = 4096;
const LINE_LIMIT = `${MAX_WHOLE_LINE_BYTES >> 20} MiB`;

function positionOf(byte: number, bytes: Buffer, from: number): number {
  const position = bytes.indexOf(byte, from);
  return position < 0 ? bytes.length : position;
}

/** Any text, in which these formats are looked for. */
export function textWith(formats: EmbeddedFormat[]): TextFormat {
  let search: AnchorSearch | undefined;
  return {
    recognize: () => true,
    read(input, sink) {
      search ??= new AnchorSearch([...formats.flatMap(({ logAnchors = [] }) => logAnchors), GREP_COLOR_ANCHOR]);
      return new Router(input, sink, formats, search).read();
    },
  };
}

/** Offers every line to the record readers at the start and near a record; elsewhere it skips to their anchors. */
class Router implements RoutedText {
  lines = 0;
  private readonly captures: Captures;
  private readonly readers: FormatReader[];
  private readonly recordReaders: RecordReader[];
  private readonly bulkReaders: BulkReader[];
  private readonly recordAnchors: RecordAnchor[];
  private readonly log: LogLines;
  /** The one that has the text at present. */
  private bulk: BulkReader | undefined;
  /** Lines with a record that was not read, since other words stand around it. */
  private readonly mentions = new LineTally();
  private linesSinceRecord = 0;
  private hasOverlongLine = false;
  /** A line that waits to see if the next goes on with it, and the lines that it is made of. */
  private held: { line: string; parts: Buffer[]; wrapping: Wrapping } | null = null;
  /** The end of what was skipped. */
  private skipped = Buffer.alloc(0);

  constructor(
    private readonly input: TextInput,
    private readonly sink: CaptureSink,
    formats: EmbeddedFormat[],
    search: AnchorSearch,
  ) {
    const captures = (this.captures = new Captures(input.name, sink, () => {
      this.log.interrupt();
    }));
    this.readers = formats.map((format) => format.open({ input, sink, captures, text: this }));
    this.recordReaders = this.readers.flatMap(({ records }) => records ?? []);
    this.bulkReaders = this.readers.flatMap(({ bulk }) => bulk ?? []);
    this.recordAnchors = formats.flatMap(({ recordAnchors = [] }) => recordAnchors);
    const listeners = this.readers.flatMap(({ log }) => log ?? []);
    this.log = new LogLines(listeners, search, captures, sink.onFinding !== undefined);
  }

  async read(): Promise<ReadResult> {
    this.input.allowReuse?.();
    try {
      const splitter = new PieceSplitter();
      for await (const chunk of this.chunksAndPauses()) {
        if (chunk === null) await this.bulk?.flush();
        else for (const piece of splitter.push(chunk)) await this.route(piece);
      }
      for (const piece of splitter.end()) await this.route(piece);
      this.releaseHeld();
      for (const bulk of this.bulkReaders) await bulk.finish();
      this.endRecords();
    } finally {
      for (const bulk of this.bulkReaders) bulk.close();
      this.log.close();
    }
    this.log.interrupt();
    for (const reader of this.readers) await reader.end?.();
    this.captures.deliverAll();
    this.explain(this.captures.isEmpty);
    return { lines: this.lines };
  }

  get hasText(): boolean {
    return this.log.hasText;
  }

  countTaken(lines: number): void {
    this.lines += lines;
    if (lines > 0) this.log.interrupt();
  }

  giveBack(lines: Buffer): void {
    this.readLines(lines, []);
    this.releaseHeld();
  }

  endRecords(): void {
    for (const reader of this.recordReaders) reader.endRecords?.();
  }

  /** Null when a bulk reader has held a live pipe's text long enough. */
  private async *chunksAndPauses(): AsyncGenerator<Buffer | null> {
    const chunks = this.input.chunks[Symbol.asyncIterator]();
    let pause: Promise<null> | undefined;
    try {
      for (let next = chunks.next(); ;) {
        const result = await (pause ? Promise.race([pause, next]) : next);
        if (result?.done) return;
        yield result && result.value;
        if (result) next = chunks.next();
        if (!result) pause = undefined;
        else if (this.input.isLive && this.bulk) pause ??= setTimeout(LIVE_WAIT_MS, null, { ref: false });
      }
    } finally {
      // A pipe that is being read would keep this waiting.
      chunks.return?.().catch(() => undefined);
    }
  }

  private async route({ bytes, kind }: Piece): Promise<void> {
    this.checkBadBytes(bytes);
    if (kind === 'lines') {
      if (this.bulk?.isIdle()) {
        await this.bulk.flush();
        this.bulk = undefined;
      }
      const start = this.bulk ? 0 : this.readLines(bytes, this.bulkReaders);
      if (start < bytes.length) await this.bulk?.push(bytes.subarray(start));
    } else if (kind === 'overlong-rest') {
      this.log.read(bytes);
    } else {
      await this.bulk?.flush();
      this.releaseHeld();
      if (kind === 'last') await this.readLastLine(bytes);
      else this.readOverlong(bytes);
    }
  }

  /** One bad byte in place of a space would hide a message or a record from its reader. */
  private checkBadBytes(bytes: Buffer): void {
    const { decoding } = this.input;
    if (!decoding?.hasBadBytes) return;
    const isRead = (line: string) =>
      this.log.recognize(line) !== undefined || this.recordReaders.some((reader) => reader.mentionsRecord(line));
    for (let at = 0; !decoding.problem && (at = bytes.indexOf(BAD_BYTE, at)) >= 0;) {
      const start = bytes.lastIndexOf(LF, at) + 1;
      const line = bytes.toString('utf8', start, (at = positionOf(LF, bytes, at)));
      if (isRead(line.replaceAll(BAD_BYTE, ' ')) && !isRead(line)) decoding.problem = badLineProblem(line);
    }
  }

  /** `bytes` are whole lines. Gives their length, or the position at which one of `bulkReaders` takes over. */
  private readLines(bytes: Buffer, bulkReaders: BulkReader[]): number {
    let nextLf = -1;
    let nextCr = -1;
    let anchors: number[] | undefined;
    let at = 0;
    while (at < bytes.length) {
      if (this.held?.wrapping.startsOwnLine(bytes, at)) this.releaseHeld();
      if (this.linesSinceRecord >= MAX_GAP_LINES && !this.held) {
        at = this.skipToAnchor(bytes, at, (anchors ??= recordAnchorsIn(bytes, this.recordAnchors)));
        if (at === bytes.length) break;
      }
      let end = this.held ? NO_MATCH : this.offerBytes(bytes, at);
      if (end !== NO_MATCH) {
        this.linesSinceRecord = 0;
        this.countTaken(1);
        at = afterLineEnd(bytes, end);
        continue;
      }
      if (nextLf < at) nextLf = positionOf(LF, bytes, at);
      if (nextCr < at) nextCr = positionOf(CR, bytes, at);
      end = Math.min(nextLf, nextCr);
      const line = plainLine(bytes.toString('utf8', at, end));
      const part = bytes.subarray(at, afterLineEnd(bytes, end));
      const joined = this.held && this.held.wrapping.join(this.held.line, line);
      if (this.held && joined !== null) {
        this.held.line = joined;
        this.held.parts.push(Buffer.from(part));
      } else {
        this.releaseHeld();
        const bulk = bulkReaders.find((reader) => reader.startsAt(line));
        if (bulk) {
          this.bulk = bulk;
          return at;
        }
        const wrapping = this.recordReaders.find((reader) => reader.wrapping?.mayBeWrapped(line))?.wrapping;
        if (wrapping) this.held = { line, parts: [Buffer.from(part)], wrapping };
        else this.offerLine(line, [part], false);
      }
      at += part.length;
    }
    return bytes.length;
  }

  private offerBytes(bytes: Buffer, start: number): number {
    for (const reader of this.recordReaders) {
      const end = reader.takeBytes?.(bytes, start) ?? NO_MATCH;
      if (end !== NO_MATCH) return end;
    }
    return NO_MATCH;
  }

  private releaseHeld(): void {
    const { held } = this;
    this.held = null;
    if (held) this.offerLine(held.line, held.parts, false);
  }

  /** `line` is the plain line that the lines in `parts` make. If it is nobody's record, they go to the log. */
  private offerLine(line: string, parts: Buffer[], isCut: boolean): void {
    if (this.recordReaders.some((reader) => reader.takeLine?.(line, this.lines + 1, isCut))) {
      this.linesSinceRecord = 0;
      this.countTaken(parts.length);
      return;
    }
    // One JSON string can hold many records.
    for (const text of linesWithin(line)) {
      if (this.recordReaders.some((reader) => reader.mentionsRecord(text))) this.mentions.add(this.lines + 1, text);
    }
    this.lines += parts.length;
    for (const part of parts) this.log.read(part);
    if (++this.linesSinceRecord === MAX_GAP_LINES) this.endRecords();
  }

  /** Passes lines to the log up to one that a record reader wants, and gives its position. */
  private skipToAnchor(bytes: Buffer, from: number, anchors: number[]): number {
    let start = from;
    let line = '';
    let reader: RecordReader | undefined;
    for (let at = from, anchor; !reader && (anchor = anchors.pop()) !== undefined;) {
      if (anchor < at) continue;
      start = Math.max(from, bytes.lastIndexOf(LF, anchor) + 1);
      at = positionOf(LF, bytes, anchor);
      line = plainLine(bytes.toString('utf8', start, at));
      reader = this.recordReaders.find((each) => each.linesToOffer(line) > 0);
    }
    const passed = bytes.subarray(from, reader ? start : bytes.length);
    this.lines += countNewlines(passed);
    this.log.read(passed);
    this.skipped = Buffer.concat([this.skipped, passed.subarray(-RECALLED_BYTES)]).subarray(-RECALLED_BYTES);
    if (!reader) return bytes.length;
    // A header has no anchor, so it is looked for once a record shows.
    reader.recall?.(this.skipped.toString().split('\n').slice(0, -1).map(plainLine));
    this.skipped = Buffer.alloc(0);
    this.linesSinceRecord = MAX_GAP_LINES - reader.linesToOffer(line);
    return start;
  }

  private async readLastLine(bytes: Buffer): Promise<void> {
    const line = plainLine(bytes.toString());
    if (line === '') return;
    for (const bulk of this.bulkReaders) if (await bulk.takeLastLine(line)) return;
    this.offerLine(line, [bytes], true);
  }

  private readOverlong(bytes: Buffer): void {
    const start = plainLine(bytes.toString('utf8', 0, 1024));
    this.hasOverlongLine = true;
    this.log.read(bytes);
    this.lines++;
    // Padding holds nothing.
    if (start === '') return;
    for (const reader of this.recordReaders)
      reader.skipOverlong(start, `(longer than ${LINE_LIMIT}) ${start}`, this.lines);
  }

  private explain(isEmpty: boolean): void {
    const { input, sink } = this;
    const explanations = this.readers.flatMap((reader) => reader.explain?.(isEmpty) ?? []);
    if (this.hasOverlongLine)
      sink.note(`A line longer than ${LINE_LIMIT} was read in pieces; a message across two is missed.`);
    const problems = explanations.flatMap((each) => each.problems ?? []);
    if (input.decoding?.problem) problems.push(input.decoding.problem);
    if (isEmpty && problems.length > 0) throw new UnusableInput(`${input.name} ${problems.join(' It also ')}`);
    for (const problem of problems) sink.loss(lossOf('unread-part', { detail: `That part ${problem}` }));
    for (const note of explanations.flatMap((each) => each.notes ?? [])) sink.note(note);
    if (this.mentions.count >= (isEmpty ? 1 : MIN_MENTIONS_TO_NOTE)) {
      const what = 'with something like a record of a heap dump or a trace among other text went unread';
      const detail = `${this.mentions.describe(what)} To have records read, put each on a line of its own.`;
      sink.loss(lossOf('unread-part', { count: this.mentions.count, detail }));
    }
  }
}
