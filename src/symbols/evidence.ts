// Whether a build is the one that ran. A wrong name is worse than none.
import type { Site } from '../model/stack.js';
import type { Build } from './binary.js';
import { isCall } from './call-instruction.js';
import type { MappedLibrary } from './mapped-library.js';
import { abiMismatch, type Platform } from './platform.js';
import { readingsOf, type Reading } from './readings.js';

const SAMPLED_CALLS = 32;
/** A signal handler's frame and the one that it interrupted are no calls. */
const LEAST_SHARE_OF_CALLS = 0.8;

/** What speaks for a reading of the pcs, weakest first. */
export const Proof = { none: 0, calls: 1, names: 2 } as const;

export interface Fit {
  build: Build;
  reading: Reading;
  proof: number;
  /** Few of the pcs lie in calls. */
  isDoubtful: boolean;
}

function weigh(sites: Site[], build: Build, reading: Reading, isSameBuild: boolean): Fit | string {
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
  const calls = sites.slice(0, SAMPLED_CALLS).map(({ pc }) => isCall(image, reading.addressOf(Number(pc))));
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
    const fit = weigh(mapped.sites, build, reading, isSameBuild);
    if (typeof fit === 'string') objection ??= fit;
    else if (fit.proof > (best?.proof ?? (reading.isPresumed ? -1 : Proof.none))) best = fit;
    if (best && (best.proof === Proof.names || (isSameBuild && best.proof > Proof.none))) break;
  }
  return best ?? objection ?? 'has no calls where the frames are';
}
