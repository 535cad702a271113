import { constants, createReadStream, openSync, type Stats } from 'node:fs';
import { addAbortSignal, type Readable } from 'node:stream';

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
