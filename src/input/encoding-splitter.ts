import { decodeWide, EVIDENCE_BYTES, findWideEnd, findWideStart, looksNarrow, type WideEncoding } from './wide-text.js';

/** The longest sign of wide text, which may lie across two chunks. */
const SIGN_BYTES = 16;
const NOTHING = Buffer.alloc(0);

/**
 * Parts a file into narrow text, which stays bytes, and wide text, which is decoded. One file can hold both:
 * PowerShell's `>>` appends UTF-16 to anything, and `cat` joins whatever it is given.
 */
export class EncodingSplitter {
  private held: Buffer = NOTHING;
  private wide: WideEncoding | undefined;
  private isFileStart = true;

  /** Whether all that came is passed on, and was narrow. Whole lines of ASCII may then go around the splitter. */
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
