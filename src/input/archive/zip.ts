// Lists and reads the members of a zip.
import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { open, unlink, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import yauzl from 'yauzl';
import { UserError } from '../../base/user-error.js';
import { fileChunks, type SeekableFile } from '../chunks.js';
import { Budget } from '../limits.js';
import { corrupt, crc32, inflate, type Watcher } from './inflate.js';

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

/** An entry, and where its data begins. */
type Located = [entry: yauzl.Entry, start: number];

/** The files of a zip, in its own order. Null if its directory cannot be read. */
export async function listZip(file: SeekableFile, budget = new Budget('The zip')): Promise<ZipMember[] | null> {
  const entries: Located[] = [];
  try {
    // Names are only shown, never written to, so yauzl need not refuse an archive for a name such as `../log`.
    const zip = await yauzl.fromFdPromise(file.handle.fd, { autoClose: false, decodeStrings: false });
    budget.countMembers(zip.entryCount);
    for await (const entry of zip.eachEntry())
      entries.push([entry, (await zip.readLocalFileHeaderPromise(entry, { minimal: true })).fileDataStart]);
  } catch (error) {
    if (error instanceof UserError) throw error;
    return null;
  }
  if (overlap(entries)) budget.refuse('has members that share their data');
  return entries.map((entry) => memberOf(file, entry)).filter(({ name }) => !name.endsWith('/'));
}

/** A small zip can unpack to any size by listing the same data over and over. */
function overlap(entries: Located[]): boolean {
  const inOrder = entries.toSorted(([, a], [, b]) => a - b);
  return inOrder.some(([entry, start], index) => start + entry.compressedSize > (inOrder[index + 1]?.[1] ?? Infinity));
}

function memberOf(file: SeekableFile, [entry, start]: Located): ZipMember {
  // macOS and Linux write UTF-8 names without saying so.
  const flags = isUtf8(entry.fileNameRaw) ? NAME_IS_UTF8 : 0;
  const name = yauzl.getFileNameLowLevel(flags, entry.fileNameRaw, entry.extraFields, false);
  const method = entry.compressionMethod;
  if (entry.isEncrypted()) return { name, problem: 'is encrypted. Unpack it with its password first.' };
  if (method !== STORED && method !== DEFLATED) {
    return {
      name,
      problem: `is packed by zip method ${method} (${METHOD_NAMES[method] ?? 'unknown'}). Unpack it first.`,
    };
  }
  return {
    name,
    bytes: entry.uncompressedSize,
    storedAt: method === STORED ? start : null,
    async *read(onDamage, onStep = () => undefined) {
      const data = fileChunks(file, start, start + entry.compressedSize);
      let checksum = 0;
      for await (const chunk of method === STORED ? data : inflate('deflate', data, { onDamage, onStep })) {
        if (method === STORED) onStep(chunk.length, chunk.length);
        checksum = crc32(chunk, checksum);
        yield chunk;
      }
      // yauzl does not verify checksums.
      if (checksum !== entry.crc32) onDamage(corrupt('its checksum is wrong'));
    },
  };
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
