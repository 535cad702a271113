// Opens what the user named.
import { createReadStream, fstatSync } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { groupBy } from '../base/collections.js';
import { lossOf, type Loss } from '../model/loss.js';
import { unpack } from './archive/unpack.js';
import { CHUNK_BYTES, fileChunks, openPipe, untilAborted } from './chunks.js';
import { listFolder, systemProblem } from './files.js';
import { refusing, remarkOf, type ByteInput, type Context, type Packed, type Problem } from './input.js';
import { Budget, LIMITS, type Limits } from './limits.js';
import { isOwnDatabase, OWN_DATABASE } from './not-captures.js';
import { asText, type TextInput } from './text.js';

/** Up to this many files with one remark are each named by themselves. */
const MAX_NAMED_FILES = 5;
const MAX_PLACES = 12;

/** Gathers what is said about files, since a bug report has hundreds of which the same is true. */
class Remarks {
  private readonly all: { name: string; remark: string }[] = [];

  constructor(private readonly root: string) {}

  /** `remark` completes the sentence "It …". */
  readonly add = (name: string, remark: string) => this.all.push({ name, remark });

  /** Each remark with one file, or with a count of files and where they lie. */
  *summary(): Generator<{ subject: string; sentences: string }> {
    // Remarks that differ only in a quotation count as the same.
    for (const group of groupBy(this.all, ({ remark }) => remark.replace(/".*"/s, '')).values()) {
      const first = group[0]!;
      if (group.length > MAX_NAMED_FILES) {
        const subject = `${group.length} files in ${this.root} (${this.places(group.map(({ name }) => name))})`;
        yield { subject, sentences: `Each, like ${this.within(first.name)}, ${first.remark}` };
      } else for (const { name, remark } of group) yield { subject: name, sentences: `It ${remark}` };
    }
  }

  private within(name: string): string {
    return name.startsWith(this.root) ? name.slice(this.root.length).replace(/^!?[\\/]/, '') : name;
  }

  /** "212 in proto/, dumpstate_board.bin" */
  private places(names: string[]): string {
    const folderOf = (name: string) => /^(?:[^\\/]*[\\/]){1,3}/.exec(name)?.[0] ?? name;
    const byFolder = groupBy(
      names.map((whole) => this.within(whole)),
      folderOf,
    );
    const places = [...byFolder].sort(([, a], [, b]) => b.length - a.length);
    const others = places.splice(MAX_PLACES).reduce((sum, [, files]) => sum + files.length, 0);
    const shown = places.map(([folder, files]) => (files.length === 1 ? files[0] : `${files.length} in ${folder}`));
    return shown.join(', ') + (others > 0 ? `, and ${others} more` : '');
  }
}

export interface OpenOptions {
  /** In bytes as they lie on disk. A pipe has no total. */
  onProgress?: (doneBytes: number, totalBytes: number | null) => void;
  /** After the last source: members of a folder or an archive that could not be used, and why, in whole sentences. */
  onSkipped: (name: string, reason: string) => void;
  /** Called for each skipped member that could hold findings. */
  onLoss?: (loss: Loss) => void;
  /** After the last source: a doubt about text that was read, such as bytes that did not decode, in whole sentences. */
  onNote?: (text: string) => void;
  /** Ends a live pipe at once, as though its writer had closed it. */
  signal?: AbortSignal | undefined;
  /** The encoding of text that has no byte-order mark. */
  encoding?: string | undefined;
  /** The database in use, which is never opened as an input. */
  database?: string | undefined;
  limits?: Partial<Limits>;
}

type Opening = OpenOptions & Pick<Context, 'skip' | 'note'>;

/**
 * The inputs in a file, a named pipe, a folder or `-` (standard input), unpacked.
 * A source can be read only until the next one is asked for.
 */
export async function* openInputs(path: string, options: OpenOptions): AsyncIterable<ByteInput> {
  const name = path === '-' ? 'standard input' : path;
  const refuse = refusing(name);
  const [skipped, notes] = [new Remarks(name), new Remarks(name)];
  const skip = (subject: string, problem: Problem) => {
    skipped.add(subject, remarkOf(problem));
    if (typeof problem === 'string') options.onLoss?.(lossOf('skipped-file', { subject, detail: `It ${problem}` }));
  };
  let isEmpty = true;
  try {
    for await (const source of await inputsAt(path, name, { ...options, skip, note: notes.add })) {
      yield source;
      isEmpty &&= source.isRefused;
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

/** The same for a caller that can use only text. */
export async function* openTexts(path: string, options: OpenOptions): AsyncIterable<[TextInput, ByteInput]> {
  for await (const input of openInputs(path, options)) {
    const text = await asText(input);
    if (text) yield [text, input];
  }
}

async function inputsAt(path: string, name: string, opening: Opening): Promise<AsyncIterable<ByteInput>> {
  const status = path === '-' ? fstatSync(0) : await stat(path);
  if (path === '-') {
    if (status.isDirectory()) refusing(name)('is a folder. Give its path instead.');
    if (!status.isFile()) return streamInputs(name, process.stdin, null, opening);
    const stream = createReadStream('', { fd: 0, autoClose: false, highWaterMark: CHUNK_BYTES });
    return streamInputs(name, stream, status.size, opening);
  }
  if (status.isDirectory()) return folderInputs(path, opening);
  if (!status.isFile()) return streamInputs(name, await openPipe(path, status), null, opening);
  return fileInputs(path, refusing(path), opening);
}

async function* folderInputs(folder: string, opening: Opening) {
  const files = await listFolder(folder, opening.skip);
  const totalBytes = files.reduce((sum, { size }) => sum + size, 0);
  let earlierBytes = 0;
  for (const { name, size } of files) {
    const skip = (problem: Problem) => {
      opening.skip(name, problem);
    };
    const onProgress = (doneBytes: number) =>
      opening.onProgress?.(earlierBytes + Math.min(doneBytes, size), totalBytes);
    yield* fileInputs(name, skip, { ...opening, onProgress });
    earlierBytes += size;
  }
}

async function* fileInputs(name: string, refuse: Packed['refuse'], opening: Opening) {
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

async function* streamInputs(name: string, stream: Readable, totalBytes: number | null, opening: Opening) {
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
