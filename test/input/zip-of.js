import { deflateRawSync, gzipSync } from 'node:zlib';

export const SIZES_FOLLOW = 8;

/** A zip of `{ name, content, method, flags, crc }` members. */
export function zipOf(members) {
  const bodies = [];
  const directory = [];
  let offset = 0;
  for (const { name, content, method = 8, flags = 0, crc } of members) {
    const plain = Buffer.from(content);
    const data = method === 0 ? plain : deflateRawSync(plain, { level: 1 });
    const gzipped = gzipSync(plain, { level: 0 });
    // The fields that the local and the central header share.
    const shared = Buffer.alloc(26);
    shared.writeUInt16LE(flags, 2);
    shared.writeUInt16LE(method, 4);
    shared.writeUInt32LE(crc ?? gzipped.readUInt32LE(gzipped.length - 8), 10);
    shared.writeUInt32LE(data.length, 14);
    shared.writeUInt32LE(plain.length, 18);
    shared.writeUInt16LE(Buffer.byteLength(name), 22);
    const place = Buffer.alloc(14);
    place.writeUInt32LE(offset, 10);
    const body = Buffer.concat([Buffer.from('PK\x03\x04'), shared, Buffer.from(name), data]);
    const descriptor = Buffer.concat(flags & SIZES_FOLLOW ? [Buffer.from('PK\x07\x08'), shared.subarray(10, 22)] : []);
    if (flags & SIZES_FOLLOW) body.fill(0, 14, 26);
    bodies.push(body, descriptor);
    directory.push(Buffer.from('PK\x01\x02\0\0'), shared, place, Buffer.from(name));
    offset += body.length + descriptor.length;
  }
  const end = Buffer.alloc(22);
  end.write('PK\x05\x06');
  end.writeUInt16LE(members.length, 8);
  end.writeUInt16LE(members.length, 10);
  end.writeUInt32LE(Buffer.concat(directory).length, 12);
  end.writeUInt32LE(offset, 16);
  return Buffer.concat([...bodies, ...directory, end]);
}
