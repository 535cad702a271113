// From a frame's pc to an ELF address. A log does not say which release wrote it, and releases measure differently.
import type { Binary } from './binary.js';
import type { MappedLibrary } from './mapped-library.js';
import type { Platform } from './platform.js';

export const PAGE_BYTES = 0x1000;

export interface Reading {
  addressOf: (pc: number) => number;
  /** False for a reading that is taken only if names or call instructions bear it out. */
  isPresumed: boolean;
}

const presumed = (addressOf: Reading['addressOf'], isPresumed = true): Reading => ({ addressOf, isPresumed });
const possible = (addressOf: Reading['addressOf']) => presumed(addressOf, false);

/** The ways to read a library's pcs, likeliest first. `start` is where it lies in an APK that is at hand. */
export function readingsOf(mapped: MappedLibrary, image: Binary, { release }: Platform, start?: number): Reading[] {
  const { pcBase, mapOffset, isArchive } = mapped;
  const asPrinted = (pc: number) => pc;
  if (pcBase === 'elf') return [presumed(asPrinted)];
  const header = start ?? mapOffset ?? 0;
  if (pcBase === 'file') return [presumed((pc) => image.addressOfOffset(pc - header))];

  const { address = 0, offset = 0 } = image.elf.code[0] ?? {};
  const mappingOffset = offset - (offset % PAGE_BYTES);
  // 10 and 11 add the first segment's address, which is not the code's bias in what lld links.
  const withFirstBias = (base: number) => (pc: number) => image.addressOfOffset(pc - base - image.elf.firstAddress);
  const hasFirstBias = release === 10 || release === 11;
  // With no header mapping before the code, releases up to 13 count from the code's mapping, with or without a bias.
  const fromMapping = [
    possible((pc) => pc + mappingOffset),
    possible((pc) => image.addressOfOffset(pc + mappingOffset)),
  ];
  const fromHeader = (base: number, isPresumed: boolean) => [
    presumed((pc) => pc - base, isPresumed && !hasFirstBias),
    presumed(withFirstBias(base), isPresumed && hasFirstBias),
  ];
  if (!isArchive) {
    // 8.1 and 9 print the code mapping's offset, and find no bias unless a segment starts exactly there.
    const hasNoBias = mapOffset === mappingOffset && offset !== mappingOffset && address !== offset;
    const isOld = release !== undefined && release < 10;
    return [presumed(fromMapping[1]!.addressOf, hasNoBias && isOld), ...fromHeader(0, true), ...fromMapping];
  }
  if (mapOffset === null) {
    // From 14 the pc holds the library's place in the APK. Before, it cannot exceed the library's size.
    const isPastAnyLibrary = header > address + (image.elf.code[0]?.memoryBytes ?? 0);
    const inApk = presumed((pc) => pc - header, start !== undefined && (release ? release >= 14 : isPastAnyLibrary));
    return [inApk, possible(asPrinted), ...fromMapping];
  }
  const isHeaderMapping = mapOffset === header && (release ?? 10) >= 10;
  return [...fromHeader(header, isHeaderMapping), presumed(asPrinted), ...fromMapping];
}
