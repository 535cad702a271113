import type { FileHandle } from 'node:fs/promises';

export const CHUNK_BYTES = 1 << 20;

/** A file that can be read at any offset, as a zip must be. */
export interface SeekableFile {
  handle: FileHandle;
  size: number;
  onRead?: (bytes: number) => void;
}

/** The bytes from `start` up to `end`. The next chunk is read while the consumer works on this one. */
export async function* fileChunks(file: SeekableFile, start = 0, end = Infinity): AsyncGenerator<Buffer> {
  const readAt = (position: number) => {
    const buffer = Buffer.allocUnsafeSlow(Math.min(CHUNK_BYTES, end - position));
    const reading = file.handle.read(buffer, 0, buffer.length, position);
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
    yield buffer.subarray(0, bytesRead);
  }
}
