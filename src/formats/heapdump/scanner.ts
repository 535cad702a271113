import type { HeapDumpParser } from './parser.js';
import { after, CR, LF, NO_MATCH, RecordBytes } from './record-bytes.js';

/** Far more than the longest `bt_info` line. Of a longer line only the start is kept, to be shown. */
const MAX_LINE_BYTES = 8 << 20;
const BT_INFO = Buffer.from('  bt_info');

/** Splits bytes into lines for the parser. Records, and `bt_info` that tells nothing new, never become strings. */
export class HeapDumpScanner {
  lines = 0;
  private readonly record = new RecordBytes();
  /** The start of a line whose end has not come yet. */
  private held: Buffer[] = [];
  private heldBytes = 0;
  /** Any number of CRs and the LF after them are one line end. */
  private isAfterCr = false;

  constructor(private readonly parser: HeapDumpParser) {}

  push(chunk: Buffer): void {
    let end = chunk.length;
    while (end > 0 && chunk[end - 1] !== LF && chunk[end - 1] !== CR) end--;
    let start = 0;
    if (end > 0 && this.heldBytes > 0) {
      while (chunk[start] !== LF && chunk[start] !== CR) start++;
      this.scan(Buffer.concat([this.release(), chunk.subarray(0, ++start)]));
    }
    this.scan(chunk.subarray(start, end));
    if (end < chunk.length && this.heldBytes <= MAX_LINE_BYTES) {
      this.held.push(chunk.subarray(end));
      this.heldBytes += chunk.length - end;
    }
  }

  end(): void {
    if (this.heldBytes > 0) this.parser.line(this.release().toString(), ++this.lines, true);
    this.parser.end();
  }

  private release(): Buffer {
    const line = Buffer.concat(this.held);
    this.held = [];
    this.heldBytes = 0;
    // The ellipsis keeps what is left from reading as a whole record.
    return line.length > MAX_LINE_BYTES ? Buffer.concat([line.subarray(0, 256), Buffer.from('…')]) : line;
  }

  /** `bytes` are whole lines. */
  private scan(bytes: Buffer): void {
    const { parser, record } = this;
    let nextLf = -1;
    let nextCr = -1;
    for (let at = 0; at < bytes.length; at++) {
      const first = bytes[at];
      if (this.isAfterCr && (first === CR || first === LF)) {
        this.isAfterCr = first === CR;
        continue;
      }
      this.lines++;
      const dump = parser.dumpTakingRecords;
      let end = dump ? record.read(bytes, at) : NO_MATCH;
      if (end !== NO_MATCH) {
        dump!.records.add(record);
      } else {
        if (nextLf < at) nextLf = positionOf(LF, bytes, at);
        if (nextCr < at) nextCr = positionOf(CR, bytes, at);
        end = Math.min(nextLf, nextCr);
        const groups = after(BT_INFO, bytes, at);
        const isOldNews = groups !== NO_MATCH && dump?.addRepeatedBtInfo(bytes, groups, end);
        if (!isOldNews) parser.line(bytes.toString('utf8', at, end), this.lines);
      }
      this.isAfterCr = bytes[end] === CR;
      at = end;
    }
  }
}

function positionOf(byte: number, bytes: Buffer, from: number): number {
  const position = bytes.indexOf(byte, from);
  return position < 0 ? bytes.length : position;
}
