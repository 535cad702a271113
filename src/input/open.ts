import { createReadStream, fstatSync } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { lossOf, type Loss } from '../model/loss.js';
import { CHUNK_BYTES, fileChunks } from './file-chunks.js';
import { listFolder } from './folder.js';
import { Budget, LIMITS, type Limits } from './limits.js';
import { isOwnDatabase, OWN_DATABASE } from './own-files.js';
import { refusing, remarkOf, type Context, type Packed, type Problem } from './packed.js';
import { openPipe, untilAborted } from './pipe.js';
import { Remarks } from './remarks.js';
import type { Source } from './source.js';
import { systemProblem } from './system-problem.js';
import { unpack } from './unpack.js';

export interface OpenOptions {
  /** In bytes as they lie on disk. A pipe has no total. */
  onProgress?: (doneBytes: number, totalBytes: number | null) => void;
  /** After the last source: members of a folder or an archive that could not be used, and why, in whole sentences. */
  onSkipped: (name: string, reason: string) => void;
  /** Each of those that could hold findings. */
  onLoss?: (loss: Loss) => void;
  /** After the last source: a doubt about text that was read, such as a guessed code page, in whole sentences. */
  onNote?: (text: string) => void;
  /** Ends a live pipe at once, as though its writer had closed it. */
  signal?: AbortSignal | undefined;
  /** The code page of text that has no byte-order mark and is not UTF-16 or UTF-32. */
  encoding?: string | undefined;
  /** The database in use, which is never opened as an input. */
  database?: string | undefined;
  limits?: Partial<Limits>;
}

type Opening = OpenOptions & Pick<Context, 'skip' | 'note'>;

/**
 * The texts in a file, a named pipe, a folder or `-` (standard input), unpacked and decoded.
 * A source can be read only until the next one is asked for.
 */
export async function* openSources(path: string, options: OpenOptions): AsyncIterable<Source> {
  const name = path === '-' ? 'standard input' : path;
  const refuse = refusing(name);
  const [skipped, notes] = [new Remarks(name), new Remarks(name)];
  const skip = (subject: string, problem: Problem) => {
    skipped.add(subject, remarkOf(problem));
    if (typeof problem === 'string') options.onLoss?.(lossOf('skipped-file', { subject, detail: `It ${problem}` }));
  };
  let isEmpty = true;
  try {
    for await (const source of await sourcesAt(path, name, { ...options, skip, note: notes.add })) {
      isEmpty = false;
      yield source;
    }
  } catch (error) {
    refuse(systemProblem(error));
  }
  if (isEmpty) {
    const reasons = [...skipped.summary()].map(({ subject, sentences }) => `Skipped ${subject}: ${sentences}`);
    refuse(`holds no text file that can be read. ${reasons.join(' ') || 'Give a logcat, a heap dump or a trace.'}`);
  }
  for (const { subject, sentences } of skipped.summary()) options.onSkipped(subject, sentences);
  for (const { subject, sentences } of notes.summary()) options.onNote?.(`${subject}: ${sentences}`);
}

async function sourcesAt(path: string, name: string, opening: Opening): Promise<AsyncIterable<Source>> {
  const status = path === '-' ? fstatSync(0) : await stat(path);
  if (path === '-') {
    if (status.isDirectory()) refusing(name)('is a folder. Give its path instead.');
    if (!status.isFile()) return streamSources(name, process.stdin, null, opening);
    const stream = createReadStream('', { fd: 0, autoClose: false, highWaterMark: CHUNK_BYTES });
    return streamSources(name, stream, status.size, opening);
  }
  if (status.isDirectory()) return folderSources(path, opening);
  if (!status.isFile()) return streamSources(name, await openPipe(path, status), null, opening);
  return fileSources(path, refusing(path), opening);
}

async function* folderSources(folder: string, opening: Opening) {
  const files = await listFolder(folder, opening.skip);
  const totalBytes = files.reduce((sum, { size }) => sum + size, 0);
  let earlierBytes = 0;
  for (const { name, size } of files) {
    const skip = (problem: Problem) => {
      opening.skip(name, problem);
    };
    const onProgress = (doneBytes: number) =>
      opening.onProgress?.(earlierBytes + Math.min(doneBytes, size), totalBytes);
    yield* fileSources(name, skip, { ...opening, onProgress });
    earlierBytes += size;
  }
}

async function* fileSources(name: string, refuse: Packed['refuse'], opening: Opening) {
  if (isOwnDatabase(name, opening.database)) {
    refuse(OWN_DATABASE);
    return;
  }
  const handle = await open(name).catch((error: unknown) => {
    refuse(systemProblem(error));
  });
  if (!handle) return;
  try {
    const { size } = await handle.stat();
    // A zip's first chunk is read twice, and a file can grow while it is read.
    let doneBytes = 0;
    const onRead = (bytes: number) => opening.onProgress?.(Math.min((doneBytes += bytes), size), size);
    const file = { handle, size, onRead };
    yield* unpack({ ...outermost(name, fileChunks(file), opening), path: name, file, isLive: false, refuse });
  } finally {
    await handle.close();
  }
}

async function* streamSources(name: string, stream: Readable, totalBytes: number | null, opening: Opening) {
  const isLive = totalBytes === null;
  const signal = isLive ? opening.signal : undefined;
  async function* chunks() {
    let doneBytes = 0;
    for await (const chunk of untilAborted(stream, signal)) {
      doneBytes += chunk.length;
      opening.onProgress?.(doneBytes, totalBytes);
      yield chunk;
    }
  }
  try {
    yield* unpack({ ...outermost(name, chunks(), opening, signal), isLive, refuse: refusing(name) });
  } finally {
    stream.destroy();
  }
}

function outermost(name: string, bytes: AsyncIterable<Buffer>, opening: Opening, signal?: AbortSignal) {
  // A read can fail while a reader holds the chunks, where no handler of this file would see it.
  async function* chunks() {
    try {
      yield* bytes;
    } catch (error) {
      refusing(name)(systemProblem(error));
    }
  }
  const { encoding, limits, skip, note } = opening;
  const context = { budget: new Budget(name, { ...LIMITS, ...limits }), encoding, signal, skip, note };
  return { name, chunks: chunks(), layers: 0, damage: { loss: null }, context };
}
