// Tells whether a binary fits the addresses of a capture.
import type { Site } from '../model/stack.js';
import type { Binary, Build } from './binary.js';
import type { MappedLibrary } from './mapped-library.js';
import { abiMismatch, type Platform } from './platform.js';

const CALL_WINDOW_BYTES = 8;

export const PAGE_BYTES = 0x1000;

const SAMPLED_CALLS = 32;
/** Less than 1, since the frame of a signal handler and the frame that it interrupted do not lie in calls. */
const LEAST_SHARE_OF_CALLS = 0.8;

/** `call rel32`, or `call r/m`, whose length follows from its ModRM and SIB bytes. */
function endsWithX86Call(code: Buffer): boolean {
  if (code.at(-5) === 0xe8) return true;
  return [2, 3, 4, 6, 7].some((length) => {
    const [opcode, modrm = 0, sib = 0] = code.subarray(-length);
    if (opcode !== 0xff || (modrm & 0x38) !== 0x10) return false;
    const mode = modrm >> 6;
    const hasSib = mode !== 3 && (modrm & 7) === 4;
    const displacement = [((hasSib ? sib : modrm) & 7) === 5 ? 4 : 0, 1, 4, 0][mode]!;
    return length === 2 + Number(hasSib) + displacement;
  });
}

/** BL, or BLR with or without pointer authentication. */
function endsWithArm64Call(code: Buffer): boolean {
  const word = code.readUInt32LE(CALL_WINDOW_BYTES - 4);
  return word >>> 26 === 0b100101 || (word & 0xfefff000) >>> 0 === 0xd63f0000;
}

/** `step` is how far a frame's pc lies before its return address. */
const MACHINES: Record<string, { step: number; endsWithCall: (code: Buffer) => boolean }> = {
  x64: { step: 1, endsWithCall: endsWithX86Call },
  ia32: { step: 1, endsWithCall: endsWithX86Call },
  arm64: { step: 4, endsWithCall: endsWithArm64Call },
};

/** In the right binary a frame's pc lies in a call. Null where the code is absent, or of another machine. */
function isCall(binary: Binary, address: number): boolean | null {
  const machine = MACHINES[binary.elf.machine];
  if (!machine || !binary.elf.hasCode) return null;
  const segment = binary.segmentAt(address);
  if (!segment) return false;
  const start = address - segment.address + segment.offset + machine.step - CALL_WINDOW_BYTES;
  return start >= 0 && machine.endsWithCall(binary.bytes(start, CALL_WINDOW_BYTES));
}

export interface Reading {
  addressOf: (pc: number) => number;
  /** False for a reading that is taken only if names or call instructions bear it out. */
  isPresumed: boolean;
}

const presumed = (addressOf: Reading['addressOf'], isPresumed = true): Reading => ({ addressOf, isPresumed });
const possible = (addressOf: Reading['addressOf']) => presumed(addressOf, false);

/** The ways to read a library's pcs, likeliest first. `start` is where it lies in an APK that is at hand. */
function readingsOf(mapped: MappedLibrary, image: Binary, { release }: Platform, start?: number): Reading[] {
  const { pcBase, mapOffset, isArchive } = mapped;
  const asPrinted = (pc: number) => pc;
  if (pcBase === 'elf') return [presumed(asPrinted)];
  const header = start ?? mapOffset ?? 0;
  if (pcBase === 'file') return [presumed((pc) => image.addressOfOffset(pc - header))];

  const { address = 0, offset = 0 } = image.elf.code[0] ?? {};
  const mappingOffset = offset - (offset % PAGE_BYTES);
  // Android 10 and 11 add the first segment's address, which is not the code's bias in what lld links.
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
    // Android 8.1 and 9 print the code mapping's offset, and find no bias unless a segment starts exactly there.
    const hasNoBias = mapOffset === mappingOffset && offset !== mappingOffset && address !== offset;
    const isOld = release !== undefined && release < 10;
    return [presumed(fromMapping[1]!.addressOf, hasNoBias && isOld), ...fromHeader(0, true), ...fromMapping];
  }
  if (mapOffset === null) {
    // From Android 14 the pc holds the library's place in the APK. Before, it cannot exceed the library's size.
    const isPastAnyLibrary = header > address + (image.elf.code[0]?.memoryBytes ?? 0);
    const inApk = presumed((pc) => pc - header, start !== undefined && (release ? release >= 14 : isPastAnyLibrary));
    return [inApk, possible(asPrinted), ...fromMapping];
  }
  const isHeaderMapping = mapOffset === header && (release ?? 10) >= 10;
  return [...fromHeader(header, isHeaderMapping), presumed(asPrinted), ...fromMapping];
}

/** What speaks for a reading of the pcs, weakest first. */
export const Proof = { none: 0, calls: 1, names: 2 } as const;

export interface Fit {
  build: Build;
  reading: Reading;
  proof: number;
  /** Few of the pcs lie in calls. */
  isDoubtful: boolean;
}

function weigh(
  { sites, callSites }: MappedLibrary,
  build: Build,
  reading: Reading,
  isSameBuild: boolean,
): Fit | string {
  const { image, symbols } = build;
  let isNamed = false;
  let outside: Site | undefined;
  for (const site of sites) {
    const address = reading.addressOf(Number(site.pc));
    if (!image.segmentAt(address)) outside ??= site;
    if (site.function === null || site.functionOffset === null) continue;
    const confirmed = symbols.functions.confirms(address, site.function, site.functionOffset);
    if (confirmed === false && !isSameBuild) return `does not have ${site.function} at ${site.pc}, as the capture does`;
    isNamed ||= confirmed === true;
  }
  if (outside && !isNamed && !isSameBuild) return `has no code at ${outside.pc}`;
  if (isNamed) return { build, reading, proof: Proof.names, isDoubtful: false };
  if (callSites.length === 0) return { build, reading, proof: Proof.none, isDoubtful: false };
  const calls = callSites.slice(0, SAMPLED_CALLS).map(({ pc }) => isCall(image, reading.addressOf(Number(pc))));
  const areCalls = calls.filter(Boolean).length >= LEAST_SHARE_OF_CALLS * calls.length;
  return { build, reading, proof: areCalls ? Proof.calls : Proof.none, isDoubtful: !areCalls && calls[0] !== null };
}

/** How a build fits a library's frames, or why it does not, completing the sentence "It …". */
export function fitOf(mapped: MappedLibrary, build: Build, platform: Platform, start?: number): Fit | string {
  const { elf } = build.image;
  if (mapped.buildId !== null && elf.buildId !== mapped.buildId) {
    return `has ${elf.buildId ? `build id ${elf.buildId}` : 'no build id'}, and the capture has ${mapped.buildId}`;
  }
  const isSameBuild = mapped.buildId !== null;
  const mismatch = isSameBuild ? null : abiMismatch(elf, mapped.library, platform);
  if (mismatch) return mismatch;

  const readings = readingsOf(mapped, build.image, platform, start);
  let best: Fit | undefined;
  let objection: string | undefined;
  for (const reading of readings.toSorted((a, b) => Number(b.isPresumed) - Number(a.isPresumed))) {
    const fit = weigh(mapped, build, reading, isSameBuild);
    if (typeof fit === 'string') objection ??= fit;
    else if (fit.proof > (best?.proof ?? (reading.isPresumed ? -1 : Proof.none))) best = fit;
    if (best && (best.proof === Proof.names || (isSameBuild && best.proof > Proof.none))) break;
  }
  return best ?? objection ?? 'has no calls where the frames are';
}
