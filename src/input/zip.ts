import { randomUUID } from 'node:crypto';
import { open, unlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import yauzl from 'yauzl';
import { fileChunks, type SeekableFile } from './file-chunks.js';
import { gunzip } from './gzip.js';
import { salvageEntries, type ZipEntry } from './zip-salvage.js';

const STORED = 0;
const DEFLATED = 8;
const GZIP_HEADER = Buffer.from([0x1f, 0x8b, DEFLATED, 0, 0, 0, 0, 0, 0, 0]);

export type ZipMember =
  /** `storedAt` is where the data lies, if it is not packed. */
  | {
      name: string;
      bytes: number;
      storedAt: number | null;
      read: (onDamage: (sentence: string) => void) => AsyncIterable<Buffer>;
    }
  /** `problem` completes the sentence "It …". */
  | { name: string; problem: string };

/** The files of a zip, in its own order. If its directory is lost, these are the ones that can still be found. */
export async function listZip(file: SeekableFile): Promise<{ members: ZipMember[]; isDamaged: boolean }> {
  const listed = await directoryEntries(file).catch(() => null);
  const entries = listed ?? (await salvageEntries(file));
  const members = entries.filter(({ name }) => !name.endsWith('/')).map((entry) => memberOf(file, entry));
  return { members, isDamaged: listed === null };
}

async function directoryEntries(file: SeekableFile): Promise<ZipEntry[]> {
  // Names are only shown, never written to, so yauzl need not refuse an archive for a name such as `../log`.
  const zip = await yauzl.fromFdPromise(file.handle.fd, { autoClose: false, decodeStrings: false });
  const entries: ZipEntry[] = [];
  for await (const entry of zip.eachEntry()) {
    entries.push({
      name: yauzl.getFileNameLowLevel(entry.generalPurposeBitFlag, entry.fileNameRaw, entry.extraFields, false),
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
    return { name, problem: `is packed by zip method ${method}. Unpack it first.` };
  }
  return {
    name,
    bytes: whole?.bytes ?? 0,
    storedAt: method === STORED ? start : null,
    read(onDamage) {
      if (!whole) onDamage('The zip is cut off within this member, so only its start was read.');
      const data = fileChunks(file, start, start + (whole?.packedBytes ?? Infinity));
      return method === STORED ? data : gunzip(asGzip(data, whole), onDamage);
    },
  };
}

/** yauzl does not verify checksums. Framed as gzip, a member has its checksum and its length verified by zlib. */
async function* asGzip(deflated: AsyncIterable<Buffer>, whole: ZipEntry['whole']) {
  yield GZIP_HEADER;
  yield* deflated;
  if (!whole) return;
  const trailer = Buffer.alloc(8);
  trailer.writeUInt32LE(whole.crc32, 0);
  trailer.writeUInt32LE(whole.bytes % 2 ** 32, 4);
  yield trailer;
}

/** A zip's directory stands at its end, so one that arrives as a stream is copied to a nameless temporary file. */
export async function spool(chunks: AsyncIterable<Buffer>): Promise<SeekableFile> {
  const name = path.join(tmpdir(), `mdtool-${randomUUID()}.zip`);
  const handle = await open(name, 'wx+', 0o600);
  try {
    await unlink(name);
    await writeFile(handle, chunks);
    return { handle, size: (await handle.stat()).size };
  } catch (error) {
    await handle.close();
    throw error;
  }
}
