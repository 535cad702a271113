import { createReadStream, fstatSync } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { CHUNK_BYTES, fileChunks } from './file-chunks.js';
import { listFolder } from './folder.js';
import { openPipe, untilAborted } from './pipe.js';
import type { Source } from './source.js';
import { systemProblem } from './system-problem.js';
import { refusing, skipping, unpack, type OnSkipped, type Packed } from './unpack.js';

export interface OpenOptions {
  /** In bytes as they lie on disk. A pipe has no total. */
  onProgress?: (doneBytes: number, totalBytes: number | null) => void;
  /** A member of a folder or an archive that cannot be used, and why, in whole sentences. */
  onSkipped: OnSkipped;
  /** Ends a live pipe at once, as though its writer had closed it. */
  signal?: AbortSignal | undefined;
}

/**
 * The texts in a file, a named pipe, a folder or `-` (standard input), unpacked and decoded.
 * A source can be read only until the next one is asked for.
 */
export async function* openSources(path: string, options: OpenOptions): AsyncIterable<Source> {
  const name = path === '-' ? 'standard input' : path;
  const refuse = refusing(name);
  let isEmpty = true;
  try {
    for await (const source of await sourcesAt(path, name, options)) {
      isEmpty = false;
      yield source;
    }
  } catch (error) {
    refuse(systemProblem(error));
  }
  if (isEmpty) refuse('holds no text file that can be read. Give a logcat, a heap dump or a trace.');
}

async function sourcesAt(path: string, name: string, options: OpenOptions): Promise<AsyncIterable<Source>> {
  const status = path === '-' ? fstatSync(0) : await stat(path);
  if (path === '-') {
    if (!status.isFile()) return streamSources(name, process.stdin, null, options);
    const stream = createReadStream('', { fd: 0, autoClose: false, highWaterMark: CHUNK_BYTES });
    return streamSources(name, stream, status.size, options);
  }
  if (status.isDirectory()) return folderSources(path, options);
  if (!status.isFile()) return streamSources(name, await openPipe(path, status), null, options);
  return fileSources(path, refusing(path), options);
}

async function* folderSources(folder: string, { onProgress, onSkipped }: OpenOptions) {
  const files = await listFolder(folder, onSkipped);
  const totalBytes = files.reduce((sum, { size }) => sum + size, 0);
  let earlierBytes = 0;
  for (const { name, size } of files) {
    const skip = skipping(name, onSkipped);
    const onFileProgress = (doneBytes: number) => onProgress?.(earlierBytes + Math.min(doneBytes, size), totalBytes);
    yield* fileSources(name, skip, { onProgress: onFileProgress, onSkipped });
    earlierBytes += size;
  }
}

async function* fileSources(name: string, refuse: Packed['refuse'], { onProgress, onSkipped }: OpenOptions) {
  const handle = await open(name).catch((error: unknown) => {
    refuse(systemProblem(error));
  });
  if (!handle) return;
  try {
    const { size } = await handle.stat();
    // A zip's first chunk is read twice, and a file can grow while it is read.
    let doneBytes = 0;
    const file = { handle, size, onRead: (bytes: number) => onProgress?.(Math.min((doneBytes += bytes), size), size) };
    yield* unpack({ ...outermost(name, fileChunks(file)), path: name, file, isLive: false, refuse }, onSkipped);
  } finally {
    await handle.close();
  }
}

async function* streamSources(name: string, stream: Readable, totalBytes: number | null, options: OpenOptions) {
  const isLive = totalBytes === null;
  const signal = isLive ? options.signal : undefined;
  async function* chunks() {
    let doneBytes = 0;
    for await (const chunk of untilAborted(stream, signal)) {
      doneBytes += chunk.length;
      options.onProgress?.(doneBytes, totalBytes);
      yield chunk;
    }
  }
  try {
    yield* unpack({ ...outermost(name, chunks()), isLive, signal, refuse: refusing(name) }, options.onSkipped);
  } finally {
    stream.destroy();
  }
}

function outermost(name: string, bytes: AsyncIterable<Buffer>) {
  // A read can fail while a reader holds the chunks, where no handler of this file would see it.
  async function* chunks() {
    try {
      yield* bytes;
    } catch (error) {
      refusing(name)(systemProblem(error));
    }
  }
  return { name, chunks: chunks(), layers: 0, damage: { sentence: null } };
}
