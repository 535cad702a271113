// Encodes tombstones by their fields' numbers, apart from the reader's schema.
import protobuf from 'protobufjs';
import { pcOf } from './reports.js';

/** A number is a varint, an array a message, and all else bytes. Zeros are left out, as proto3 does. */
export function encode(fields) {
  const writer = protobuf.Writer.create();
  for (const [number, value] of fields) {
    if (!value) continue;
    if (typeof value === 'number' || typeof value === 'bigint')
      writer.uint32(number * 8).int64(String(BigInt.asIntN(64, BigInt(value))));
    else writer.uint32(number * 8 + 2).bytes(Array.isArray(value) ? encode(value) : Buffer.from(value));
  }
  return Buffer.from(writer.finish());
}

/** The same frames as `frames` in reports.js gives. */
export const frameFields = (number, names) =>
  names.map((frame) => {
    const [name, library = 'libreel.so'] = frame.split(':').reverse();
    // prettier-ignore
    return [number, [[1, pcOf(name)], [2, 0x7a10000000 + pcOf(name)], [4, name], [5, 8], [6, `/system/lib64/${library}`]]];
  });

// prettier-ignore
export const threadField = (tid, names, { number = 16, registers = [] } = {}) =>
  [number, [[1, tid], [2, [[1, tid], [2, 'cut: worker'], ...registers.map(([name, value]) => [3, [[1, name], [2, value]]]), ...frameFields(4, names)]]]];

// prettier-ignore
export const segv = (address) => [10, [[1, 11], [2, 'SIGSEGV'], [3, 1], [4, 'SEGV_MAPERR'], [8, 1], [9, address]]];
// prettier-ignore
export const ABORT = [10, [[1, 6], [2, 'SIGABRT'], [3, -1], [4, 'SI_QUEUE']]];

/** The twin of `tombstone` in reports.js. */
export function tombstoneFields({ arch = 1, pid = 400, signal = segv(0x10), head = [], stack, tail = [] } = {}) {
  return [
    [1, arch],
    [2, 'acme/wren/wren:14/AB1/9:userdebug/test-keys'],
    [3, '0'],
    [5, pid],
    [6, 401],
    [9, 'com.example.reel'],
    signal,
    ...head,
    threadField(402, ['poll', 'idle']),
    ...(stack === null ? [] : [threadField(401, stack ?? ['splice', 'main'])]),
    ...tail,
  ];
}

export const protobufTombstone = (options) => encode(tombstoneFields(options));
