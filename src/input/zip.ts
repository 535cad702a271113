import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { open, unlink, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import yauzl from 'yauzl';
import { UserError } from '../model/user-error.js';
import { fileChunks, type SeekableFile } from './file-chunks.js';
import { ByteReader, crc32, CUT_OFF, inflate, WRONG_CHECKSUM, type Watcher } from './inflate.js';
import { Budget } from './limits.js';
import { salvageEntries, type ZipEntry } from './zip-salvage.js';

const STORED = 0;
const DEFLATED = 8;
const METHOD_NAMES: Record<number, string> = {
  9: 'Deflate64',
  12: 'bzip2',
  14: 'LZMA',
  93: 'zstd',
  95: 'xz',
  98: 'PPMd',
};
const NAME_IS_UTF8 = 0x800;

export type ZipMember =
  /** `storedAt` is where the data lies, if it is not packed. */
  | {
      name: string;
      bytes: number;
      storedAt: number | null;
      read: (onDamage: Watcher['onDamage'], onStep?: Watcher['onStep']) => AsyncIterable<Buffer>;
    }
  /** `problem` completes the sentence "It …". */
  | { name: string; problem: string };

/** The files of a zip, in its own order. If its directory is lost, these are the ones that can still be found. */
export async function listZip(file: SeekableFile, budget = new Budget('The zip')) {
  const listed = await directoryEntries(file, budget).catch((error: unknown) => {
    if (error instanceof UserError) throw error;
    return null;
  });
  const { entries, isComplete } = listed ? { entries: listed, isComplete: true } : await salvageEntries(file, budget);
  if (overlap(entries)) budget.refuse('has members that share their data');
  const members = entries.filter(({ name }) => !name.endsWith('/')).map((entry) => memberOf(file, entry));
  return { members, isDamaged: !isComplete };
}

/** A small zip can unpack to any size by listing the same data over and over. */
function overlap(entries: ZipEntry[]): boolean {
  const inOrder = entries.toSorted((a, b) => a.start - b.start);
  return inOrder.some(
    ({ start, whole }, index) => start + (whole?.packedBytes ?? 0) > (inOrder[index + 1]?.start ?? Infinity),
  );
}

async function directoryEntries(file: SeekableFile, budget: Budget): Promise<ZipEntry[]> {
  // Names are only shown, never written to, so yauzl need not refuse an archive for a name such as `../log`.
  const zip = await yauzl.fromFdPromise(file.handle.fd, { autoClose: false, decodeStrings: false });
  budget.countMembers(zip.entryCount);
  const entries: ZipEntry[] = [];
  for await (const entry of zip.eachEntry()) {
    // macOS and Linux write UTF-8 names without saying so.
    const flags = isUtf8(entry.fileNameRaw) ? NAME_IS_UTF8 : 0;
    entries.push({
      name: yauzl.getFileNameLowLevel(flags, entry.fileNameRaw, entry.extraFields, false),
      isEncrypted: entry.isEncrypted(),
      method: entry.compressionMethod,
      start: (await zip.readLocalFileHeaderPromise(entry, { minimal: true })).fileDataStart,
      whole: { packedBytes: entry.compressedSize, bytes: entry.uncompressedSize, crc32: entry.crc32 },
    });
  }
  return entries;
}

function memberOf(file: SeekableFile, { name, isEncrypted, method, start, whole }: ZipEntry): ZipMember {
  if (isEncrypted) return { name, problem: 'is encrypted. Unpack it with its password first.' };
  if (method !== STORED && method !== DEFLATED) {
    return {
      name,
      problem: `is packed by zip method ${method} (${METHOD_NAMES[method] ?? 'unknown'}). Unpack it first.`,
    };
  }
  return {
    name,
    bytes: whole?.bytes ?? 0,
    storedAt: method === STORED ? start : null,
    async *read(onDamage, onStep = () => undefined) {
      if (!whole) onDamage(CUT_OFF);
      const data = fileChunks(file, start, whole ? start + whole.packedBytes : file.size);
      const watcher = { onDamage, onStep };
      const checksum = yield* method === STORED ? checksummed(data, watcher) : inflate(new ByteReader(data), watcher);
      // yauzl does not verify checksums.
      if (whole && checksum !== null && checksum !== whole.crc32) onDamage(WRONG_CHECKSUM);
    },
  };
}

async function* checksummed(data: AsyncIterable<Buffer>, { onStep }: Watcher): AsyncGenerator<Buffer, number> {
  let checksum = 0;
  for await (const chunk of data) {
    onStep(chunk.length, chunk.length);
    checksum = crc32(chunk, checksum);
    yield chunk;
  }
  return checksum;
}

/** A zip's directory stands at its end, so one that arrives as a stream is copied to a nameless temporary file. */
export async function spool(name: string, chunks: AsyncIterable<Buffer>, budget: Budget): Promise<SeekableFile> {
  const copy = path.join(tmpdir(), `mdtool-${randomUUID()}.zip`);
  let handle: FileHandle | undefined;
  try {
    handle = await open(copy, 'wx+', 0o600);
    await unlink(copy);
    for await (const chunk of chunks) {
      budget.countSpooled(chunk.length);
      await handle.appendFile(chunk);
    }
    return { handle, size: (await handle.stat()).size };
  } catch (error) {
    await handle?.close();
    const { code, syscall } = error as NodeJS.ErrnoException;
    if (syscall === undefined) throw error;
    throw new UserError(
      `${name} is a zip that must be copied to ${tmpdir()}, which failed (${code}). Set TMPDIR to a folder with room.`,
    );
  }
}
