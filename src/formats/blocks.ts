export const LF = 0x0a;
export const CR = 0x0d;

/** Far more than the longest `bt_info` line. */
export const MAX_WHOLE_LINE_BYTES = 8 << 20;
const STEP_BYTES = 1 << 20;

export interface Block {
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

/** Regroups chunks into blocks of whole lines. Only a line that straddles two chunks is copied. */
export class BlockSplitter {
  private held: Buffer[] = [];
  private heldBytes = 0;
  private isOverlong = false;

  *push(chunk: Buffer): Generator<Block> {
    for (let at = 0; at < chunk.length; at += STEP_BYTES) yield* this.split(chunk.subarray(at, at + STEP_BYTES));
  }

  async *blocksOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Block> {
    for await (const chunk of chunks) yield* this.push(chunk);
    yield* this.end();
  }

  *end(): Generator<Block> {
    const rest = this.release();
    const end = rest.lastIndexOf(CR) + 1;
    if (end > 0) yield { bytes: rest.subarray(0, end), kind: 'lines' };
    if (end < rest.length) yield { bytes: rest.subarray(end), kind: 'last' };
  }

  private *split(chunk: Buffer): Generator<Block> {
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
