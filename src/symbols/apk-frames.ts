// Finds the library of each frame that names an APK, with no offset and no build id. They can lie in several.
import { getOrAdd } from '../base/collections.js';
import type { Site } from '../model/stack.js';
import type { Build } from './binary.js';
import { buildsOf } from './builds.js';
import { isCall } from './calls.js';
import { openAll } from './catalog.js';
import { best, CALLS_BEYOND_CHANCE, LEAST_SHARE_OF_CALLS, weigh } from './evidence.js';
import type { MappedLibrary } from './mapped-library.js';
import type { Match, Search } from './match.js';
import { abiMismatch, mayBe } from './platform.js';
import { DEVICES_WITHOUT_OFFSET, PAGE_BYTES } from './readings.js';

/** A library, and how pcs lead into it. */
type Placement = Pick<Match, 'build' | 'addressOf'>;

/** For each site, the placements that explain it. */
type Explanation = Placement[][];

const hasName = (site: Site): site is Site & { function: string; functionOffset: number } =>
  site.function !== null && site.functionOffset !== null;

function explains({ build, addressOf }: Placement, site: Site): boolean {
  const address = addressOf(Number(site.pc));
  if (!build.image.segmentAt(address)) return false;
  if (hasName(site)) return build.symbols.functions.confirms(address, site.function, site.functionOffset) === true;
  return isCall(build.image, address) !== false;
}

const explainedSites = (explanation: Explanation) => explanation.filter(({ length }) => length > 0).length;

/** One device printed all the frames of one APK, so each pair of the two has to explain them all. */
async function byApksAtHand({ library, sites }: MappedLibrary, { catalog, platform }: Search): Promise<Explanation[]> {
  const apks = new Map<string, { build: Build; start: number }[]>();
  for (const { stored, open } of catalog.binaries) {
    if (!stored || stored.start % PAGE_BYTES !== 0) continue;
    const binary = await open();
    if (!binary || abiMismatch(binary.elf, library, platform)) continue;
    for (const build of await buildsOf(catalog, [binary]))
      getOrAdd(apks, stored.archive, () => []).push({ build, start: stored.start });
  }
  const devices = DEVICES_WITHOUT_OFFSET.filter(({ releases }) => mayBe(platform, ...releases));
  const trials = [...apks.values()].flatMap((members) =>
    devices.map(({ releases: [oldest], addressOf }) => {
      const placements = members.map(({ build, start }) => ({ build, addressOf: addressOf(build.image, start) }));
      const explanation = sites.map((site) => placements.filter((placement) => explains(placement, site)));
      // Before Android 14 a pc can be any library's, so a call or two are found by chance.
      return { explanation, isTelling: oldest >= 14 || sites.length >= CALLS_BEYOND_CHANCE || sites.some(hasName) };
    }),
  );
  const sound = trials.filter(
    ({ explanation }) =>
      explainedSites(explanation) >= LEAST_SHARE_OF_CALLS * sites.length &&
      sites.every((site, index) => !hasName(site) || explanation[index]!.length > 0),
  );
  const likeliest = best(sound, ({ explanation }) => explainedSites(explanation));
  return likeliest.some(({ isTelling }) => isTelling) ? likeliest.map(({ explanation }) => explanation) : [];
}

/** A frame in an exported function shows where its library lies, with no APK. */
async function byNames(mapped: MappedLibrary, { catalog, platform }: Search): Promise<Explanation> {
  const { library, pcBase, sites, callSites } = mapped;
  const named = sites.filter(hasName);
  const all = named.length > 0 ? await openAll(catalog.searchable) : [];
  const binaries = all.filter(({ elf }) => !abiMismatch(elf, library, platform));
  const explanation: Explanation = sites.map(() => []);
  for (const build of await buildsOf(catalog, binaries)) {
    const shifts = named.flatMap(({ function: name, functionOffset, pc }) =>
      build.symbols.functions.addressesOf(name, functionOffset, Number(pc), PAGE_BYTES).map((at) => Number(pc) - at),
    );
    for (const shift of new Set(shifts)) {
      if (pcBase === 'elf' && shift !== 0) continue;
      const placement = { build, addressOf: (pc: number) => pc - shift };
      // Only an offset in the APK exceeds the address. Other pcs can be those of any library, so each needs a name.
      const isInside = (site: Site) =>
        shift > 0 ? build.image.segmentAt(Number(site.pc) - shift) : hasName(site) && explains(placement, site);
      // Names and calls are weighed apart, since a build that has changed can keep its first functions in place.
      const parts = [named, callSites.filter((site) => !hasName(site))].map((part) => part.filter(isInside));
      const fits = parts.map((part) =>
        weigh({ sites: part, callSites: part, buildId: null }, build, placement.addressOf),
      );
      if (fits.some((fit) => typeof fit === 'string' || fit.isDoubtful)) continue;
      for (const [index, site] of sites.entries()) if (isInside(site)) explanation[index]!.push(placement);
    }
  }
  return explanation;
}

export async function findInApk(mapped: MappedLibrary, search: Search): Promise<Match[]> {
  const { library, pcBase, ids, sites } = mapped;
  // An unwinder's frame in an APK can be Java's too, so a call in some library proves nothing.
  const byApks = pcBase === 'log' ? await byApksAtHand(mapped, search) : [];
  const explanations = byApks.length > 0 ? byApks : [await byNames(mapped, search)];
  const matches = new Map<Placement, Match>();
  let left = 0;
  for (const [index, site] of sites.entries()) {
    const placements = explanations.flatMap((explanation) => explanation[index]!);
    const places = placements.map(({ build, addressOf }) => `${build.image.identity} ${addressOf(Number(site.pc))}`);
    if (new Set(places).size !== 1) {
      if (site.function === null) left++;
      continue;
    }
    const match = getOrAdd(matches, placements[0]!, () => ({ ...placements[0]!, ids: [], sites: [] }));
    match.ids.push(ids[index]!);
    match.sites.push(site);
  }
  if (left > 0 && !search.usesOwnPaths) {
    const reason =
      pcBase !== 'log'
        ? 'nothing shows which library they lie in. A tombstone of the crash does.'
        : byApks.length > 0
          ? 'they fit more than one place in it, or none. A heap dump or the `backtrace_full` option gives the offset.'
          : 'no APK that was given is shown to hold them. Pass the one that was installed, with the unstripped libraries.';
    search.warn(`Frames in ${library} were left unnamed, since they have no offset and no build id, and ${reason}`);
  }
  return [...matches.values()];
}
