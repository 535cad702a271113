import { createHash } from 'node:crypto';
import { closeSync, openSync, readFileSync, readSync } from 'node:fs';
import { readElfImage, readFunctions, type ElfImage } from '../input/elf-image.js';
import { crc32 } from '../input/inflate.js';
import { FunctionTable } from './function-table.js';

function withFile<T>(path: string, work: (descriptor: number) => T): T {
  const descriptor = openSync(path, 'r');
  try {
    return work(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** One ELF file. `name` is what the user knows it by, and `path` is where it can be read. */
export class Binary {
  private table?: FunctionTable;
  private knownIdentity?: string;
  private knownCrc32?: number;

  private constructor(
    readonly name: string,
    readonly path: string,
    readonly elf: ElfImage,
  ) {}

  /** Null for a file of another kind. */
  static open(name: string, path: string): Binary | 'damaged' | null {
    const elf = withFile(path, readElfImage);
    return elf === null || elf === 'damaged' ? elf : new Binary(name, path, elf);
  }

  get functions(): FunctionTable {
    return (this.table ??= new FunctionTable(withFile(this.path, readFunctions), this.elf));
  }

  /** The same for the stripped and the unstripped copy of a build. */
  get identity(): string {
    const { buildId, text } = this.elf;
    return (this.knownIdentity ??=
      buildId ?? (text ? createHash('sha256').update(this.bytes(text.offset, text.size)).digest('hex') : this.path));
  }

  /** What a debug link holds. */
  get crc32(): number {
    return (this.knownCrc32 ??= crc32(readFileSync(this.path), 0));
  }

  bytes(offset: number, length: number): Buffer {
    const bytes = Buffer.alloc(length);
    withFile(this.path, (descriptor) => readSync(descriptor, bytes, 0, length, offset));
    return bytes;
  }

  /** The executable segment that holds an address. */
  segmentAt(at: number) {
    return this.elf.code.find(({ address, memoryBytes }) => at >= address && at < address + memoryBytes);
  }

  /** The address of the code at a file offset, or NaN. */
  addressOfOffset(at: number): number {
    const segment = this.elf.code.find(({ offset, memoryBytes }) => at >= offset && at < offset + memoryBytes);
    return segment ? at - segment.offset + segment.address : NaN;
  }
}

/** The copies of one build: the one that tells its layout best, and the one that tells most names. */
export interface Build {
  image: Binary;
  symbols: Binary;
}
