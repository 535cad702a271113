import { countNewlines } from '../input/chunks.js';
import { afterLineEnd, CR, LF } from './blocks.js';
import { plainLine } from './decoration.js';
import { ExactLines, startsExactly } from './heapdump/exact-lines.js';
import { mentionsDump, mentionsDumpRecord } from './heapdump/line-shapes.js';
import type { HeapDumpParser } from './heapdump/parser.js';
import { NO_MATCH } from './heapdump/record-bytes.js';
import { mayBeWrapped, unwrapped } from './heapdump/wrapped-line.js';
import { landmarksIn } from './landmarks.js';
import { LineTally } from './line-tally.js';
import { linesWithin } from './log/decoration.js';
import type { LogReader } from './log/log-reader.js';
import { mentionsRecord, startsTrace } from './trace/tolerant-record.js';

/** After so many lines of other text, a dump or a trace has ended. */
export const MAX_GAP_LINES = 1000;
/** Holds a dump's header under the widest prefixes. */
const RECALLED_BYTES = 4096;

function positionOf(byte: number, bytes: Buffer, from: number): number {
  const position = bytes.indexOf(byte, from);
  return position < 0 ? bytes.length : position;
}

/**
 * Gives each line to the dump parser or else to the log. It reads every line at the start and near a dump;
 * elsewhere it only skims for landmarks.
 */
export class TextRouter {
  lines = 0;
  /** Lines with a record that was not read, since other words stand around it. */
  readonly mentions = new LineTally();
  private readonly exact = new ExactLines();
  private otherLines = 0;
  /** A line that waits to see if the next goes on with it, and the lines that it is made of. */
  private held: { line: string; parts: Buffer[] } | null = null;
  /** The end of what was skimmed. */
  private skimmed = Buffer.alloc(0);

  constructor(
    private readonly dumps: HeapDumpParser,
    private readonly log: LogReader,
  ) {}

  /** Whether anything but white space, dumps and traces has been read. */
  get hasText(): boolean {
    return this.log.hasText;
  }

  /** `bytes` are whole lines. Gives their length or, with `stopsAtTrace`, the position at which a trace begins. */
  read(bytes: Buffer, stopsAtTrace: boolean): number {
    let nextLf = -1;
    let nextCr = -1;
    let landmarks: number[] | undefined;
    let at = 0;
    while (at < bytes.length) {
      if (this.held && startsExactly(bytes, at)) this.settle();
      if (this.otherLines >= MAX_GAP_LINES && !this.held) {
        at = this.skim(bytes, at, (landmarks ??= landmarksIn(bytes)));
        if (at === bytes.length) break;
      }
      const dump = this.held ? null : this.dumps.dumpTakingRecords;
      let end = dump ? this.exact.read(dump, bytes, at) : NO_MATCH;
      if (end !== NO_MATCH) {
        this.otherLines = 0;
        this.skip(1);
        at = afterLineEnd(bytes, end);
        continue;
      }
      if (nextLf < at) nextLf = positionOf(LF, bytes, at);
      if (nextCr < at) nextCr = positionOf(CR, bytes, at);
      end = Math.min(nextLf, nextCr);
      const line = plainLine(bytes.toString('utf8', at, end));
      const next = afterLineEnd(bytes, end);
      const joined = this.held && unwrapped(this.held.line, line);
      if (this.held && joined !== null) {
        this.held.line = joined;
        this.held.parts.push(Buffer.from(bytes.subarray(at, next)));
      } else {
        this.settle();
        if (stopsAtTrace && startsTrace(line)) return at;
        if (mayBeWrapped(line)) this.held = { line, parts: [Buffer.from(bytes.subarray(at, next))] };
        else this.readLine(line, [bytes.subarray(at, next)], false);
      }
      at = next;
    }
    return bytes.length;
  }

  /** Reads the line that is held back, if any. */
  settle(): void {
    const { held } = this;
    this.held = null;
    if (held) this.readLine(held.line, held.parts, false);
  }

  /** `line` is the plain line that the lines in `parts` make. `isCut`: the input stops before its end. */
  readLine(line: string, parts: Buffer[], isCut: boolean): void {
    const within = this.isEscapedEntry(line) ? linesWithin(line).map(plainLine) : [line];
    if (within.filter((text) => this.dumps.line(text, this.lines + 1, isCut)).length > 0) {
      this.otherLines = 0;
      this.skip(parts.length);
      return;
    }
    // One JSON string can hold many records.
    for (const text of linesWithin(line)) {
      if (mentionsDumpRecord(text) || mentionsRecord(text)) this.mentions.add(this.lines + 1, text);
    }
    this.lines += parts.length;
    for (const part of parts) this.log.read(part);
    if (++this.otherLines === MAX_GAP_LINES) this.dumps.end();
  }

  /** `-v long -v printable` writes an entry's line ends as `\n`. So does JSON, which must reach the log reader whole. */
  private isEscapedEntry(line: string): boolean {
    return line.includes('\\n') && !/" ?: ?"/.test(line) && (this.dumps.isOpen || mentionsDump(line));
  }

  /** Counts lines that are not for the log. */
  skip(lines: number): void {
    this.lines += lines;
    if (lines > 0) this.log.interrupt();
  }

  /** Passes lines to the log up to one that is worth a look, and gives its position. */
  private skim(bytes: Buffer, from: number, landmarks: number[]): number {
    let start = bytes.length;
    let isDump = false;
    for (let at = from, landmark; (landmark = landmarks.pop()) !== undefined;) {
      if (landmark < at) continue;
      const lineStart = Math.max(from, bytes.lastIndexOf(LF, landmark) + 1);
      at = positionOf(LF, bytes, landmark);
      const line = plainLine(bytes.toString('utf8', lineStart, at));
      isDump = mentionsDump(line);
      if (isDump || mentionsRecord(line)) {
        start = lineStart;
        break;
      }
    }
    const passed = bytes.subarray(from, start);
    this.lines += countNewlines(passed);
    this.log.read(passed);
    this.skimmed = Buffer.concat([this.skimmed, passed.subarray(-RECALLED_BYTES)]).subarray(-RECALLED_BYTES);
    if (start < bytes.length) this.wake(isDump);
    return start;
  }

  /** A header has no landmark, so it is looked for once a record shows. */
  private wake(isDump: boolean): void {
    if (isDump) {
      const lines = this.skimmed.toString().split('\n').slice(0, -1);
      this.dumps.recall(lines.map(plainLine));
    }
    this.skimmed = Buffer.alloc(0);
    // A dump's header can go on for some lines before one of them is certain.
    this.otherLines = MAX_GAP_LINES - (isDump ? 16 : 1);
  }
}
