// What the loader reads of an ELF file: its header, segments and dynamic section.
import { fstatSync, readSync } from 'node:fs';

const MAGIC = '\x7fELF';
const HEADER_BYTES = 64;
export const PT_LOAD = 1;
const PT_DYNAMIC = 2;
const PT_INTERP = 3;
const DT_NULL = 0;
const DT_NEEDED = 1;
const DT_STRTAB = 5;
const DT_STRSZ = 10;
const DT_SONAME = 14;

/** By e_machine, as Node names them. */
const MACHINES: Record<number, string> = {
  3: 'ia32',
  8: 'mips',
  20: 'ppc',
  21: 'ppc64',
  22: 's390x',
  40: 'arm',
  62: 'x64',
  183: 'arm64',
  243: 'riscv64',
  258: 'loong64',
};

/** Where the fields lie in the file header and in a program header. */
const LAYOUTS = {
  32: { phoff: 28, phentsize: 42, phnum: 44, offset: 4, vaddr: 8, filesz: 16, memsz: 20, flags: 24, align: 28 },
  64: { phoff: 32, phentsize: 54, phnum: 56, offset: 8, vaddr: 16, filesz: 32, memsz: 40, flags: 4, align: 48 },
};

export interface Elf {
  bits: 32 | 64;
  machine: string;
  /** The dynamic loader. A static program has none. */
  interpreter: string | null;
  soname: string | null;
  needed: string[];
  /** The names of the dynamic symbols and libraries, each between two zero bytes. */
  dynamicStrings: Buffer;
}

export interface Segment {
  type: number;
  offset: number;
  address: number;
  fileBytes: number;
  memoryBytes: number;
  flags: number;
  alignment: number;
}

export class ElfReader {
  readonly bits: 32 | 64;
  private readonly isBigEndian: boolean;

  constructor(
    private readonly descriptor: number,
    readonly header: Buffer,
  ) {
    this.bits = header[4] === 2 ? 64 : 32;
    this.isBigEndian = header[5] === 2;
  }

  get machine(): string {
    const machine = this.integer(this.header, 18, 2);
    return MACHINES[machine] ?? `ELF machine ${machine}`;
  }

  bytes(offset: number, length: number): Buffer {
    if (offset + length > fstatSync(this.descriptor).size) throw new RangeError('past the end of the file');
    const bytes = Buffer.alloc(length);
    readSync(this.descriptor, bytes, 0, length, offset);
    return bytes;
  }

  integer(bytes: Buffer, at: number, size = this.bits / 8): number {
    if (size === 8) return Number(this.isBigEndian ? bytes.readBigUInt64BE(at) : bytes.readBigUInt64LE(at));
    return this.isBigEndian ? bytes.readUIntBE(at, size) : bytes.readUIntLE(at, size);
  }

  segments(): Segment[] {
    const layout = LAYOUTS[this.bits];
    const entryBytes = this.integer(this.header, layout.phentsize, 2);
    return Array.from({ length: this.integer(this.header, layout.phnum, 2) }, (_, index) => {
      const entry = this.bytes(this.integer(this.header, layout.phoff) + index * entryBytes, entryBytes);
      return {
        type: this.integer(entry, 0, 4),
        offset: this.integer(entry, layout.offset),
        address: this.integer(entry, layout.vaddr),
        fileBytes: this.integer(entry, layout.filesz),
        memoryBytes: this.integer(entry, layout.memsz),
        flags: this.integer(entry, layout.flags, 4),
        alignment: this.integer(entry, layout.align),
      };
    });
  }

  /** The values of a dynamic section, by tag. */
  dynamicValues(segment: Segment | undefined): Map<number, number[]> {
    const values = new Map<number, number[]>();
    const table = this.bytes(segment?.offset ?? 0, segment?.fileBytes ?? 0);
    const wordBytes = this.bits / 8;
    for (let at = 0; at < table.length && this.integer(table, at) !== DT_NULL; at += 2 * wordBytes) {
      const tag = this.integer(table, at);
      if (!values.has(tag)) values.set(tag, []);
      values.get(tag)!.push(this.integer(table, at + wordBytes));
    }
    return values;
  }
}

export const stringAt = (bytes: Buffer, at: number) => bytes.toString('utf8', at, bytes.indexOf(0, at));

function describe(reader: ElfReader): Elf {
  const segments = reader.segments();
  const interpreter = segments.find(({ type }) => type === PT_INTERP);
  const dynamic = reader.dynamicValues(segments.find(({ type }) => type === PT_DYNAMIC));
  const [stringsAt = -1] = dynamic.get(DT_STRTAB) ?? [];
  const holder = segments.find(
    ({ type, address, fileBytes }) => type === PT_LOAD && stringsAt >= address && stringsAt < address + fileBytes,
  );
  const dynamicStrings = holder
    ? reader.bytes(holder.offset + stringsAt - holder.address, dynamic.get(DT_STRSZ)?.[0] ?? 0)
    : Buffer.alloc(0);
  const namesOf = (tag: number) => (dynamic.get(tag) ?? []).map((at) => stringAt(dynamicStrings, at));
  return {
    bits: reader.bits,
    machine: reader.machine,
    interpreter: interpreter ? stringAt(reader.bytes(interpreter.offset, interpreter.fileBytes), 0) : null,
    soname: namesOf(DT_SONAME)[0] ?? null,
    needed: namesOf(DT_NEEDED),
    dynamicStrings,
  };
}

/** Null for a file of another kind. */
export const readElf = (descriptor: number) => parseElf(descriptor, describe);

export function parseElf<T>(descriptor: number, parse: (reader: ElfReader) => T): T | 'damaged' | null {
  const header = Buffer.alloc(HEADER_BYTES);
  const length = readSync(descriptor, header, 0, HEADER_BYTES, 0);
  if (header.toString('latin1', 0, MAGIC.length) !== MAGIC) return null;
  try {
    return parse(new ElfReader(descriptor, header.subarray(0, length)));
  } catch (error) {
    if (error instanceof RangeError) return 'damaged';
    throw error;
  }
}
