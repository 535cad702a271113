// Picks the binary for a library.
import type { Binary, Build } from './binary.js';
import { buildsOf, withBuildId } from './builds.js';
import { narrowed, openAll, type Catalog } from './catalog.js';
import { best, fitOf, type Fit } from './evidence.js';
import { fileNameOf, type MappedLibrary } from './mapped-library.js';
import { abiMismatch, type Platform } from './platform.js';
import { PAGE_BYTES, Proof } from './readings.js';

const MAX_PAGE_BYTES = 0x10000;
const LISTED_REFUSALS = 3;

export interface Search {
  catalog: Catalog;
  platform: Platform;
  /** Looks at the path that the capture names, too. */
  usesOwnPaths: boolean;
  warn: (text: string) => void;
}

/** Sites, with the build that they lie in. */
export type Match = Pick<MappedLibrary, 'ids' | 'sites'> & Pick<Fit, 'build' | 'addressOf'>;

interface Candidates {
  binaries: Binary[];
  /** Where each lies in an APK. */
  starts?: Map<Binary, number>;
  /** Above none if nothing but the frames themselves links these files to the library. */
  leastProof?: number;
  /** The capture is of this machine, and not of Android. */
  areLocal?: boolean;
}

/** The libraries that lie, in the APKs at hand, where the frames point. */
async function membersAt(catalog: Catalog, mapOffset: number): Promise<Candidates> {
  const starts = new Map<Binary, number>();
  for (const { stored, open } of catalog.binaries) {
    if (!stored || mapOffset < stored.start || mapOffset >= stored.start + stored.bytes) continue;
    const binary = await open();
    if (!binary) continue;
    const local = mapOffset - stored.start;
    // A mapping starts at the header or at the code's page. Any other offset means another build of the APK.
    const startsCode = binary.elf.code.some(({ offset }) => local <= offset && offset - local < MAX_PAGE_BYTES);
    if (local === 0 || (startsCode && local % PAGE_BYTES === 0)) starts.set(binary, stored.start);
  }
  return { binaries: [...starts.keys()], starts };
}

async function* candidatesFor(mapped: MappedLibrary, search: Search): AsyncGenerator<Candidates> {
  const { library, buildId, isArchive, isAlone, mapOffset, callSites } = mapped;
  const { catalog, platform, usesOwnPaths } = search;
  if (!isArchive) {
    if (usesOwnPaths) {
      const leastProof = buildId !== null ? Proof.none : callSites.length > 1 ? Proof.fewCalls : Proof.names;
      yield { binaries: await openAll(catalog.at(library)), leastProof, areLocal: true };
    }
    yield { binaries: await openAll(await narrowed(catalog.named(fileNameOf(library)), buildId)) };
  } else if (mapOffset !== null) yield await membersAt(catalog, mapOffset);

  if (buildId !== null) {
    yield { binaries: await withBuildId(catalog, buildId) };
    return;
  }
  const all = await openAll(isArchive ? catalog.searchable : catalog.singles);
  const binaries = all.filter(({ elf }) => !abiMismatch(elf, library, platform));
  // A call or two will do only where one library is sought and one is given.
  const isObvious = isArchive && isAlone && new Set(binaries.map(({ identity }) => identity)).size === 1;
  yield { binaries, leastProof: isObvious ? Proof.fewCalls : Proof.calls };
}

/** All builds of an app are installed at such a path, so it favors none. */
const APP_LIBRARY = /\/lib\/(?:arm|x86)[\w-]*(?<!-gnu\w*)\/[^/]+$|\.apk(?:!|$)/;

/** How many trailing folders a file shares with the library: `symbols/system/lib64/a.so` against `/vendor/lib64/a.so`. */
function sharedFolders({ build }: Fit, library: string): number {
  if (APP_LIBRARY.test(library)) return 0;
  const own = build.image.name.split(/[/\\]/).reverse().slice(1);
  const parts = library.split('/').reverse().slice(1);
  const shared = parts.findIndex((part, index) => part !== own[index]);
  return shared < 0 ? parts.length : shared;
}

/** A call or two do not put a build ahead of one whose code is not there to be checked. */
const rankOf = ({ proof, isDoubtful }: Fit) => (isDoubtful ? Proof.none : Math.max(proof, Proof.fewCalls));

const adviceOn = ({ image }: Build) =>
  image.elf.hasCode
    ? 'A capture with more frames in it would tell.'
    : 'Its code would tell: pass the APK, the AAB or the unstripped library too.';

/** Why the frames get no names from the builds that fit best, or null if they single out one function each. */
function whyAmbiguous(fits: Fit[]): string | null {
  const [{ build, isAmbiguous }] = fits as [Fit];
  if (fits.length > 1) {
    const names = fits.map((fit) => fit.build.image.name).join(', ');
    const isOneAbi = fits.every((fit) => fit.build.image.elf.machine === build.image.elf.machine);
    return isOneAbi
      ? `different builds fit it: ${names}. Pass only the one that ran.`
      : `the capture gives neither its ABI nor its build id, and different builds fit it: ${names}. Pass only the one for the device's ABI.`;
  }
  if (!isAmbiguous) return null;
  return `devices differ in what they count its pcs from, and more than one way fits ${build.image.name}. ${adviceOn(build)}`;
}

export async function findBuild(mapped: MappedLibrary, search: Search): Promise<Fit | null> {
  const { library, buildId, isArchive, mapOffset } = mapped;
  const title = isArchive && mapOffset !== null ? `${library} (offset 0x${mapOffset.toString(16)})` : library;
  const refusals: string[] = [];
  let hasGuesses = false;
  for await (const { binaries, starts, leastProof = Proof.none, areLocal } of candidatesFor(mapped, search)) {
    const areGuesses = leastProof > Proof.none;
    hasGuesses = areGuesses && binaries.length > 0;
    const printed = areLocal && mapped.pcBase === 'log' ? { ...mapped, pcBase: 'elf' as const } : mapped;
    const fits: Fit[] = [];
    for (const build of await buildsOf(search.catalog, binaries)) {
      const fit = fitOf(printed, build, search.platform, starts?.get(build.image));
      if (typeof fit !== 'string') fits.push(...(fit.proof >= leastProof ? [fit] : []));
      else if (!areGuesses) refusals.push(`${build.image.name} ${fit}`);
    }
    const likeliest = best(best(fits, rankOf), (each) => sharedFolders(each, library));
    const [fit] = likeliest;
    if (!fit) continue;
    const reason = whyAmbiguous(likeliest);
    if (reason !== null) {
      search.warn(`${title} was left unnamed, since ${reason}`);
      return null;
    }
    const { name } = fit.build.image;
    if (buildId === null && fit.isDoubtful) {
      search.warn(`${name} may be another build than ${title}: few of the frames lie in its calls. Check the names.`);
    } else if (areGuesses && fit.proof < Proof.names && name !== library) {
      search.warn(`${title} was taken to be ${name}, only because its frames lie in that file's calls.`);
    } else if (fit.isAssumed) {
      search.warn(`The names in ${title} are right only if the device ran Android 12 or later. ${adviceOn(fit.build)}`);
    }
    return fit;
  }
  if (refusals.length > 0) {
    const reasons = [...new Set(refusals)].slice(0, LISTED_REFUSALS).join('; ');
    search.warn(`No file matches ${title}: ${reasons}. Pass the build that ran.`);
  } else if (isArchive && hasGuesses) {
    search.warn(
      `${title} was left unnamed, since it has no build id, and too little else shows which library lies there. ` +
        'Pass the APK that was installed too. `bundletool build-apks` makes the split APKs of an AAB.',
    );
  }
  return null;
}
