import { fileChunks, type SeekableFile } from './file-chunks.js';
import type { Budget } from './limits.js';

/** Where a member lies in a zip, and how it is packed. */
export interface ZipEntry {
  name: string;
  isEncrypted: boolean;
  method: number;
  start: number;
  /** Null for a member that the end of the file cuts off. */
  whole: { packedBytes: number; bytes: number; crc32: number } | null;
}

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

/** Finds the members of a zip that has lost its directory, from the header before each. yauzl cannot. */
export async function salvageEntries(file: SeekableFile, budget: Budget) {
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

/** Data can hold a descriptor's mark by chance, but hardly with its own distance from the start after it. */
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
