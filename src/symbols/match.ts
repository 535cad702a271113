// Picks the binary for a library.
import path from 'node:path';
import type { Binary, Build } from './binary.js';
import type { Catalog, Entry } from './catalog.js';
import { fitOf, PAGE_BYTES, Proof, type Fit } from './evidence.js';
import { fileNameOf, type MappedLibrary } from './mapped-library.js';
import type { Platform } from './platform.js';

const SYSTEM_DEBUG = '/usr/lib/debug';

const MAX_PAGE_BYTES = 0x10000;
const LISTED_REFUSALS = 3;

async function openAll(entries: Entry[]): Promise<Binary[]> {
  const binaries: Binary[] = [];
  for (const entry of new Set(entries)) {
    const binary = await entry.open();
    if (binary) binaries.push(binary);
  }
  return binaries;
}

async function withBuildId(catalog: Catalog, buildId: string): Promise<Binary[]> {
  const matching = async (entries: Entry[]) => (await openAll(entries)).filter(({ elf }) => elf.buildId === buildId);
  const inTrees = await matching([
    ...catalog.named(buildId.slice(2)),
    ...catalog.at(`${SYSTEM_DEBUG}/.build-id/${buildId.slice(0, 2)}/${buildId.slice(2)}.debug`),
  ]);
  return inTrees.length > 0 ? inTrees : matching(catalog.searchable);
}

async function linkedFrom(catalog: Catalog, binary: Binary): Promise<Binary[]> {
  const { debugLink, buildId } = binary.elf;
  if (!debugLink) return [];
  const folder = path.dirname(binary.path);
  const name = path.basename(debugLink.name);
  const beside = [folder, path.join(folder, '.debug'), path.join(SYSTEM_DEBUG, folder)];
  const found = await openAll([...catalog.named(name), ...beside.flatMap((at) => catalog.at(path.join(at, name)))]);
  return found.filter((other) => (buildId ? other.elf.buildId === buildId : other.crc32 === debugLink.crc32));
}

const richness = ({ elf }: Binary) => 2 * Number(elf.hasDebugInfo) + Number(elf.hasSymbolTable);

/** The distinct builds among `binaries`, each with the best copies that the catalog has. */
async function buildsOf(catalog: Catalog, binaries: Binary[]): Promise<Build[]> {
  const builds: Build[] = [];
  const taken = new Set<Binary>();
  // Files with code go first, since they hold the links to the others.
  const ordered = binaries.toSorted((a, b) => Number(b.elf.hasCode) - Number(a.elf.hasCode));
  for (const image of ordered) {
    if (taken.has(image)) continue;
    const others = [...ordered, ...(await openAll(catalog.named(image.name)))];
    const copies = others.filter(({ identity }) => identity === image.identity);
    const lacksLines = () => !copies.some(({ elf }) => elf.hasDebugInfo);
    if (lacksLines() || !image.elf.buildId) copies.push(...(await linkedFrom(catalog, image)));
    if (lacksLines() && image.elf.buildId) copies.push(...(await withBuildId(catalog, image.elf.buildId)));
    for (const copy of copies) taken.add(copy);
    builds.push({ image, symbols: copies.reduce((best, copy) => (richness(copy) > richness(best) ? copy : best)) });
  }
  return builds;
}

/** A file of the same build with a symbol table, or null if the module has its own or none is found. */
export async function debugFileOf(catalog: Catalog, moduleFile: string): Promise<string | null> {
  const module = await catalog.at(moduleFile)[0]?.open();
  if (!module || module.elf.hasSymbolTable) return null;
  const [build] = await buildsOf(catalog, [module]);
  return build?.symbols.elf.hasSymbolTable ? build.symbols.path : null;
}

export interface Search {
  catalog: Catalog;
  platform: Platform;
  /** Looks at the path that the capture names, too. */
  usesOwnPaths: boolean;
  warn: (text: string) => void;
}

interface Candidates {
  binaries: Binary[];
  /** Where each lies in an APK. */
  starts?: Map<Binary, number>;
  /** Nothing but the frames themselves links these files to the library. */
  areGuesses?: boolean;
}

