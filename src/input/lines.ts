export const NEWLINE = 0x0a;

/** A longer line is broken into pieces, so that text without line ends cannot fill the memory. */
export const MAX_LINE_BYTES = 1 << 20;

/** Regroups chunks into blocks of whole lines. They stay bytes, so that a reader decodes only the lines that it wants. */
export class LineBlocks implements AsyncIterable<Buffer> {
  /** Lines read so far, a last one without a line end included. */
  lines = 0;
  /** Whether a line was longer than MAX_LINE_BYTES. */
  brokeLine = false;

  constructor(private readonly chunks: AsyncIterable<Buffer>) {}

  async *[Symbol.asyncIterator](): AsyncIterator<Buffer> {
    let unfinished: Buffer[] = [];
    let unfinishedBytes = 0;
    let inLine = false;
    for await (const chunk of this.chunks) {
      if (chunk.length === 0) continue;
      const end = chunk.lastIndexOf(NEWLINE) + 1;
      inLine = end < chunk.length;
      if (end > 0) {
        this.lines += countNewlines(chunk);
        // Only the line that straddles two chunks is copied.
        const start = unfinishedBytes > 0 ? chunk.indexOf(NEWLINE) + 1 : 0;
        if (start > 0) yield Buffer.concat([...unfinished, chunk.subarray(0, start)]);
        if (start < end) yield chunk.subarray(start, end);
        unfinished = [];
        unfinishedBytes = 0;
      }
      if (inLine) unfinished.push(chunk.subarray(end));
      unfinishedBytes += chunk.length - end;
      if (unfinishedBytes > MAX_LINE_BYTES) {
        this.brokeLine = true;
        yield Buffer.concat(unfinished.splice(0));
        unfinishedBytes = 0;
      }
    }
    if (inLine) this.lines++;
    if (unfinishedBytes > 0) yield Buffer.concat(unfinished);
  }
}

/** The aligned 32-bit words of some bytes, and the index of the byte at which they start. */
export function alignedWords(bytes: Buffer): { words: Int32Array; start: number } {
  const start = -bytes.byteOffset & 3;
  if (bytes.length < start + 4) return { words: new Int32Array(0), start: 0 };
  return { words: new Int32Array(bytes.buffer, bytes.byteOffset + start, (bytes.length - start) >> 2), start };
}

function countNewlines(bytes: Buffer): number {
  const text = bytes.toString('latin1');
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}
