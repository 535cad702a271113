import { lossOf, type Loss, type LossKind } from '../model/loss.js';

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
