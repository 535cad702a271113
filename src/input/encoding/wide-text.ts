// UTF-16 and UTF-32, which can begin anywhere in a file.
import { isUtf8 } from 'node:buffer';

/** UTF-16 or UTF-32. All else is narrow: UTF-8 or a code page, in which ASCII is itself. */
export interface WideEncoding {
  unitBytes: 2 | 4;
  isBigEndian: boolean;
  /** Its byte-order mark. Here and below, a string holds one byte in each character. */
  mark: string;
}

const UTF16LE: WideEncoding = { unitBytes: 2, isBigEndian: false, mark: '\xff\xfe' };
const UTF16BE: WideEncoding = { unitBytes: 2, isBigEndian: true, mark: '\xfe\xff' };
const UTF32LE: WideEncoding = { unitBytes: 4, isBigEndian: false, mark: '\xff\xfe\0\0' };
const UTF32BE: WideEncoding = { unitBytes: 4, isBigEndian: true, mark: '\0\0\xfe\xff' };

/** How many bytes are looked at to tell encodings apart. */
const EVIDENCE_BYTES = 1024;
/** The longest sign of wide text, which may lie across two chunks. */
const SIGN_BYTES = 16;
const NOTHING = Buffer.alloc(0);

/* eslint-disable no-control-regex -- encodings are told apart by their zeros and control bytes */
/** Captures are nearly all ASCII, which wide text spells with zeros between. A mark at a line's start also counts. */
const WIDE_SIGN =
  /(?<![^\n\0])(?:\xff\xfe|\xfe\xff)|[\t-\r -~](?:\0[\t-\r -~]){3}|[\t-\r -~](?:\0\0\0[\t-\r -~]){3}|\r\0\n\0|\0\r\0\n/;
const MARK = /\xff\xfe\0\0|\0\0\xfe\xff|\xff\xfe|\xfe\xff/;
const CONTROL = /[\0-\x08\x0e-\x1a\x1c-\x1f]/;
/** Both bytes of a kana are printable, and one of them is the digit 0. */
const KANA = /(?:[A-~]0){3,}/g;
const WHOLE_NARROW_LINES = /^(?:[^]*[\r -~]{3}\n(?:\xff\xfe|\xfe\xff)?.?|[^]*\n(?:\xff\xfe.?|\xfe\xff))$/;
/* eslint-enable no-control-regex */

/** Whether bytes with no zero among them are narrow text, rather than UTF-16 in a script such as Chinese. */
function looksNarrow(run: string): boolean {
  if (run.length >= EVIDENCE_BYTES || /[ -~]{16}/.test(run.replace(KANA, '\0'))) return true;
  if (!WHOLE_NARROW_LINES.test(run) || CONTROL.test(run)) return false;
  const lines = run.slice(0, run.lastIndexOf('\n'));
  return /[ -~]{6}/.test(lines) || isUtf8(Buffer.from(lines, 'latin1'));
}

export interface WideStart {
  at: number;
  encoding: WideEncoding;
}

/** Where wide text first begins in narrow text. `isFileStart`: nothing has come before these bytes. */
export function findWideStart(bytes: string, isFileStart: boolean): WideStart | undefined {
  const sign = WIDE_SIGN.exec(bytes);
  if (!sign) return undefined;
  const before = bytes.slice(0, sign.index);
  const lineStart = Math.max(before.lastIndexOf('\n') + 1, afterPadding(before));

  const markFrom = Math.max(0, lineStart - 2);
  const mark = MARK.exec(bytes.slice(markFrom, sign.index + 4));
  const marked = mark && [UTF32LE, UTF32BE, UTF16LE, UTF16BE].find((encoding) => encoding.mark === mark[0]);
  if (marked) return { at: markFrom + mark.index, encoding: marked };

  // Both byte orders spell ASCII alike, one byte apart. Only the place where the text begins tells them apart.
  const firstAscii = sign.index + Number(sign[0].startsWith('\0'));
  const unitBytes = sign[0].includes('\0\0') ? 4 : 2;
  const [little, big] = unitBytes === 2 ? [UTF16LE, UTF16BE] : [UTF32LE, UTF32BE];
  const startingAt = (at: number) => ({ at, encoding: (firstAscii - at) % unitBytes === 0 ? little : big });
  if (isFileStart && !before.split(/\n?\0/).some(looksNarrow)) return startingAt(0);
  // A narrow line's end, and the zeros before the first letter of big-endian text, look like little-endian text.
  if (bytes[firstAscii] === '\n' && bytes[firstAscii - 1] !== '\0') return { at: firstAscii + 1, encoding: big };
  const lead = bytes.slice(lineStart, firstAscii);
  if (/^[\t -~]*$/.test(lead) || lead.split('\0').some(looksNarrow)) return startingAt(firstAscii);
  return startingAt(lineStart);
}

function afterPadding(bytes: string): number {
  const at = bytes.lastIndexOf('\0\0\0\0');
  return at < 0 ? 0 : at + 4;
}

export interface WideEnd {
  /** This many bytes are whole characters of the encoding. */
  length: number;
  /** Whether what follows them is something else, rather than not yet known. */
  isOver: boolean;
}

