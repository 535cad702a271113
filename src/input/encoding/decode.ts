// Turns bytes of any encoding into clean UTF-8.
import { isAscii } from 'node:buffer';
import { NEWLINE } from '../chunks.js';
import { CodePage } from './code-page.js';
import { EncodingSplitter } from './wide-text.js';

/* eslint-disable no-control-regex -- these are what is being removed */

/** Colours and cursor moves, window titles and links, and choices of character set. */
const ESCAPE_SEQUENCE = /\x1b(?:\[[0-?]{0,64}[ -/]?[@-~]|\][^\x07\x1b\r\n]{0,512}(?:\x07|\x1b\\)|[()][0-B]|[=>])/g;
/** Joiners stay between letters, where some scripts need them. The last two are a UTF-8 mark read in a code page. */
const INVISIBLE =
  /[\xad\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]|(?<![^\0-\xa0])[\u200c\u200d]+|[\u200c\u200d](?![^\0-\xa0])|ï»¿|∩╗┐/g;
const SPACE = /[\xa0\u2000-\u200a\u202f\u205f\u3000]/g;
/** Each pass through a Windows terminal adds a CR. A serial console puts its CR after the LF. */
const LINE_END = /\r{1,8}\n|\n\r(?![\r\n])|[\r\u2028\u2029]/g;
/** Ctrl-Z, with which `copy a+b` ends a file. */
const DOS_END = /(?<![^\n])\x1a/g;
/** Fewer zeros than this are separators, as in /proc/PID/cmdline. */
const PADDING_BYTES = 8;

/** How the characters above begin in UTF-8. */
const UNCLEAN_STARTS = ['c2a0', 'c2ad', 'e280', 'e281', 'e38080', 'efbbbf', 'c3afc2bb', 'e288a9'].map((hex) =>
  Buffer.from(hex, 'hex'),
);

/** Bytes that need work are taken in slices, so that a file that is only looked at costs little. */
const SLICE_BYTES = 1 << 16;
const CR = 0x0d;
const SPACE_BYTE = 0x20;
const COMMA = 0x2c;
const CTRL_Z = 0x1a;
const UTF8_MARK = Buffer.from('\ufeff');
const NOTHING = Buffer.alloc(0);

const hasUncleanAscii = (bytes: Buffer) => bytes.includes(0x0d) || bytes.includes(0x1b) || bytes.includes(0);
const hasUncleanUtf8 = (bytes: Buffer) => UNCLEAN_STARTS.some((start) => bytes.includes(start));

/** Takes out of text what a terminal, an editor or a crash put in. The text comes in pieces of whole lines. */
class TextCleaner {
  /** Runs of zeros that had text after them. */
  zeroRuns = 0;
  /** Whether padding had text on both sides. */
  hasGap = false;
  private last = '';
  private zeros = 0;

  /** Whether the next piece, if it has nothing to clean, may skip the cleaner. */
  get isIdle(): boolean {
    return this.zeros === 0 && this.last !== '\r';
  }

  /** Notes the last byte of a piece that skipped the cleaner. */
  passed(lastByte: number): void {
    this.last = String.fromCharCode(lastByte);
  }

  clean(piece: string, isAscii: boolean): string {
    let text = piece.includes('\x1b') ? piece.replace(ESCAPE_SEQUENCE, '') : piece;
    if (!isAscii) text = text.replace(INVISIBLE, '').replace(SPACE, ' ');
    if (this.zeros > 0 || text.includes('\0')) text = this.withoutZeros(text);
    const { last } = this;
    this.last = text.at(-1) ?? last;
    if (last === '\r') text = text.replace(/^\r{0,8}\n/, '');
    else if (last === '\n') text = text.replace(/^\r(?![\r\n]|$)/, '');
    text = text.replace(LINE_END, '\n');
    return text.includes('\x1a') ? text.replace(DOS_END, '') : text;
  }

  /** Zeros within a line never join its halves, which could make one number of two. */
  private withoutZeros(text: string): string {
    let { last } = this;
    return text.replace(/(\0*)([^\0]*)/g, (_, zeros: string, words: string) => {
      this.zeros += zeros.length;
      if (words === '') return '';
      const isPadding = this.zeros >= PADDING_BYTES;
      const isWithinLine = this.zeros > 0 && /[^\r\n]/.test(last) && /^[^\r\n]/.test(words);
      this.zeroRuns += Number(this.zeros > 0);
      this.hasGap ||= isPadding && last !== '';
      this.zeros = 0;
      last = words.slice(-1);
      return isWithinLine ? (isPadding ? '\n' : ' ') + words : words;
    });
  }
}

/** Turns text as people save it into clean UTF-8 with LF line ends. Text that is clean already is not copied. */
export class TextDecoding {
  readonly cleaner = new TextCleaner();
  private readonly splitter = new EncodingSplitter();
  private readonly codePage: CodePage;
  /** An unfinished line, of one kind or the other. A character or a colour code may lie across two chunks. */
  private narrowTail: Buffer = NOTHING;
  private wideTail = '';
  private isMarked = false;

