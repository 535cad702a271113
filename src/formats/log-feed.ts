import { LF } from './blocks.js';

const BLANK_LINES = Buffer.alloc(1 << 16, LF);

/** The text for the log reader. Lines that another reader took are left blank, so that the rest keep their numbers. */
export class LogFeed {
  /** Whether the log reader has been given more than white space. */
  hasText = false;
  private pieces: Buffer[] = [];
  private blankLines = 0;

  add(bytes: Buffer): void {
    if (bytes.length === 0) return;
    this.hasText ||= bytes.some((byte) => byte > 0x20);
    for (; this.blankLines > 0; this.blankLines -= Math.min(this.blankLines, BLANK_LINES.length)) {
      this.pieces.push(BLANK_LINES.subarray(0, this.blankLines));
    }
    this.pieces.push(bytes);
  }

  skip(lines: number): void {
    this.blankLines += lines;
  }

  /** Puts a line in the place of the next one that is skipped. */
  substitute(line: string): void {
    const { hasText } = this;
    this.add(Buffer.from(`${line}\n`));
    this.hasText = hasText;
    this.blankLines--;
  }

  /** What was added since the last call. */
  take(): Buffer[] {
    const pieces = this.pieces.splice(0);
    return pieces.length > 2 ? [Buffer.concat(pieces)] : pieces;
  }
}
