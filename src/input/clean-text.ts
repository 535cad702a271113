// Takes out of text what a terminal, an editor or a crash put in.
import { isAscii, isUtf8 } from 'node:buffer';
import { NEWLINE } from './chunks.js';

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

/** Bytes that need work are taken in slices, so that one odd line in a chunk costs little. */
const SLICE_BYTES = 1 << 16;
const CR = 0x0d;
const ESCAPE = 0x1b;
const CTRL_Z = 0x1a;

function isClean(bytes: Buffer): boolean {
  if (bytes.includes(CR) || bytes.includes(ESCAPE) || bytes.includes(0) || bytes[0] === CTRL_Z) return false;
  return isAscii(bytes) || (isUtf8(bytes) && !UNCLEAN_STARTS.some((start) => bytes.includes(start)));
}

/** Gives valid UTF-8 with LF line ends. Text that is clean already is not copied. */
export class TextCleaner {
  /** Whether padding had text on both sides. */
  hasGap = false;
  private last = '';
  private zeros = 0;
  /** An unfinished line, since a character or a colour code may lie across two chunks. */
  private tail = Buffer.alloc(0);

  /** `onUnclean` sees the bytes that need work, before it is done. */
  constructor(private readonly onUnclean: (bytes: Buffer) => void) {}

  async *clean(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      // The first line finishes the tail, and is all that must be copied for that.
      const start = this.tail.length > 0 ? chunk.indexOf(NEWLINE) + 1 : 0;
      if (start > 0) yield* this.take(chunk.subarray(0, start));
      const isAllClean = isClean(chunk.subarray(start, chunk.lastIndexOf(NEWLINE) + 1)) && chunk.includes(NEWLINE);
      const step = isAllClean ? chunk.length : SLICE_BYTES;
      for (let at = start; at < chunk.length; at += step) yield* this.take(chunk.subarray(at, at + step), isAllClean);
    }
    yield* this.cleaned(this.tail, false);
  }

  private take(part: Buffer, hasCleanLines = false): Buffer[] {
    const bytes = this.tail.length > 0 ? Buffer.concat([this.tail, part]) : part;
    const end = pieceEnd(bytes);
    this.tail = Buffer.from(bytes.subarray(end));
    return this.cleaned(bytes.subarray(0, end), hasCleanLines && bytes === part && bytes[end - 1] === NEWLINE);
  }

  private cleaned(piece: Buffer, isKnownClean: boolean): Buffer[] {
    if (piece.length === 0) return [];
    if (this.zeros === 0 && this.last !== '\r' && (isKnownClean || isClean(piece))) {
      this.last = String.fromCharCode(piece.at(-1)!);
      return [piece];
    }
    this.onUnclean(piece);
    const encoding = isAscii(piece) ? 'latin1' : 'utf8';
    const text = this.cleanedText(piece.toString(encoding), encoding === 'latin1');
    return text === '' ? [] : [Buffer.from(text, encoding)];
  }

  private cleanedText(piece: string, isAscii: boolean): string {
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
      this.hasGap ||= isPadding && last !== '';
      this.zeros = 0;
      last = words.slice(-1);
      return isWithinLine ? (isPadding ? '\n' : ' ') + words : words;
    });
  }
}

/** A piece ends after its last line end, or after padding. A long line is cut before its last character instead. */
function pieceEnd(bytes: Buffer): number {
  const { length } = bytes;
  if (bytes[length - 1] === 0) return length;
  const from = Math.max(0, length - SLICE_BYTES);
  for (let at = length - 1; at >= from; at--) {
    // A CR at either end may be a part of a longer line end.
    if (bytes[at] === NEWLINE || (bytes[at] === CR && at > 0 && at + 1 < length && bytes[at + 1] !== CR)) return at + 1;
  }
  const lastCharacter = bytes.findLastIndex((byte) => byte < 0x80 || byte >= 0xc0);
  return from === 0 ? 0 : Math.max(lastCharacter, length - 4);
}
