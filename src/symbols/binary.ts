// One binary on this machine, and its functions.
import { createHash } from 'node:crypto';
import { closeSync, openSync, readFileSync, readSync } from 'node:fs';
import { readElfImage, readFunctions, type ElfImage, type FunctionSymbol } from '../elf/image.js';
import { crc32 } from '../input/archive/inflate.js';

/** Mangling abbreviates these, and spells all other identifiers out. */
const ABBREVIATED = /\boperator\b|^std::/;

/** Whether a symbol, which may be mangled or versioned, can be the function that a capture calls `name`. */
function spells(symbol: string, name: string): boolean {
  if (symbol.split('@')[0] === name.split('@')[0]) return true;
  if (!/^_[ZR]/.test(symbol) || name.startsWith('_Z')) return false;
  if (ABBREVIATED.test(name)) return true;
  let plain = name.replaceAll('(anonymous namespace)', '');
  for (let before = ''; before !== plain;) [before, plain] = [plain, plain.replace(/<[^<>]*>|\[abi:\w+\]/g, '')];
  return symbol.includes(/(\w+)(?:\(|$)/.exec(plain)?.[1] ?? '');
}

/** A binary's function symbols, by address. */
class FunctionTable {
  private readonly sorted: FunctionSymbol[];

  constructor(
    symbols: FunctionSymbol[],
    private readonly elf: ElfImage,
  ) {
    this.sorted = symbols
      .map((symbol) => ({ ...symbol, start: this.withoutThumbBit(symbol.start) }))
      .sort((a, b) => a.start - b.start);
  }

  covers(address: number): boolean {
    return this.lastUpTo(address).some(({ start, size }) => address < start + size);
  }

  /** Whether `name` starts `offset` bytes before the address. Null if a stripped file cannot tell. */
  confirms(address: number, name: string, offset: number): boolean | null {
    const start = this.withoutThumbBit(address - offset);
    const fits = (symbol: FunctionSymbol) =>
      symbol.start === start && (symbol.size === 0 || address <= start + symbol.size) && spells(symbol.name, name);
    if (this.lastUpTo(start).some(fits)) return true;
    return this.elf.hasSymbolTable || this.covers(address) ? false : null;
  }

  /** The addresses at which `name` plus `offset` lies, of those that differ from `pc` by whole pages. */
  addressesOf(name: string, offset: number, pc: number, pageBytes: number): number[] {
    // Any mangled symbol passes for these.
    if (ABBREVIATED.test(name)) return [];
    const printedStart = this.withoutThumbBit(pc - offset);
    return this.sorted
      .filter(({ start }) => (printedStart - start) % pageBytes === 0)
      .map(({ start }) => pc - printedStart + start)
      .filter((address) => this.confirms(address, name, offset));
  }

  private withoutThumbBit(address: number): number {
    return this.elf.machine === 'arm' ? address - (address % 2) : address;
  }

  /** The function that starts last at or before an address, under all its aliases. */
  private lastUpTo(address: number): FunctionSymbol[] {
    const { sorted } = this;
    let end = 0;
    for (let high = sorted.length; end < high;) {
      const middle = (end + high) >> 1;
      if (sorted[middle]!.start <= address) end = middle + 1;
      else high = middle;
    }
    let first = end;
    while (first > 0 && sorted[first - 1]!.start === sorted[end - 1]!.start) first--;
    return sorted.slice(first, end);
  }
}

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

  /** The checksum by which a debug link names this file. */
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

/** Two copies of one build: `image` is the best for its layout, and `symbols` has the most names. */
export interface Build {
  image: Binary;
  symbols: Binary;
}
