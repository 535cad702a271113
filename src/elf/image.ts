// What symbolization reads of an ELF file: its identity, its layout and its functions.
import { parseElf, PT_LOAD, stringAt, type ElfReader, type Segment } from './reader.js';

const PT_NOTE = 4;
const PF_X = 1;
const PF_W = 2;
const SHT_SYMTAB = 2;
const SHT_NOTE = 7;
const SHT_NOBITS = 8;
const SHT_DYNSYM = 11;
const NT_GNU_BUILD_ID = 3;
/** STT_FUNC and STT_GNU_IFUNC. */
const FUNCTION_TYPES = [2, 10];

const SECTION_FIELDS = {
  32: { table: 32, entryBytes: 46, offset: 16, size: 20, link: 24 },
  64: { table: 40, entryBytes: 58, offset: 24, size: 32, link: 40 },
};
const SYMBOL_FIELDS = {
  32: { entryBytes: 16, value: 4, size: 8, info: 12, section: 14 },
  64: { entryBytes: 24, value: 8, size: 16, info: 4, section: 6 },
};

export interface ElfImage {
  machine: string;
  bits: 32 | 64;
  buildId: string | null;
  /** The address of the first loaded segment. */
  firstAddress: number;
  /** Where the segment before the code ends. */
  codeFollows: number;
  /** The machine and the segments' addresses and sizes, which stripping leaves alone. */
  layout: string;
  /** The executable segments, where they lie in the file that was loaded. */
  code: Segment[];
  /** False in a file of debug information alone. */
  hasCode: boolean;
  text: { offset: number; size: number } | null;
  hasDebugInfo: boolean;
  hasSymbolTable: boolean;
  debugLink: { name: string; crc32: number } | null;
}

export interface FunctionSymbol {
  name: string;
  start: number;
  size: number;
}

function sectionsOf(reader: ElfReader) {
  const fields = SECTION_FIELDS[reader.bits];
  const half = (index: number) => reader.integer(reader.header, fields.entryBytes + 2 * index, 2);
  const [entryBytes, count, namesIndex] = [half(0), half(1), half(2)];
  const table = reader.bytes(reader.integer(reader.header, fields.table), entryBytes * count);
  const sections = Array.from({ length: count }, (_, index) => ({
    nameAt: reader.integer(table, index * entryBytes, 4),
    type: reader.integer(table, index * entryBytes + 4, 4),
    offset: reader.integer(table, index * entryBytes + fields.offset),
    size: reader.integer(table, index * entryBytes + fields.size),
    link: reader.integer(table, index * entryBytes + fields.link, 4),
  }));
  const names = reader.bytes(sections[namesIndex]?.offset ?? 0, sections[namesIndex]?.size ?? 0);
  return sections.map((section) => ({ ...section, name: stringAt(names, section.nameAt) }));
}

const padded = (bytes: number) => Math.ceil(bytes / 4) * 4;

function buildIdIn(reader: ElfReader, notes: Buffer): string | null {
  for (let at = 0; at + 12 <= notes.length;) {
    const value = at + 12 + padded(reader.integer(notes, at, 4));
    const valueBytes = reader.integer(notes, at + 4, 4);
    if (reader.integer(notes, at + 8, 4) === NT_GNU_BUILD_ID && stringAt(notes, at + 12) === 'GNU') {
      return notes.toString('hex', value, value + valueBytes);
    }
    at = value + padded(valueBytes);
  }
  return null;
}

/** A debug file keeps its segments' addresses but not their offsets. Linkers pack them as tightly as alignment lets. */
function withLinkedOffsets(loads: Segment[]): Segment[] {
  const laid: Segment[] = [];
  let end = 0;
  for (const load of loads) {
    const alignment = Math.max(load.alignment, 1);
    const offset = end + ((((load.address - end) % alignment) + alignment) % alignment);
    laid.push({ ...load, offset });
    // How much of a writable segment was in the file is lost.
    if (load.flags & PF_W) break;
    end = offset + load.memoryBytes;
  }
  return laid;
}

function describe(reader: ElfReader): ElfImage {
  const segments = reader.segments();
  const sections = sectionsOf(reader);
  const named = (name: string) => sections.find((section) => section.name === name && section.type !== SHT_NOBITS);
  const hasCode = !sections.some(({ name, type }) => name === '.text' && type === SHT_NOBITS);
  const loads = segments.filter(({ type }) => type === PT_LOAD);
  const beforeCode = loads[loads.findIndex(({ flags }) => flags & PF_X) - 1];
  const notes =
    sections.length > 0
      ? sections.filter(({ type }) => type === SHT_NOTE)
      : segments.filter(({ type }) => type === PT_NOTE).map(({ offset, fileBytes }) => ({ offset, size: fileBytes }));
  const linkSection = named('.gnu_debuglink');
  const link = linkSection && reader.bytes(linkSection.offset, linkSection.size);
  return {
    machine: reader.machine,
    bits: reader.bits,
    buildId: notes.map(({ offset, size }) => buildIdIn(reader, reader.bytes(offset, size))).find(Boolean) ?? null,
    firstAddress: loads[0]?.address ?? 0,
    codeFollows: beforeCode ? beforeCode.address + beforeCode.memoryBytes : 0,
    layout: [reader.machine, ...loads.map(({ address, memoryBytes }) => `${address}+${memoryBytes}`)].join(),
    code: (hasCode ? loads : withLinkedOffsets(loads)).filter(({ flags }) => flags & PF_X),
    hasCode,
    text: named('.text') ?? null,
    hasDebugInfo: (named('.debug_info') ?? named('.zdebug_info')) !== undefined,
    hasSymbolTable: sections.some(({ type }) => type === SHT_SYMTAB),
    debugLink: link ? { name: stringAt(link, 0), crc32: reader.integer(link, link.length - 4, 4) } : null,
  };
}

function functionsOf(reader: ElfReader): FunctionSymbol[] {
  const fields = SYMBOL_FIELDS[reader.bits];
  const sections = sectionsOf(reader);
  const functions: FunctionSymbol[] = [];
  for (const { type, offset, size, link } of sections) {
    if (type !== SHT_SYMTAB && type !== SHT_DYNSYM) continue;
    const table = reader.bytes(offset, size);
    const names = reader.bytes(sections[link]?.offset ?? 0, sections[link]?.size ?? 0);
    for (let at = 0; at + fields.entryBytes <= size; at += fields.entryBytes) {
      const isDefined = reader.integer(table, at + fields.section, 2) !== 0;
      if (!isDefined || !FUNCTION_TYPES.includes(table[at + fields.info]! & 0xf)) continue;
      functions.push({
        name: stringAt(names, reader.integer(table, at, 4)),
        start: reader.integer(table, at + fields.value),
        size: reader.integer(table, at + fields.size),
      });
    }
  }
  return functions;
}

/** Null for a file of another kind. */
export const readElfImage = (descriptor: number) => parseElf(descriptor, describe);

/** The functions of both symbol tables. Damaged tables have none. */
export function readFunctions(descriptor: number): FunctionSymbol[] {
  const functions = parseElf(descriptor, functionsOf);
  return Array.isArray(functions) ? functions : [];
}
