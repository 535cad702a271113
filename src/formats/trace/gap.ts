import { isBoundary, isDroppedMark, isFiller, isLogLine, isSeparator, plainLine } from '../decoration.js';
import { LineTally } from '../line-tally.js';
import { isDebris, startsTrace } from './tolerant-record.js';

/** What lies beyond makes no difference: so much text ends a trace. */
const MAX_READ_BYTES = 1 << 18;
const RULE_OR_COMMENT = /^\W*(?:[-=*_#]{3}|# |\/\/ )/;

/** The text since a trace's latest record. */
export class Gap {
  lines = 0;
  /** Damaged records that follow the latest one directly, and those that end the gap. */
  readonly debrisBefore = new LineTally();
  readonly debrisAfter = new LineTally();
  /** Text that is neither a record nor a log's. */
  readonly other = new LineTally();
  hasSeparator = false;
  /** A separator, or a line that ends in a colon. */
  hasBoundary = false;
  /** It could stand between two traces, but does not say so. */
  setsApart = false;
  hasLogLines = false;
  private readBytes = 0;

  get hasText(): boolean {
    return this.other.count > 0 || this.hasLogLines;
  }

  /** `bytes` are whole lines. */
  add(bytes: Buffer, firstLine: number): void {
    const text = bytes.toString('utf8', 0, Math.max(0, MAX_READ_BYTES - this.readBytes));
    this.readBytes += bytes.length;
    for (const [index, raw] of text.split(/\r{0,3}\n|\r/).entries()) {
      const line = plainLine(raw);
      if (!isFiller(line)) this.addLine(line, firstLine + index);
    }
  }

  private addLine(line: string, lineNumber: number): void {
    if (this.hasText ? startsTrace(line) : isDebris(line))
      (this.other.count > 0 ? this.debrisAfter : this.debrisBefore).add(lineNumber, line);
    else if (isDroppedMark(line)) this.other.add(lineNumber, line);
    else if (isLogLine(line)) this.hasLogLines = true;
    else {
      this.other.take(this.debrisAfter);
      this.other.add(lineNumber, line);
      this.hasSeparator ||= isSeparator(line);
      this.hasBoundary ||= isBoundary(line);
      this.setsApart ||= RULE_OR_COMMENT.test(line);
    }
  }
}
