import { peek } from './peek.js';

const HEAD_BYTES = 1 << 16;
const UTF8_MARK = Buffer.from('\ufeff');

type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

/** Turns UTF-8 or UTF-16, with or without a byte-order mark, into plain UTF-8. Plain UTF-8 is not copied. */
export async function decodeText(bytes: AsyncIterable<Buffer>, isLive: boolean) {
  const { start, chunks } = await peek(bytes, HEAD_BYTES, isLive ? holdsWholeLine : undefined);
  const encoding = encodingOf(start);
  const head = new TextDecoder(encoding).decode(start, { stream: true });
  if (encoding !== 'utf-8') return { start, head, chunks: transcoded(chunks, encoding) };
  const isMarked = start.subarray(0, UTF8_MARK.length).equals(UTF8_MARK);
  return { start, head, chunks: isMarked ? withoutFirst(UTF8_MARK.length, chunks) : chunks };
}

function holdsWholeLine(start: Buffer): boolean {
  const firstWord = start.toString('latin1').search(/\w/);
  return firstWord >= 0 && start.includes('\n', firstWord);
}

function encodingOf(start: Buffer): Encoding {
  if (start[0] === 0xff && start[1] === 0xfe) return 'utf-16le';
  if (start[0] === 0xfe && start[1] === 0xff) return 'utf-16be';
  // Captures are nearly all ASCII, so UTF-16 with no mark shows as a zero in every other byte.
  const units = Math.min(start.length >> 1, 512);
  let littleEndian = 0;
  let bigEndian = 0;
  for (let unit = 0; unit < units; unit++) {
    const [first, second] = [start[2 * unit], start[2 * unit + 1]];
    if (first !== 0 && second === 0) littleEndian++;
    if (first === 0 && second !== 0) bigEndian++;
  }
  if (littleEndian > 0.8 * units) return 'utf-16le';
  return bigEndian > 0.8 * units ? 'utf-16be' : 'utf-8';
}

async function* transcoded(chunks: AsyncIterable<Buffer>, encoding: Encoding): AsyncIterable<Buffer> {
  const decoder = new TextDecoder(encoding);
  for await (const chunk of chunks) yield Buffer.from(decoder.decode(chunk, { stream: true }));
  yield Buffer.from(decoder.decode());
}

async function* withoutFirst(count: number, chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  for await (const chunk of chunks) {
    if (count < chunk.length) yield chunk.subarray(count);
    count = Math.max(0, count - chunk.length);
  }
}
