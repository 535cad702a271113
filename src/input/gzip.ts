import { createGunzip } from 'node:zlib';

/** Deflate expands at most about 1000 times, so this bounds what one step holds in memory. */
const STEP_BYTES = 1 << 16;
/** On corrupt data, zlib drops the chunk that it is filling. */
const OUTPUT_BYTES = 1 << 18;

/**
 * Unpacks as much as can be unpacked, and tells `onDamage` if that is not all. zlib is driven step by step, since
 * a piped stream drops the output that it still holds when it fails.
 */
export async function* gunzip(packed: AsyncIterable<Buffer>, onDamage: (sentence: string) => void) {
  const zlib = createGunzip({ chunkSize: OUTPUT_BYTES });
  const output: Buffer[] = [];
  let stepDone: () => void = () => undefined;
  zlib.on('data', (chunk: Buffer) => output.push(chunk));
  zlib.on('error', (error: NodeJS.ErrnoException) => {
    onDamage(
      error.code === 'Z_BUF_ERROR'
        ? 'The compressed data is cut off, so only its start was read.'
        : `The compressed data is corrupt (${error.message}), so some of its text is missing or wrong.`,
    );
  });
  zlib.on('close', () => {
    stepDone();
  });
  const step = (bytes: Buffer | null) =>
    new Promise<void>((resolve) => {
      stepDone = resolve;
      if (zlib.closed) resolve();
      else if (bytes === null) zlib.end();
      else zlib.write(bytes, stepDone);
    });

  try {
    for await (const chunk of packed) {
      for (let at = 0; at < chunk.length && !zlib.readableEnded; at += STEP_BYTES) {
        // zlib works on its own thread while the consumer takes the last step's output.
        const ready = output.splice(0);
        const working = step(chunk.subarray(at, at + STEP_BYTES));
        yield* ready;
        await working;
      }
      yield* output.splice(0);
      if (zlib.destroyed || zlib.readableEnded) break;
    }
    await step(null);
    yield* output;
  } finally {
    zlib.destroy();
  }
}
