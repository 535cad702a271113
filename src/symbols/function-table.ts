import type { ElfImage, FunctionSymbol } from '../input/elf-image.js';

/** Whether a symbol, which may be mangled or versioned, can be the function that a capture calls `name`. */
function spells(symbol: string, name: string): boolean {
  if (symbol.split('@')[0] === name.split('@')[0]) return true;
  if (!/^_[ZR]/.test(symbol) || name.startsWith('_Z')) return false;
  // Mangling abbreviates these, and spells all other identifiers out.
  if (/\boperator\b|^std::/.test(name)) return true;
  let plain = name.replaceAll('(anonymous namespace)', '');
  for (let before = ''; before !== plain;) [before, plain] = [plain, plain.replace(/<[^<>]*>|\[abi:\w+\]/g, '')];
  return symbol.includes(/(\w+)(?:\(|$)/.exec(plain)?.[1] ?? '');
}

/** A binary's function symbols, by address. */
export class FunctionTable {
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
