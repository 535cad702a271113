// Reads files and pipes in chunks.
import { constants, createReadStream, openSync, type Stats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { addAbortSignal, type Readable } from 'node:stream';

export const NEWLINE = 0x0a;

export const CHUNK_BYTES = 1 << 20;

/** How much of a stream is looked at to tell its kind. */
export const START_BYTES = 1 << 16;

/** How long a live pipe gets, from its first bytes, to give a fuller start. */
const PATIENCE_MS = 250;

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
    // Read before the yield: the consumer may still hold a chunk that it got before it set `reusesChunks`.
    const isReusable = file.reusesChunks;
    yield buffer.subarray(0, bytesRead);
    spare = isReusable ? buffer : undefined;
  }
}

export interface Peeked {
  /** At most the bytes that were asked for. */
  start: Buffer;
  /** The whole stream, `start` included. */
  chunks: AsyncIterable<Buffer>;
}

/**
 * Looks at the start of a stream without using it up. If the stream is slow to give `wantedBytes`, the wait ends
 * once `willDo` accepts the bytes so far.
 */
export async function peek(
  stream: AsyncIterable<Buffer>,
  wantedBytes: number,
  willDo?: (start: Buffer) => boolean,
  patienceMs = PATIENCE_MS,
): Promise<Peeked> {
  const iterator = stream[Symbol.asyncIterator]();
  const held: Buffer[] = [];
  let heldBytes = 0;
  let pending: Promise<IteratorResult<Buffer>> | undefined;
  let timer: NodeJS.Timeout | undefined;
  let patience: Promise<null> | undefined;
  const start = () => Buffer.concat(held, Math.min(heldBytes, wantedBytes));

  try {
    while (heldBytes < wantedBytes) {
      pending = iterator.next();
      const result = await (patience && willDo?.(start()) ? Promise.race([patience, pending]) : pending);
      if (result === null || result.done) break;
      pending = undefined;
      held.push(result.value);
      heldBytes += result.value.length;
      if (willDo) patience ??= new Promise((resolve) => (timer = setTimeout(resolve, patienceMs, null)));
    }
  } finally {
    clearTimeout(timer);
  }

  async function* chunks() {
    yield* held.splice(0);
    for (let next = await (pending ?? iterator.next()); !next.done; next = await iterator.next()) yield next.value;
  }
  return { start: start(), chunks: chunks() };
}

/** A named pipe or a device. A pipe is read as a socket where that works, since a file's read cannot be called off. */
export async function openPipe(path: string, status: Stats): Promise<Readable> {
  if (!status.isFIFO() || process.platform !== 'linux') return createReadStream(path);
  const { Socket } = await import('node:net');
  return new Socket({ fd: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK), readable: true, writable: false });
}

/** When `signal` aborts, the chunks end as though the writer had closed. */
export async function* untilAborted(stream: Readable, signal?: AbortSignal): AsyncGenerator<Buffer> {
  try {
    yield* (signal ? addAbortSignal(signal, stream) : stream) as AsyncIterable<Buffer>;
  } catch (error) {
    if (!signal?.aborted) throw error;
  }
}