/** The libraries that lie, in the APKs at hand, where the frames point. */
async function membersAt(catalog: Catalog, { mapOffset, sites }: MappedLibrary): Promise<Candidates> {
  const at = mapOffset ?? Number(sites[0]!.pc);
  const starts = new Map<Binary, number>();
  for (const { stored, open } of catalog.searchable) {
    // A printed pc holds the load bias too, which can carry it past the member's end.
    const slack = mapOffset === null ? 2 * MAX_PAGE_BYTES : 0;
    if (!stored || at < stored.start || at >= stored.start + stored.bytes + slack) continue;
    const binary = await open();
    if (!binary) continue;
    const local = at - stored.start;
    // A mapping starts at the header or at the code's page. Any other offset means another build of the APK.
    const startsCode = binary.elf.code.some(({ offset }) => local <= offset && offset - local < MAX_PAGE_BYTES);
    if (mapOffset === null ? binary.segmentAt(local) : local === 0 || (startsCode && local % PAGE_BYTES === 0)) {
      starts.set(binary, stored.start);
    }
  }
  return { binaries: [...starts.keys()], starts };
}

async function* candidatesFor(mapped: MappedLibrary, { catalog, usesOwnPaths }: Search): AsyncGenerator<Candidates> {
  const { library, buildId, isArchive } = mapped;
  if (isArchive) yield await membersAt(catalog, mapped);
  else {
    if (usesOwnPaths) yield { binaries: await openAll(catalog.at(library)), areGuesses: buildId === null };
    yield { binaries: await openAll(catalog.named(fileNameOf(library))) };
  }
  if (buildId !== null) yield { binaries: await withBuildId(catalog, buildId) };
  else yield { binaries: await openAll(isArchive ? catalog.searchable : catalog.singles), areGuesses: true };
}

/** How many trailing folders a file shares with the library: `symbols/system/lib64/a.so` against `/vendor/lib64/a.so`. */
function sharedPath({ build }: Fit, library: string): number {
  const own = build.image.name.split(/[/\\]/).reverse();
  const parts = library.split('/').reverse();
  const shared = parts.findIndex((part, index) => part !== own[index]);
  return shared < 0 ? parts.length : shared;
}

function best(fits: Fit[], score: (fit: Fit) => number): Fit[] {
  const top = Math.max(...fits.map(score));
  return fits.filter((fit) => score(fit) === top);
}

export async function findBuild(mapped: MappedLibrary, search: Search): Promise<Fit | null> {
  const { library, buildId, isArchive, mapOffset, callSites } = mapped;
  const title = isArchive && mapOffset !== null ? `${library} (offset 0x${mapOffset.toString(16)})` : library;
  const refusals: string[] = [];
  for await (const { binaries, starts, areGuesses } of candidatesFor(mapped, search)) {
    // One call instruction can be chance, so a file of another name needs more.
    const leastProof = !areGuesses
      ? Proof.none
      : callSites.length > 1 || mapOffset !== null
        ? Proof.calls
        : Proof.names;
    const fits: Fit[] = [];
    for (const build of await buildsOf(search.catalog, binaries)) {
      const fit = fitOf(mapped, build, search.platform, starts?.get(build.image));
      if (typeof fit !== 'string') fits.push(...(fit.proof >= leastProof ? [fit] : []));
      else if (!areGuesses) refusals.push(`${build.image.name} ${fit}`);
    }
    const [fit, ...rivals] = best(
      best(fits, ({ proof }) => proof),
      (each) => sharedPath(each, library),
    );
    if (!fit) continue;
    const { name } = fit.build.image;
    if (rivals.length > 0) {
      const names = [fit, ...rivals].map(({ build }) => build.image.name).join(', ');
      search.warn(`${title} was left unnamed, since different builds fit it: ${names}. Pass only the one that ran.`);
      return null;
    }
    if (buildId === null && fit.isDoubtful) {
      search.warn(`${name} may be another build than ${title}: few of the frames lie in its calls. Check the names.`);
    } else if (areGuesses && fit.proof === Proof.calls && name !== library) {
      search.warn(`${title} was taken to be ${name}, only because its frames lie in that file's calls.`);
    }
    return fit;
  }
  if (refusals.length > 0) {
    const reasons = refusals.slice(0, LISTED_REFUSALS).join('; ');
    search.warn(`No file matches ${title}: ${reasons}. Pass the build that ran.`);
  }
  return null;
}
