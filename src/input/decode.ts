// Turns bytes into text: by their byte-order mark, else by `--encoding`, else as UTF-8. It guesses nothing.
import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type Iconv from 'iconv-lite';
import { UserError } from '../base/user-error.js';
import { TextCleaner } from './clean-text.js';

/** Loaded when first needed, since nearly all input is UTF-8. */
const loadIconv = () => createRequire(import.meta.url)('iconv-lite') as typeof Iconv;

/** In hex. Of two that begin alike, the longer comes first. */
const MARKS = { efbbbf: 'utf-8', fffe0000: 'utf-32le', '0000feff': 'utf-32be', fffe: 'utf-16le', feff: 'utf-16be' };
const UTF8_NAME = /^utf-?8$/i;
/** UTF-16 and UTF-32 are wide: they spell ASCII with zeros between. */
const WIDE_NAME = /^(?:utf-?(?:16|32)|ucs)/i;
const NOT_FOR_TEXT = /^(?:base64|hex|utf-?7)/i;

/** What bytes that do not decode are read as. */
export const BAD_BYTE = '\ufffd';
export const NAME_THE_ENCODING =
  'Name its encoding, as in --encoding windows-1252 or --encoding gbk. With --encoding utf-8 it is read as it is.';
const SPLIT_IT = 'A file that mixes encodings must be split first.';
export const UNMARKED = `has UTF-16 or UTF-32 with no byte-order mark. Name it, as in --encoding utf-16le. ${SPLIT_IT}`;

// Wide text is valid UTF-8, and nearly any bytes are valid UTF-16, so a decoder does not fail on these mistakes.
export const WIDE_LINE = /(?:[ -~]\0{1,3}){8}(?:[\r\n]|$)/;
const NARROW_WORDS = /[a-z]{3}[ :][ -~]{12}/;
const SWAPPED_LINE_END = '\u0a00';

/** Not the odd bad byte, but a line that was pasted from a web page and saved in a Windows code page. */
const NO_BREAK_SPACES = /^(?:[\t -~]*\xa0){2}[\t -~\xa0]*$/m;

/** A few words around the first bad byte. */
export function quoteBadByte(text: string): string {
  const [words = ''] = /.{0,30}\ufffd.{0,30}/.exec(text.slice(Math.max(0, text.indexOf(BAD_BYTE) - 30))) ?? [];
  return `"${words.replace(/[\p{C}\s]+/gu, ' ').trim()}"`;
}

export const badLineProblem = (line: string) =>
  `has a line that does not decode, ${quoteBadByte(line)}. ${NAME_THE_ENCODING}`;

/** Decodes one stream, and keeps what did not decode. Only a reader can tell whether a bad byte matters. */
export class Decoding {
  /** Why findings may have gone unread, completing the sentence "It …". */
  problem: string | undefined;
  private firstBadByte: string | undefined;
  private readonly cleaner = new TextCleaner(this.inspect.bind(this));
  private readonly encoding: string;
  /** Null for UTF-8, which is passed on as it is. */
  private readonly iconv: typeof Iconv | null;

  constructor(
    private readonly start: Buffer,
    private readonly named?: string,
  ) {
    const hex = start.toString('hex', 0, 4);
    this.encoding = Object.entries(MARKS).find(([mark]) => hex.startsWith(mark))?.[1] ?? named ?? 'utf-8';
    this.iconv = UTF8_NAME.test(this.encoding) ? null : loadIconv();
    if (NOT_FOR_TEXT.test(this.encoding) || this.iconv?.encodingExists(this.encoding) === false) {
      const known = 'utf-8, utf-16le, windows-1252, cp850, gbk or shift_jis';
      throw new UserError(`"${named}" is no encoding that mdtool knows. Try --encoding with ${known}.`);
    }
  }

  /** The stream's first bytes, decoded and not cleaned. */
  get sample(): string {
    return this.iconv?.decode(this.start, this.encoding) ?? this.start.toString();
  }

  /** False if the user has accepted them by naming UTF-8. */
  get hasBadBytes(): boolean {
    return this.firstBadByte !== undefined && !UTF8_NAME.test(this.named ?? '');
  }

  /** Once the text has ended: what the user should know, each completing the sentence "It …". */
  get remarks(): string[] {
    const bad =
      `has bytes that are not ${this.encoding.toUpperCase()}, first in ${this.firstBadByte}. ` +
      'If it is in a code page, name that, as in --encoding gbk.';
    const gap =
      'has a run of zero bytes within its text, as a crash or a full disk leaves. Lines may be missing there.';
    return [...(this.firstBadByte === undefined ? [] : [bad]), ...(this.cleaner.hasGap ? [gap] : [])];
  }

  /** Gives clean UTF-8 with LF line ends. */
  read(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    return this.cleaner.clean(this.iconv ? this.toUtf8(chunks, this.iconv) : chunks);
  }

  private async *toUtf8(chunks: AsyncIterable<Buffer>, iconv: typeof Iconv): AsyncGenerator<Buffer> {
    const decoder = iconv.getDecoder(this.encoding);
    const isWide = WIDE_NAME.test(this.encoding);
    let half = '';
    for await (const chunk of chunks) {
      const text = half + decoder.write(chunk);
      // The decoder can stop between the halves of a surrogate pair.
      half = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : '';
      if (isWide && (text.includes(SWAPPED_LINE_END) || NARROW_WORDS.test(chunk.toString('latin1'))))
        this.problem ??= `has text that is not ${this.encoding.toUpperCase()}. Check --encoding. ${SPLIT_IT}`;
      if (!isWide && text.includes(BAD_BYTE)) this.firstBadByte ??= quoteBadByte(text);
      yield Buffer.from(text.slice(0, text.length - half.length));
    }
    // Padding or a cut can leave a part of a character at the end.
    yield Buffer.from(decoder.end()?.replace(/\ufffd$/, '') ?? '');
  }

  private inspect(bytes: Buffer): void {
    if (bytes.includes(0) && WIDE_LINE.test(bytes.toString('latin1'))) this.problem ??= UNMARKED;
    if (isUtf8(bytes)) return;
    this.firstBadByte ??= quoteBadByte(bytes.toString());
    const spaced = this.hasBadBytes && bytes.includes(0xa0) && NO_BREAK_SPACES.exec(bytes.toString('latin1'));
    if (spaced) this.problem ??= badLineProblem(spaced[0].replaceAll('\xa0', BAD_BYTE));
  }
}
