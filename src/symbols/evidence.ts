// Tells whether a binary fits the addresses of a capture.
import type { Site } from '../model/stack.js';
import type { Build } from './binary.js';
import { followsCall, isCall } from './calls.js';
import type { MappedLibrary } from './mapped-library.js';
import { abiMismatch, mayBe, type Platform } from './platform.js';
import { Proof, readingsOf, type AddressOf } from './readings.js';

const SAMPLED_CALLS = 32;
/** Less than 1, since the frame of a signal handler and the frame that it interrupted do not lie in calls. */
export const LEAST_SHARE_OF_CALLS = 0.8;
/** About one address in ten lies in a call. */
export const CALLS_BEYOND_CHANCE = 3;

export interface Fit {
  build: Build;
  addressOf: AddressOf;
  proof: number;
  /** Too few of the pcs lie in calls to bear the reading out. */
  isDoubtful: boolean;
  /** Another reading fits as well, and is as usual. */
  isAmbiguous?: boolean;
  /** Nothing rules out a reading that only Android 11 and older have. */
  isAssumed?: boolean;
}

/** How a build fits under one reading, or why it does not, completing the sentence "It …". */
export function weigh(
  { sites, callSites, buildId }: Pick<MappedLibrary, 'sites' | 'callSites' | 'buildId'>,
  build: Build,
  addressOf: AddressOf,
): Fit | string {
  const { image, symbols } = build;
  const isSameBuild = buildId !== null;
  const fit = (proof: number, isDoubtful = false) => ({ build, addressOf, proof, isDoubtful });
  let isNamed = false;
  const outside: Site[] = [];
  for (const site of sites) {
    const address = addressOf(Number(site.pc));
    if (!image.segmentAt(address)) outside.push(site);
    if (site.function === null || site.functionOffset === null) continue;
    const confirmed = symbols.functions.confirms(address, site.function, site.functionOffset);
    if (confirmed === false && !isSameBuild) return `does not have ${site.function} at ${site.pc}, as the capture does`;
    isNamed ||= confirmed === true;
  }
  if (isNamed) return fit(Proof.names);
  if (outside.length > 0 && (!isSameBuild || outside.length === sites.length))
    return `has no code at ${outside[0]!.pc}`;

  const addresses = callSites.slice(0, SAMPLED_CALLS).map(({ pc }) => addressOf(Number(pc)));
  const answers = addresses.map((address) => isCall(image, address));
  if (answers.length === 0 || answers[0] === null) return fit(Proof.none, outside.length > 0);
  const calls = answers.filter(Boolean).length;
  if (calls >= LEAST_SHARE_OF_CALLS * answers.length)
    return fit(calls >= CALLS_BEYOND_CHANCE ? Proof.calls : Proof.fewCalls);
  const mayFit = isSameBuild || 2 * calls > answers.length || addresses.every((at) => followsCall(image, at));
  return mayFit ? fit(Proof.none, true) : 'has no calls where the frames are';
}

/** All the items with the highest score. */
export function best<Item>(items: Item[], score: (item: Item) => number): Item[] {
  const top = Math.max(...items.map(score));
  return items.filter((item) => score(item) === top);
}

/** How a build fits a library's frames, or why it does not, completing the sentence "It …". */
export function fitOf(mapped: MappedLibrary, build: Build, platform: Platform, start?: number): Fit | string {
  const { elf } = build.image;
  if (mapped.buildId !== null && elf.buildId !== mapped.buildId) {
    return `has ${elf.buildId ? `build id ${elf.buildId}` : 'no build id'}, and the capture has ${mapped.buildId}`;
  }
  const mismatch = mapped.buildId === null && abiMismatch(elf, mapped.library, platform);
  if (mismatch) return mismatch;

  const fits: (Fit & { leastProof: number })[] = [];
  const tried = new Set<string>();
  let objection: string | undefined;
  let unchecked = 0;
  const readings = readingsOf(mapped, build.image, platform, start).sort((a, b) => a.leastProof - b.leastProof);
  for (const { addressOf, leastProof } of readings) {
    // In most layouts, several readings come to the same.
    const addresses = mapped.sites.map(({ pc }) => addressOf(Number(pc))).join();
    if (tried.has(addresses)) continue;
    tried.add(addresses);
    const fit = weigh(mapped, build, addressOf);
    if (typeof fit === 'string') objection ??= fit;
    else if (fit.proof >= leastProof) fits.push({ ...fit, leastProof });
    else if (!fit.isDoubtful) unchecked++;
    if (fits.at(-1)?.proof === Proof.names) break;
  }
  const likeliest = best(fits, ({ proof, isDoubtful }) => proof - Number(isDoubtful));
  const [fit, rival] = likeliest;
  if (!fit) return objection ?? 'has no calls where the frames are';
  const hasRival = rival !== undefined || (unchecked > 0 && fit.proof === Proof.none);
  const isAssumed = hasRival && mapped.pcBase === 'log' && mayBe(platform, 0, 11) && mayBe(platform, 12);
  return { ...fit, isAmbiguous: rival?.leastProof === fit.leastProof, isAssumed };
}
