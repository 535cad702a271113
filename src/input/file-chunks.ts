import type { FileHandle } from 'node:fs/promises';

export const CHUNK_BYTES = 1 << 20;

/** A file that can be read at any offset, as a zip must be. */
export interface SeekableFile {
  handle: FileHandle;
  size: number;
  /** Set by a consumer that is done with each chunk when it asks for the next. */
  reusesChunks?: boolean;
  onRead?: (bytes: number) => void;
}

/** The bytes from `start` up to `end`. The next chunk is read while the consumer works on this one. */
export async function* fileChunks(file: SeekableFile, start = 0, end = Infinity): AsyncGenerator<Buffer> {
  let spare: Buffer | undefined;
  const readAt = (position: number) => {
    const length = Math.min(CHUNK_BYTES, end - position);
    const reading = file.handle.read(spare ?? Buffer.allocUnsafeSlow(length), 0, length, position);
    // A consumer that stops early never awaits the read that was started for it.
    reading.catch(() => undefined);
    return reading;
  };
  for (let position = start, next = readAt(position); ;) {
    const { buffer, bytesRead } = await next;
    if (bytesRead === 0) return;
    position += bytesRead;
    next = readAt(position);
    file.onRead?.(bytesRead);
    // One that was handed out before the promise may still be held.
    const isReusable = file.reusesChunks;
    yield buffer.subarray(0, bytesRead);
    spare = isReusable ? buffer : undefined;
  }
}
