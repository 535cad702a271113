// The inputs that each fuzzer starts from.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { OPTION_RULES } from '../../../dist/src/debug-options/table.js';
import { compile } from '../../support/native.js';

const PATH_MAX = 4096;
const PT_LOAD = 1;
const PT_GNU_EH_FRAME = 0x6474e550;

function valuesAtLimits({ kind, min, max }) {
  if (kind === 'path') return ['a/b', 'x'.repeat(PATH_MAX - 1), 'x'.repeat(PATH_MAX)];
  const top = BigInt(max ?? 2n ** 63n - 1n);
  return [min - 1, min, top, top + 1n];
}

export const optionNames = OPTION_RULES.flatMap(({ name, alias }) => (alias ? [name, alias] : [name]));

export function optionSeeds() {
  const withValues = OPTION_RULES.flatMap(({ name, operand }) =>
    operand ? valuesAtLimits(operand).map((value) => `leak_track ${name}=${value}`) : [],
  );
  const withNeeds = OPTION_RULES.flatMap(({ name, needs }) => (needs ? [`${needs[0]} ${name}`] : []));
  return [...optionNames, ...withValues, ...withNeeds];
}

/** The loaded segment of a 64-bit ELF file that holds .eh_frame_hdr, and the header's offset in it. */
function tablesOf(elf) {
  const wordAt = (offset) => Number(elf.readBigUInt64LE(offset));
  const segments = Array.from({ length: elf.readUInt16LE(56) }, (_, index) => {
    const entry = wordAt(32) + index * elf.readUInt16LE(54);
    return { type: elf.readUInt32LE(entry), start: wordAt(entry + 8), end: wordAt(entry + 8) + wordAt(entry + 32) };
  });
  const header = segments.find(({ type }) => type === PT_GNU_EH_FRAME).start;
  const { start, end } = segments.find(({ type, start, end }) => type === PT_LOAD && start <= header && header < end);
  return { segment: elf.subarray(start, end), header: header - start };
}

/** The first, middle and last byte of each function, each as the Query of tables.cpp and then the tables. */
export async function tableSeeds() {
  const source = fileURLToPath(new URL('seed_frames.cpp', import.meta.url));
  const library = await compile(source, { flags: ['-O2', '-fPIC', '-shared', '-Wl,-z,separate-code'] });
  const { segment, header } = tablesOf(readFileSync(library));
  return Array.from({ length: segment.readUInt32LE(header + 8) }).flatMap((_, index) => {
    const entry = header + 12 + 8 * index;
    const start = header + segment.readInt32LE(entry);
    const fde = header + segment.readInt32LE(entry + 4);
    const functionBytes = segment.readUInt32LE(fde + 12);
    return [0, functionBytes >> 1, functionBytes - 1].map((offset) => {
      const query = Buffer.alloc(8);
      query.writeInt32LE(start + offset, 0);
      query.writeUInt16LE(header, 4);
      query.writeUInt16LE(fde + 18, 6);
      return Buffer.concat([query, segment]);
    });
  });
}
