/* eslint-disable no-control-regex -- these are what is being removed */

/** Colours and cursor moves, window titles and links, and choices of character set. */
const ESCAPE_SEQUENCE = /\x1b(?:\[[0-?]{0,64}[ -/]?[@-~]|\][^\x07\x1b\r\n]{0,512}(?:\x07|\x1b\\)|[()][0-B]|[=>])/g;
/** Joiners are a part of spelling between the letters of some scripts. Last, a mark that was read in a code page. */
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

export const hasUncleanAscii = (bytes: Buffer) => bytes.includes(0x0d) || bytes.includes(0x1b) || bytes.includes(0);
export const hasUncleanUtf8 = (bytes: Buffer) => UNCLEAN_STARTS.some((start) => bytes.includes(start));

/** Takes out of text what a terminal, an editor or a crash put in. The text comes in pieces of whole lines. */
export class TextCleaner {
  /** Runs of zeros that had text after them. */
  zeroRuns = 0;
  /** Whether padding had text on both sides. */
  hasGap = false;
  private last = '';
  private zeros = 0;

  /** Whether the next piece, if it has nothing to clean, may go around the cleaner. */
  get isIdle(): boolean {
    return this.zeros === 0 && this.last !== '\r';
  }

  /** Tells of a piece that went around. */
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
