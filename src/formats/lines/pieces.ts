// Cuts a text into pieces of whole lines, and counts the lines that could not be used.
import { lossOf, type Loss, type LossKind } from '../../model/loss.js';

export const LF = 0x0a;
export const CR = 0x0d;
/** What a reader of bytes gives in place of a position. */
export const NO_MATCH = -1;

/** Far more than the longest `bt_info` line. */
export const MAX_WHOLE_LINE_BYTES = 8 << 20;
const STEP_BYTES = 1 << 20;

export interface Piece {
  bytes: Buffer;
  /** `lines` are whole. `last` is a line that the input stops in. An overlong line comes in pieces. */
  kind: 'lines' | 'last' | 'overlong-start' | 'overlong-rest';
}

/** The position after the line end at `end`: an LF, a CR, or the CRs and the LF that Windows shells leave. */
export function afterLineEnd(bytes: Uint8Array, end: number, length = bytes.length): number {
  let at = end;
  while (at < length && at < end + 3 && bytes[at] === CR) at++;
  return at < length && bytes[at] === LF ? at + 1 : end + 1;
}

/** How many bytes of `text` are whole lines. A CR among the last bytes may be a part of a longer line end. */
export function wholeLineBytes(text: Buffer): number {
  const afterLineFeed = text.lastIndexOf(LF) + 1;
  return afterLineFeed || text.subarray(0, -3).lastIndexOf(CR) + 1;
}

/** Regroups chunks into pieces of whole lines. Only a line that straddles two chunks is copied. */
export class PieceSplitter {
  private held: Buffer[] = [];
  private heldBytes = 0;
  private isOverlong = false;

  *push(chunk: Buffer): Generator<Piece> {
    for (let at = 0; at < chunk.length; at += STEP_BYTES) yield* this.split(chunk.subarray(at, at + STEP_BYTES));
  }

  *end(): Generator<Piece> {
    const rest = this.release();
    const end = rest.lastIndexOf(CR) + 1;
    if (end > 0) yield { bytes: rest.subarray(0, end), kind: 'lines' };
    if (end < rest.length) yield { bytes: rest.subarray(end), kind: 'last' };
  }

  private *split(chunk: Buffer): Generator<Piece> {
    const end = wholeLineBytes(chunk);
    let start = 0;
    if (this.isOverlong || (end > 0 && this.heldBytes > 0)) {
      start = chunk.indexOf(LF) + 1 || end || chunk.length;
      if (this.isOverlong) yield { bytes: chunk.subarray(0, start), kind: 'overlong-rest' };
      else yield { bytes: Buffer.concat([this.release(), chunk.subarray(0, start)]), kind: 'lines' };
      if (end === 0) return;
      this.isOverlong = false;
    }
    if (start < end) yield { bytes: chunk.subarray(start, end), kind: 'lines' };
    if (end < chunk.length) this.held.push(Buffer.from(chunk.subarray(end)));
    this.heldBytes += chunk.length - end;
    if (this.heldBytes > MAX_WHOLE_LINE_BYTES) {
      this.isOverlong = true;
      yield { bytes: this.release(), kind: 'overlong-start' };
    }
  }

  private release(): Buffer {
    this.heldBytes = 0;
    return Buffer.concat(this.held.splice(0));
  }
}

const SHOWN_CHARS = 120;

/** Lines of one kind: how many, and the first of them. */
export class LineTally {
  count = 0;
  private firstNumber = 0;
  private firstText = '';

  add(lineNumber: number, text: string, count = 1): void {
    if (this.count === 0 || lineNumber < this.firstNumber) {
      this.firstNumber = lineNumber;
      this.firstText = text.length > SHOWN_CHARS ? `${text.slice(0, SHOWN_CHARS)}…` : text;
    }
    this.count += count;
  }

  /** Moves all of `other` into this. */
  take(other: LineTally): void {
    if (other.count > 0) this.add(other.firstNumber, other.firstText, other.count);
    other.count = 0;
  }

  /** None where there are no such lines. */
  losses(kind: LossKind): Loss[] {
    return this.count === 0 ? [] : [lossOf(kind, { count: this.count, at: this.firstNumber, detail: this.firstText })];
  }

  /** `what` is said of the lines, as in "could not be read". */
  describe(what: string): string {
    const first = `line ${this.firstNumber}${this.firstText && `: ${JSON.stringify(this.firstText)}`}`;
    return this.count === 1 ? `1 line ${what}, ${first}.` : `${this.count} lines ${what}; the first is ${first}.`;
  }
}

export function countNewlines(bytes: Buffer): number {
  let count = 0;
  for (let at = -1; (at = bytes.indexOf(LF, at + 1)) >= 0;) count++;
  return count;
}
