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

/** What a profile's groups have after all the others' figures: no sizes, and with `WITH_ALLOCATED` two figures each. */
const [WITHOUT_SIZES, WITH_ALLOCATED] = [1, 2];

/** `extras` is a JSON array of what only logs and scans tell of each group. A dump's is empty. */
export function packGroups(groups: BlockGroup[]): { packed: Uint8Array; extras: string } {
  const packed = new Uint8Array(MAX_WORD_BYTES + 1 + groups.length * (MAX_WORD_BYTES + 1 + 5 * MAX_VARINT_BYTES));
  let at = putWord(packed, 0, groups.length);
  for (const { stack, size, bytes, blocks, zygote } of groups) {
    at = putWord(packed, putWord(packed, at, stack), ZYGOTE.indexOf(zygote));
    at = putNumber(packed, putNumber(packed, putNumber(packed, at, size ?? 0), bytes), blocks);
  }
  if (groups[0]?.size === null) {
    const hasAllocated = groups[0].allocatedBytes !== undefined;
    at = putWord(packed, at, hasAllocated ? WITH_ALLOCATED : WITHOUT_SIZES);
    for (const { allocatedBytes = 0, allocations = 0 } of hasAllocated ? groups : [])
      at = putNumber(packed, putNumber(packed, at, allocatedBytes), allocations);
  }
  const withExtras = groups.some(({ address }) => address !== undefined) ? groups : [];
  const extras = JSON.stringify(withExtras, (key, value: unknown) => (PACKED_FIELDS.has(key) ? undefined : value));
  return { packed: packed.subarray(0, at), extras };
}

export function unpackGroups(packed: Uint8Array, extrasJson: string): BlockGroup[] {
  const reader = new VarintReader(packed);
  const extras = JSON.parse(extrasJson) as Partial<BlockGroup>[];
  const groups = Array.from({ length: reader.word() }, (_, index) => {
    const stack = reader.word();
    const zygote = ZYGOTE[reader.word()];
    const group: BlockGroup = { stack, size: reader.number(), bytes: reader.number(), blocks: reader.number() };
    if (zygote !== undefined) group.zygote = zygote;
    return index < extras.length ? Object.assign(group, extras[index]) : group;
  });
  if (reader.at === packed.length) return groups;
  const hasAllocated = reader.word() === WITH_ALLOCATED;
  for (const group of groups) {
    group.size = null;
    if (!hasAllocated) continue;
    group.allocatedBytes = reader.number();
    group.allocations = reader.number();
  }
  return groups;
}
