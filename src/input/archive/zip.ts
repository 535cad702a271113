// Lists and reads the members of a zip, also of one that is cut off.
import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { open, unlink, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import yauzl from 'yauzl';
import { UserError } from '../../base/user-error.js';
import { fileChunks, type SeekableFile } from '../chunks.js';
import { Budget } from '../limits.js';
import { ByteReader, crc32, CUT_OFF, inflate, WRONG_CHECKSUM, type Watcher } from './inflate.js';

const HEADER_BYTES = 30;
const LOCAL_HEADER = 0x04034b50;
const DIRECTORY_HEADER = 0x02014b50;
/** In place of a size that stands in the zip64 field instead. */
const SEE_ZIP64 = 0xffffffff;
const ZIP64_FIELD = Buffer.from([1, 0, 16, 0]);
const ENCRYPTED = 1;
/** A zip that was written as a stream gives each member's sizes after its data, in a descriptor. */
const SIZES_FOLLOW = 8;
const DESCRIPTOR = Buffer.from('PK\x07\x08');
const DESCRIPTOR_BYTES = 16;
const ZIP64_DESCRIPTOR_BYTES = 24;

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

/** Where a member lies in a zip, and how it is packed. */
export interface ZipEntry {
  name: string;
  isEncrypted: boolean;
  method: number;
  start: number;
  /** Null for a member that the end of the file cuts off. */
  whole: { packedBytes: number; bytes: number; crc32: number } | null;
}

/** Finds the members of a zip that has lost its directory, from the header before each. yauzl cannot. */
async function salvageEntries(file: SeekableFile, budget: Budget) {
  const entries: ZipEntry[] = [];
  const cutOff = { entries, isComplete: false };
  for (let at = 0; ;) {
    const header = await readAt(file, at, HEADER_BYTES);
    if (header.length < HEADER_BYTES) return cutOff;
    // With the directory reached, no member is missing: the zip only has a bad end, such as padding.
    if (header.readUInt32LE(0) !== LOCAL_HEADER)
      return { entries, isComplete: header.readUInt32LE(0) === DIRECTORY_HEADER };
    budget.countMembers(1);
    const flags = header.readUInt16LE(6);
    const name = await readAt(file, at + HEADER_BYTES, header.readUInt16LE(26));
    const start = at + HEADER_BYTES + header.readUInt16LE(26) + header.readUInt16LE(28);
    if (start >= file.size) return cutOff;

    const sizes = flags & SIZES_FOLLOW ? await findSizes(file, start) : sizesAt(header, 14);
    const extra = await readAt(file, start - header.readUInt16LE(28), header.readUInt16LE(28));
    const zip64At = extra.indexOf(ZIP64_FIELD);
    const isZip64 = zip64At >= 0 && zip64At + 20 <= extra.length;
    if (isZip64 && sizes?.packedBytes === SEE_ZIP64) {
      sizes.bytes = Number(extra.readBigUInt64LE(zip64At + 4));
      sizes.packedBytes = Number(extra.readBigUInt64LE(zip64At + 12));
    }
    const whole = sizes && start + sizes.packedBytes <= file.size ? sizes : null;
    const isEncrypted = (flags & ENCRYPTED) !== 0;
    entries.push({ name: name.toString(), isEncrypted, method: header.readUInt16LE(8), start, whole });
    if (!whole) return cutOff;
    at = start + whole.packedBytes;
    if (flags & SIZES_FOLLOW) at += isZip64 ? ZIP64_DESCRIPTOR_BYTES : DESCRIPTOR_BYTES;
  }
}

function sizesAt(bytes: Buffer, at: number) {
  return { crc32: bytes.readUInt32LE(at), packedBytes: bytes.readUInt32LE(at + 4), bytes: bytes.readUInt32LE(at + 8) };
}

/** Finds the descriptor after a member. Data can hold its mark by chance, so the packed size in it must fit too. */
async function findSizes({ handle, size }: SeekableFile, start: number) {
  let position = start;
  let overlap = Buffer.alloc(0);
  for await (const chunk of fileChunks({ handle, size }, start)) {
    const bytes = Buffer.concat([overlap, chunk]);
    for (let at = -1; (at = bytes.indexOf(DESCRIPTOR, at + 1)) >= 0 && at + DESCRIPTOR_BYTES <= bytes.length;) {
      const sizes = sizesAt(bytes, at + DESCRIPTOR.length);
      if (sizes.packedBytes === position + at - start) return sizes;
    }
    overlap = bytes.subarray(-DESCRIPTOR_BYTES);
    position += bytes.length - overlap.length;
  }
  return null;
}

async function readAt({ handle }: SeekableFile, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await handle.read(Buffer.alloc(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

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
