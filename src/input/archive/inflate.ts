// Runs zlib, and turns its errors into losses.
import { finished } from 'node:stream/promises';
import * as zlib from 'node:zlib';
import portableCrc from 'crc-32';
import { lossOf, type Loss } from '../../model/loss.js';

/** Deflate expands at most about 1000 times, so this bounds what one step holds in memory. */
const STEP_BYTES = 1 << 16;
/** Smaller steps, which are slower, for data that expands more than captures do. */
const WARY_STEP_BYTES = 1 << 13;
const USUAL_RATIO = 50;
/** On corrupt data, zlib drops the chunk that it is filling. */
const OUTPUT_BYTES = 1 << 18;
/** The last bytes are a step of their own, so that a gzip's wrong checksum drops nothing. */
const TRAILER_BYTES = 8;

/** Node has its own, which is faster, from 20.15. */
export const crc32 =
  (zlib as Partial<typeof zlib>).crc32 ?? ((bytes: Buffer, seed: number) => portableCrc.buf(bytes, seed) >>> 0);

export const corrupt = (detail: string) => lossOf('corrupt-archive', { detail });

export interface Watcher {
  onDamage: (loss: Loss) => void;
  /** Told of each step's input and output. It may throw. */
  onStep: (packedBytes: number, unpackedBytes: number) => void;
}

/** Unpacks as far as it can. zlib is driven step by step, since a piped stream that fails drops what it still holds. */
export async function* inflate(kind: 'gzip' | 'deflate', packed: AsyncIterable<Buffer>, watcher: Watcher) {
  const engine = (kind === 'gzip' ? zlib.createGunzip : zlib.createInflateRaw)({ chunkSize: OUTPUT_BYTES });
  const output: Buffer[] = [];
  let [givenBytes, outputBytes] = [0, 0];
  engine.on('data', (chunk: Buffer) => {
    output.push(chunk);
    outputBytes += chunk.length;
  });
  const ending = finished(engine).catch((error: unknown) => {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code?.startsWith('Z_')) watcher.onDamage(code === 'Z_BUF_ERROR' ? lossOf('cut-archive') : corrupt(message));
  });

  async function* step(bytes: Buffer) {
    const [ready, outputBefore] = [output.splice(0), outputBytes];
    const working = Promise.race([ending, new Promise((resolve) => engine.write(bytes, resolve))]);
    // zlib works on its own thread while the consumer takes the last step's output.
    yield* ready;
    await working;
    givenBytes += bytes.length;
    watcher.onStep(bytes.length, outputBytes - outputBefore);
  }

  try {
    for await (const chunk of packed) {
      let at = 0;
      while (at < chunk.length && engine.bytesWritten === givenBytes && !engine.destroyed) {
        const left = chunk.length - at;
        const stepBytes = outputBytes < USUAL_RATIO * givenBytes ? STEP_BYTES : WARY_STEP_BYTES;
        const end = at + (left > TRAILER_BYTES ? Math.min(stepBytes, left - TRAILER_BYTES) : left);
        yield* step(chunk.subarray(at, end));
        at = end - (givenBytes - engine.bytesWritten);
      }
      // A live pipe may be slow to give more.
      yield* output.splice(0);
      if (engine.errored) break;
      // zlib takes a zero after a gzip for padding, and stops there without a word.
      if (chunk.subarray(at).some((byte) => byte !== 0)) {
        watcher.onDamage(corrupt('other data follows its end'));
        break;
      }
    }
    engine.end();
    await ending;
    yield* output;
  } finally {
    engine.destroy();
  }
}