  constructor(encoding?: string) {
    this.codePage = new CodePage(encoding);
  }

  /** A part of the first line whose encoding was a guess. */
  get guessedSample(): string | undefined {
    return this.codePage.guessedSample;
  }

  /** Once the text has ended: what the user should know, each completing the sentence "It …". */
  get doubts(): string[] {
    const { guessedSample } = this;
    const guess =
      `has bytes that are not UTF-8, first in "${guessedSample}". They were read as Windows-1252; totals are not ` +
      'affected. If names look wrong, give the code page, as in --encoding gbk.';
    const gap =
      'has a run of zero bytes within its text, as a crash or a full disk leaves. Lines may be missing there.';
    return [...(guessedSample === undefined ? [] : [guess]), ...(this.cleaner.hasGap ? [gap] : [])];
  }

  async *decode(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      for (const piece of this.piecesOf(chunk)) if (piece.length > 0) yield piece;
    }
    for (const piece of [...this.parts(NOTHING, true), this.narrow(NOTHING, true), this.wide('', true)]) {
      if (piece.length > 0) yield piece;
    }
  }

  private *piecesOf(chunk: Buffer): Generator<Buffer> {
    // The first line finishes whatever the last chunk left open, and the last is left open in turn.
    const start = chunk.indexOf(NEWLINE) + 1;
    const end = chunk.lastIndexOf(NEWLINE) + 1;
    const lines = chunk.subarray(start, end);
    if (lines.length === 0 || !this.isClean(lines)) {
      yield* this.sliced(chunk);
      return;
    }
    yield* this.sliced(chunk.subarray(0, start));
    yield* this.splitter.isIdle && this.cleaner.isIdle && this.wideTail === '' ? [lines] : this.sliced(lines);
    yield* this.sliced(chunk.subarray(end));
  }

  private isClean(bytes: Buffer): boolean {
    if (hasUncleanAscii(bytes)) return false;
    return isAscii(bytes) || (this.codePage.keeps(bytes) && !hasUncleanUtf8(bytes));
  }

  private *sliced(bytes: Buffer): Generator<Buffer> {
    for (let at = 0; at < bytes.length; at += SLICE_BYTES)
      yield* this.parts(bytes.subarray(at, at + SLICE_BYTES), false);
  }

  private *parts(bytes: Buffer, isLast: boolean): Generator<Buffer> {
    for (const part of this.splitter.split(bytes, isLast)) {
      if (part.length === 0) continue;
      if (typeof part === 'string') yield* [this.narrow(NOTHING, true), this.wide(part, false)];
      else yield* [this.wide('', true), this.narrow(part, false)];
    }
  }

  private wide(part: string, isLast: boolean): Buffer {
    const text = this.wideTail + part;
    const end = isLast ? text.length : pieceEnd(text.length, (at) => text.charCodeAt(at));
    this.wideTail = text.slice(end);
    return end === 0 ? NOTHING : Buffer.from(this.cleaner.clean(text.slice(0, end), false));
  }

  private narrow(part: Buffer, isLast: boolean): Buffer {
    const bytes = this.narrowTail.length > 0 ? Buffer.concat([this.narrowTail, part]) : part;
    const end = isLast ? bytes.length : pieceEnd(bytes.length, (at) => bytes[at]!);
    const piece = bytes.subarray(0, end);
    this.narrowTail = Buffer.from(bytes.subarray(end));
    if (end === 0) return NOTHING;
    if (this.cleaner.isIdle && this.isClean(piece) && piece[0] !== CTRL_Z) {
      this.cleaner.passed(piece[end - 1]!);
      return piece;
    }
    if (isAscii(piece)) return Buffer.from(this.cleaner.clean(piece.toString('latin1'), true), 'latin1');
    this.isMarked ||= piece.subarray(0, UTF8_MARK.length).equals(UTF8_MARK);
    return Buffer.from(this.cleaner.clean(this.codePage.decode(piece, this.isMarked), false));
  }
}

/** A piece ends after its last line end. A long line is cut instead, if possible between two characters. */
function pieceEnd(length: number, unitAt: (index: number) => number): number {
  const from = Math.max(0, length - SLICE_BYTES);
  let afterWord = 0;
  for (let at = length - 1; at >= from; at--) {
    const unit = unitAt(at);
    // A CR at the very end may be the start of a longer line end.
    if (unit === NEWLINE || (unit === CR && at + 1 < length && unitAt(at + 1) !== CR)) return at + 1;
    if (unit === 0 && at === length - 1) return length;
    if (unit === SPACE_BYTE || unit === COMMA) afterWord ||= at + 1;
  }
  return from === 0 ? 0 : afterWord || length;
}
