// The ways in which Android turns an instruction's place into the pc that it prints, undone.
import type { Binary } from './binary.js';
import type { MappedLibrary } from './mapped-library.js';
import { mayBe, type Platform } from './platform.js';

export const PAGE_BYTES = 0x1000;
const LARGE_PAGE_BYTES = 0x4000;

/** What speaks for a reading of the pcs, weakest first. One or two calls can be chance. */
export const Proof = { none: 0, fewCalls: 1, calls: 2, names: 3 } as const;

export type AddressOf = (pc: number) => number;

export interface Reading {
  addressOf: AddressOf;
  /** What it needs to be taken. A reading that needs nothing is presumed. */
  leastProof: number;
}

const presumed = (addressOf: AddressOf, isPresumed = true): Reading => ({
  addressOf,
  leastProof: isPresumed ? Proof.none : Proof.fewCalls,
});
const possible = (addressOf: AddressOf) => presumed(addressOf, false);
const unlikely = (addressOf: AddressOf): Reading => ({ addressOf, leastProof: Proof.calls });

const asPrinted: AddressOf = (pc) => pc;
const pageStart = (at: number, pageBytes = PAGE_BYTES) => at - (at % pageBytes);

/** How the loader maps a library that lies at `start` in its file, and what a pc can then be counted from. */
function layoutOf(image: Binary, start: number) {
  const { address = 0, offset = 0 } = image.elf.code[0] ?? {};
  const mappingOffset = pageStart(offset);
  const fromAddress: AddressOf = (pc) => pc - start;
  const fromFile: AddressOf = (pc) => image.addressOfOffset(pc - start);
  const fromMapping: AddressOf = (pc) => image.addressOfOffset(pc + mappingOffset);
  return {
    address,
    offset,
    /** Of the code's mapping, with pages of 4 KiB. At 0, that mapping holds the ELF header too. */
    mappingOffset,
    /**
     * In a library that is aligned to 16 KiB, unused pages part the code from the header. malloc debug looks for the
     * header only in the code's mapping and the one before it. So it finds none, and prints no offset and adds no bias.
     */
    hidesHeader: mappingOffset > 0 && pageStart(address) >= image.elf.codeFollows + PAGE_BYTES,
    fromAddress,
    fromFile,
    fromMapping,
  };
}

/** libunwindstack and the sanitizers print the ELF address, unless the former fails to work it out. */
function unwinderReadings(mapped: MappedLibrary, image: Binary, platform: Platform, start?: number): Reading[] {
  const { fromFile, fromMapping, mappingOffset } = layoutOf(image, 0);
  const readings = [presumed(asPrinted)];
  // Up to Android 10 it knows no bias but that of code at the file's start.
  if (platform.newest <= 10) readings.push(presumed(fromFile));
  else if (mayBe(platform, 9, 10)) readings.push(unlikely(fromFile));
  // Where it finds no header in an APK, it has no build id and no name, and prints the offset of the code's mapping.
  const mayLackHeader = mapped.isArchive && mapped.buildId === null && mapped.sites.every((site) => !site.function);
  if (!mayLackHeader) return readings;
  if (start === undefined) return [...readings, unlikely(fromMapping)];
  return mapped.mapOffset === start + mappingOffset ? [...readings, presumed(fromMapping)] : readings;
}

/** The ways to read a library's pcs, likeliest first. `start` is where it lies in an APK that is at hand. */
export function readingsOf(mapped: MappedLibrary, image: Binary, platform: Platform, start?: number): Reading[] {
  const { pcBase, mapOffset, isArchive } = mapped;
  if (pcBase === 'elf') return unwinderReadings(mapped, image, platform, start);
  if (pcBase === 'unbiased') return [presumed(layoutOf(image, 0).fromFile)];
  const header = start ?? mapOffset ?? 0;
  if (pcBase === 'file') return [presumed(layoutOf(image, header).fromFile)];

  const layout = layoutOf(image, isArchive ? header : 0);
  const { address, offset, mappingOffset, fromAddress, fromFile, fromMapping } = layout;
  // Android 10 and 11 add the first segment's address, which is not the code's bias in what lld links.
  const hasFirstBias = platform.oldest >= 10 && platform.newest <= 11;
  const withFirstBias: AddressOf = (pc) => fromFile(pc - image.elf.firstAddress);
  const fromHeader = (isPresumed: boolean) => [
    presumed(fromAddress, isPresumed && !hasFirstBias),
    ...(mayBe(platform, 10, 11) ? [presumed(withFirstBias, isPresumed && hasFirstBias)] : []),
  ];
  // With no header mapping before the code, releases up to 13 count from the code's mapping, with or without a bias.
  const withoutHeader = [possible((pc) => pc + mappingOffset), possible(fromMapping)];
  if (isArchive) {
    // Android 8.1 and 9 print the code mapping's offset.
    const isHeaderMapping = mapOffset === header && platform.newest >= 10;
    return [...fromHeader(isHeaderMapping), presumed(asPrinted, !isHeaderMapping), ...withoutHeader];
  }
  if (layout.hidesHeader && mapOffset === null) {
    // Only from Android 15 can pages have 16 KiB, and so close the gap.
    return [
      presumed(fromAddress, mayBe(platform, 15)),
      presumed(fromFile, mayBe(platform, 14)),
      presumed(fromMapping, mayBe(platform, 0, 13)),
    ];
  }
  // Android 8.1 and 9 find no bias unless a segment starts exactly at the mapping's offset.
  const hasNoBias = mapOffset === mappingOffset && offset !== mappingOffset && address !== offset;
  const isOld = platform.newest < 10;
  return [...fromHeader(!(hasNoBias && isOld)), presumed(fromMapping, hasNoBias && isOld), ...withoutHeader];
}

/** How one kind of device prints the pc of a library that lies at `start` in an APK, when it prints no offset. */
export interface Device {
  releases: [from: number, to?: number];
  addressOf: (image: Binary, start: number) => AddressOf;
}

const device = (releases: Device['releases'], pick: (layout: ReturnType<typeof layoutOf>) => AddressOf): Device => ({
  releases,
  addressOf: (image, start) => pick(layoutOf(image, start)),
});

/** From Android 14 the pc holds the library's place in the APK. Each adds the bias only if it finds the header. */
export const DEVICES_WITHOUT_OFFSET = [
  // Pages of 4 KiB, of 16 KiB, and a process that may not read its own memory.
  device([14], (at) => (at.mappingOffset === 0 ? at.fromAddress : at.fromFile)),
  device([14], (at) => (at.hidesHeader && at.offset >= LARGE_PAGE_BYTES ? at.fromFile : at.fromAddress)),
  device([14], (at) => at.fromFile),
  device([12, 13], (at) => (at.mappingOffset === 0 ? asPrinted : at.fromMapping)),
  device([0, 11], (at) => at.fromMapping),
];
