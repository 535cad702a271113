// Deflate, and the gzip framing around it.
import portableCrc from 'crc-32';
import { lossOf, type Loss } from '../../model/loss.js';

import * as zlib from 'node:zlib';

/** Deflate expands at most about 1000 times, so this bounds what one step holds in memory. */
const STEP_BYTES = 1 << 16;
/** Smaller steps, which are slower, for data that expands more than captures do. */
const WARY_STEP_BYTES = 1 << 13;
const USUAL_RATIO = 50;
/** On corrupt data, zlib drops the chunk that it is filling. */
const OUTPUT_BYTES = 1 << 18;

export const CUT_OFF = lossOf('cut-archive');

const GZIP_MAGIC = Buffer.from([0x1f, 0x8b, 8]);
const GZIP_HEADER_BYTES = 10;
const GZIP_TRAILER_BYTES = 8;
const [HAS_CHECKSUM, HAS_EXTRA, HAS_NAME, HAS_COMMENT] = [2, 4, 8, 16];
/** Each gzip member counts as this many bytes, so that a flood of empty members reaches the limits too. */
const MEMBER_COST_BYTES = 1 << 13;
const PADDING = new Set(Buffer.from('\0\r\n \x1a'));

/** Node has its own, which is faster, from 20.15. */
export const crc32 =
  (zlib as Partial<typeof zlib>).crc32 ?? ((bytes: Buffer, seed: number) => portableCrc.buf(bytes, seed) >>> 0);

export const corrupt = (detail: string) => lossOf('corrupt-archive', { detail });
export const WRONG_CHECKSUM = corrupt('its checksum is wrong');

export interface Watcher {
  onDamage: (loss: Loss) => void;
  /** Told of each step's input and output. It may throw. */
  onStep: (packedBytes: number, unpackedBytes: number) => void;
}

/** A stream from which bytes are taken as they are needed. */
export class ByteReader {
  private readonly iterator: AsyncIterator<Buffer>;
  private held: Buffer = Buffer.alloc(0);

  constructor(chunks: AsyncIterable<Buffer>) {
    this.iterator = chunks[Symbol.asyncIterator]();
  }

  /** The bytes at hand, which are at least `wanted` unless the stream ends first. They stay until skipped. */
  async look(wanted = 1): Promise<Buffer> {
    while (this.held.length < wanted) {
      const next = await this.iterator.next();
      if (next.done) break;
      this.held = this.held.length > 0 ? Buffer.concat([this.held, next.value]) : next.value;
    }
    return this.held;
  }

  skip(count: number): void {
    this.held = this.held.subarray(count);
  }

  get isDrained(): boolean {
    return this.held.length === 0;
  }
}

/**
 * Unpacks one deflate stream as far as it can, and returns the checksum of the output, or null after damage. zlib is
 * driven step by step, since a piped stream drops the output that it still holds when it fails.
 */
export async function* inflate(input: ByteReader, watcher: Watcher): AsyncGenerator<Buffer, number | null> {
  const engine = zlib.createInflateRaw({ chunkSize: OUTPUT_BYTES });
  const output: Buffer[] = [];
  const state = { checksum: 0, outputBytes: 0, isDamaged: false };
  let stepDone: () => void = () => undefined;
  engine.on('data', (chunk: Buffer) => {
    output.push(chunk);
    state.outputBytes += chunk.length;
    state.checksum = crc32(chunk, state.checksum);
  });
  engine.on('error', (error: NodeJS.ErrnoException) => {
    state.isDamaged = true;
    watcher.onDamage(error.code === 'Z_BUF_ERROR' ? CUT_OFF : corrupt(error.message));
  });
  engine.on('close', () => {
    stepDone();
  });
  const step = (bytes: Buffer) =>
    new Promise<void>((resolve) => {
      stepDone = resolve;
      if (engine.closed) resolve();
      else if (bytes.length === 0) engine.end();
      else engine.write(bytes, stepDone);
    });

  try {
    for (let isOver = false; !isOver;) {
      // A live pipe may be slow to give more.
      if (input.isDrained) yield* output.splice(0);
      const isUsual = state.outputBytes < USUAL_RATIO * engine.bytesWritten;
      const bytes = (await input.look()).subarray(0, isUsual ? STEP_BYTES : WARY_STEP_BYTES);
      const [usedBefore, outputBefore] = [engine.bytesWritten, state.outputBytes];
      // zlib works on its own thread while the consumer takes the last step's output.
      const ready = output.splice(0);
      const working = step(bytes);
      yield* ready;
      await working;
      const used = engine.bytesWritten - usedBefore;
      input.skip(used);
      isOver = bytes.length === 0 || used < bytes.length || state.isDamaged;
      if (isOver) await step(Buffer.alloc(0));
      watcher.onStep(used, state.outputBytes - outputBefore);
    }
    yield* output;
    return state.isDamaged ? null : state.checksum;
  } finally {
    engine.destroy();
  }
}

/** Unpacks each member in turn. The framing is read here, since zlib loses good output to any bytes that follow it. */
export async function* gunzip(packed: AsyncIterable<Buffer>, watcher: Watcher, onTrailingData: () => void) {
  const input = new ByteReader(packed);
  while (await skipUntil(input, (byte) => !PADDING.has(byte))) {
    const start = (await input.look(GZIP_MAGIC.length)).subarray(0, GZIP_MAGIC.length);
    if (!start.equals(GZIP_MAGIC.subarray(0, start.length))) {
      onTrailingData();
      return;
    }
    watcher.onStep(GZIP_HEADER_BYTES + GZIP_TRAILER_BYTES, MEMBER_COST_BYTES);
    await skipHeader(input);
    const checksum = yield* inflate(input, watcher);
    if (checksum === null) return;
    const trailer = await input.look(GZIP_TRAILER_BYTES);
    if (trailer.length < GZIP_TRAILER_BYTES) watcher.onDamage(CUT_OFF);
    else if (trailer.readUInt32LE(0) !== checksum) watcher.onDamage(WRONG_CHECKSUM);
    input.skip(GZIP_TRAILER_BYTES);
  }
}

/** A header that is cut off leaves no data, which the next step reports. */
async function skipHeader(input: ByteReader): Promise<void> {
  const take = async (count: number) => {
    const bytes = await input.look(count);
    input.skip(count);
    return bytes;
  };
  const flags = (await take(GZIP_HEADER_BYTES))[3] ?? 0;
  if (flags & HAS_EXTRA) {
    const [low = 0, high = 0] = await take(2);
    await take(low + 256 * high);
  }
  for (const text of [HAS_NAME, HAS_COMMENT]) {
    if (flags & text && (await skipUntil(input, (byte) => byte === 0))) input.skip(1);
  }
  if (flags & HAS_CHECKSUM) await take(2);
}

/** False if the stream ends first. */
async function skipUntil(input: ByteReader, isWanted: (byte: number) => boolean): Promise<boolean> {
  for (let bytes = await input.look(); bytes.length > 0; bytes = await input.look()) {
    const at = bytes.findIndex(isWanted);
    input.skip(at < 0 ? bytes.length : at);
    if (at >= 0) return true;
  }
  return false;
}
