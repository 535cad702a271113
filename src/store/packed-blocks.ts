// A capture's call tree and block groups as varints. A large dump has millions, and a row each costs more than parsing.
import { MAX_VARINT_BYTES, putNumber, putWord, VarintReader } from '../base/varint.js';
import type { BlockGroup } from '../model/capture.js';
import type { CallTree } from '../model/stack.js';

const MAX_WORD_BYTES = 5;
/** The values of a group's `zygote`, by their stored number. */
const ZYGOTE = [undefined, false, true];

/** The count, then for each node the distance back to its parent, and its site. */
export function packTree({ parents, sites }: CallTree): Uint8Array {
  const bytes = new Uint8Array(MAX_WORD_BYTES * (2 * parents.length + 1));
  let at = putWord(bytes, 0, parents.length);
  for (let node = 1; node < parents.length; node++)
    at = putWord(bytes, putWord(bytes, at, node - parents[node]!), sites[node]!);
  return bytes.subarray(0, at);
}

export function unpackTree(bytes: Uint8Array): CallTree {
  const reader = new VarintReader(bytes);
  const count = reader.word();
  const [parents, sites] = [new Int32Array(count), new Int32Array(count)];
  for (let node = 1; node < count; node++) {
    parents[node] = node - reader.word();
    sites[node] = reader.word();
  }
  return { parents, sites };
}

const PACKED_FIELDS = new Set(['stack', 'size', 'bytes', 'blocks', 'zygote']);

/** `extras` is a JSON array of what only logs and scans tell of each group. A dump's is empty. */
export function packGroups(groups: BlockGroup[]): { packed: Uint8Array; extras: string } {
  const packed = new Uint8Array(MAX_WORD_BYTES + groups.length * (MAX_WORD_BYTES + 1 + 3 * MAX_VARINT_BYTES));
  let at = putWord(packed, 0, groups.length);
  for (const { stack, size, bytes, blocks, zygote } of groups) {
    at = putWord(packed, putWord(packed, at, stack), ZYGOTE.indexOf(zygote));
    at = putNumber(packed, putNumber(packed, putNumber(packed, at, size), bytes), blocks);
  }
  const withExtras = groups.some(({ address }) => address !== undefined) ? groups : [];
  const extras = JSON.stringify(withExtras, (key, value: unknown) => (PACKED_FIELDS.has(key) ? undefined : value));
  return { packed: packed.subarray(0, at), extras };
}

export function unpackGroups(packed: Uint8Array, extrasJson: string): BlockGroup[] {
  const reader = new VarintReader(packed);
  const extras = JSON.parse(extrasJson) as Partial<BlockGroup>[];
  return Array.from({ length: reader.word() }, (_, index) => {
    const stack = reader.word();
    const zygote = ZYGOTE[reader.word()];
    const group: BlockGroup = { stack, size: reader.number(), bytes: reader.number(), blocks: reader.number() };
    if (zygote !== undefined) group.zygote = zygote;
    return index < extras.length ? Object.assign(group, extras[index]) : group;
  });
}