/** How far wide text goes on. It ends at padding, at narrow text, and at text in another wide encoding. */
function findWideEnd(bytes: Buffer, encoding: WideEncoding, isLast: boolean): WideEnd {
  const { unitBytes, isBigEndian } = encoding;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let at = 0;
  if (unitBytes === 4) {
    for (; at + 4 <= bytes.length; at += 4) {
      const unit = view.getUint32(at, !isBigEndian);
      if (unit === 0 || unit > 0x10ffff) return { length: at, isOver: true };
    }
    return { length: at, isOver: false };
  }
  while (at + 2 <= bytes.length) {
    const unit = view.getUint16(at, !isBigEndian);
    if (unit === 0) return { length: at, isOver: true };
    if (unit < 0x100) {
      at += 2;
      continue;
    }
    // A run of characters beyond Latin-1 is judged as a whole, by its bytes up to the next zero.
    const ahead = bytes.subarray(at, at + EVIDENCE_BYTES);
    const zeroAt = ahead.indexOf(0);
    const runBytes = zeroAt < 0 ? ahead.length : zeroAt;
    const run = ahead.toString('latin1', 0, runBytes);
    const following = bytes.toString('latin1', at + runBytes, at + runBytes + 8);
    const isKnown = isLast || following.length === 8;
    const endsWideLine = !isBigEndian && runBytes % 2 === 1 && run.endsWith('\n') && !run.endsWith('\r\n');
    if (looksNarrow(endsWideLine ? run.slice(0, -1) : run) && (isKnown || runBytes > 16))
      return { length: at, isOver: true };
    if (!isKnown) break;
    if (startsOtherText(run, following, encoding)) return { length: at, isOver: true };
    at += Math.max(2, runBytes & ~1);
  }
  return { length: at, isOver: false };
}

function startsOtherText(run: string, following: string, { isBigEndian, mark }: WideEncoding): boolean {
  const text = run + following;
  if (text.startsWith((isBigEndian ? UTF16LE : UTF16BE).mark) || text.startsWith(UTF32LE.mark)) return true;
  if (run.startsWith('\xef\xbb\xbf') || run.indexOf(mark) % 2 === 1) return true;
  // ASCII in the wrong half of each unit: the byte order has changed, or a byte was lost.
  return (isBigEndian ? /^(?:[\t-\r -~]\0){4}/ : /^(?:\0[\t-\r -~]){4}/).test(text);
}

/** `bytes` are whole units. */
function decodeWide(bytes: Buffer, { unitBytes, isBigEndian }: WideEncoding): string {
  if (unitBytes === 2) return (isBigEndian ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
  let text = '';
  for (let at = 0; at < bytes.length; at += 4) {
    text += String.fromCodePoint(isBigEndian ? bytes.readUInt32BE(at) : bytes.readUInt32LE(at));
  }
  return text;
}

/**
 * Splits a file into narrow text, which stays bytes, and wide text, which is decoded. One file can hold both:
 * PowerShell's `>>` appends UTF-16 to anything, and `cat` joins whatever it is given.
 */
export class EncodingSplitter {
  private held: Buffer = NOTHING;
  private wide: WideEncoding | undefined;
  private isFileStart = true;

  /** Whether all that came is passed on, and was narrow. Whole lines of ASCII may then skip the splitter. */
  get isIdle(): boolean {
    return !this.isFileStart && !this.wide && this.held.length === 0;
  }

  *split(chunk: Buffer, isLast: boolean): Generator<Buffer | string> {
    let rest = this.held.length > 0 ? Buffer.concat([this.held, chunk]) : chunk;
    const take = (length: number) => {
      const taken = rest.subarray(0, length);
      rest = rest.subarray(length);
      if (length > 0) this.isFileStart = false;
      return taken;
    };
    // Bytes that only looked like the start of wide text must not be tried as such again.
    let hasJustBegun = false;
    for (;;) {
      if (this.wide) {
        const { length, isOver } = findWideEnd(rest, this.wide, isLast);
        if (length > 0) yield decodeWide(take(length), this.wide);
        else if (isOver && hasJustBegun) yield take(1);
        if (!isOver) break;
        this.wide = undefined;
      }
      const mayHoldWide = rest.includes(0) || rest.includes(0xfe);
      const start = mayHoldWide ? findWideStart(rest.toString('latin1'), this.isFileStart) : undefined;
      if (!start || (!isLast && rest.length - start.at < 4)) {
        yield take(isLast ? rest.length : this.surelyNarrow(rest));
        break;
      }
      yield take(start.at);
      this.wide = start.encoding;
      hasJustBegun = !rest.toString('latin1', 0, 4).startsWith(this.wide.mark);
      if (!hasJustBegun) take(this.wide.mark.length);
    }
    // What is left at the very end is a part of a wide character.
    this.held = Buffer.from(rest);
  }

  /** An unfinished line is held back, since it may turn out to be the start of wide text. */
  private surelyNarrow(bytes: Buffer): number {
    const tailStart = Math.max(0, bytes.length - EVIDENCE_BYTES);
    const tail = bytes.toString('latin1', tailStart);
    const lines = tail.slice(0, tail.lastIndexOf('\n') + 1);
    if (this.isFileStart && tailStart === 0 && (tail.includes('\0') || !looksNarrow(lines))) return 0;
    const settled = /[\0\xfe]/.test(tail.slice(-SIGN_BYTES)) ? tail.slice(0, -2 * SIGN_BYTES) : tail;
    const length = tailStart + settled.lastIndexOf('\n') + 1;
    // Within padding or a long line, units stay aligned.
    return length > tailStart ? length : length & ~3;
  }
}
