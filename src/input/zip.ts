import { randomUUID } from 'node:crypto';
import { open, unlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import yauzl from 'yauzl';
import { fileChunks, type SeekableFile } from './file-chunks.js';
import { gunzip } from './gzip.js';

const STORED = 0;
const DEFLATED = 8;
const GZIP_HEADER = Buffer.from([0x1f, 0x8b, DEFLATED, 0, 0, 0, 0, 0, 0, 0]);

export type ZipMember =
  | { name: string; read: (onDamage: (sentence: string) => void) => AsyncIterable<Buffer> }
  /** `problem` completes the sentence "It …". */
  | { name: string; problem: string };

/** The files of a zip, in its own order. Throws if its directory cannot be read. */
export async function listZip(file: SeekableFile): Promise<ZipMember[]> {
  // Names are only shown, never written to, so yauzl need not refuse an archive for a name such as `../log`.
  const zip = await yauzl.fromFdPromise(file.handle.fd, { autoClose: false, decodeStrings: false });
  const members: ZipMember[] = [];
  for await (const entry of zip.eachEntry()) {
    const name = yauzl.getFileNameLowLevel(entry.generalPurposeBitFlag, entry.fileNameRaw, entry.extraFields, false);
    if (name.endsWith('/')) continue;
    if (entry.isEncrypted()) {
      members.push({ name, problem: 'is encrypted. Unpack it with its password first.' });
    } else if (entry.compressionMethod !== STORED && entry.compressionMethod !== DEFLATED) {
      members.push({ name, problem: `is packed by zip method ${entry.compressionMethod}. Unpack it first.` });
    } else {
      const { fileDataStart } = await zip.readLocalFileHeaderPromise(entry, { minimal: true });
      const data = () => fileChunks(file, fileDataStart, fileDataStart + entry.compressedSize);
      const isStored = entry.compressionMethod === STORED;
      members.push({ name, read: (onDamage) => (isStored ? data() : gunzip(asGzip(data(), entry), onDamage)) });
    }
  }
  return members;
}

/** yauzl does not verify checksums. Framed as gzip, a member has its checksum and its length verified by zlib. */
async function* asGzip(deflated: AsyncIterable<Buffer>, entry: yauzl.Entry) {
  const trailer = Buffer.alloc(8);
  trailer.writeUInt32LE(entry.crc32, 0);
  trailer.writeUInt32LE(entry.uncompressedSize % 2 ** 32, 4);
  yield GZIP_HEADER;
  yield* deflated;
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
