// Gathers the copies of one build: the stripped library, its symbol table and its debug information.
import path from 'node:path';
import type { Binary, Build } from './binary.js';
import { keyOf, narrowed, openAll, type Catalog, type Entry } from './catalog.js';

const SYSTEM_DEBUG = '/usr/lib/debug';

export async function withBuildId(catalog: Catalog, buildId: string): Promise<Binary[]> {
  const matching = async (entries: Entry[]) => (await openAll(entries)).filter(({ elf }) => elf.buildId === buildId);
  const inTrees = await matching([
    ...catalog.named(buildId.slice(2)),
    ...catalog.at(`${SYSTEM_DEBUG}/.build-id/${buildId.slice(0, 2)}/${buildId.slice(2)}.debug`),
  ]);
  return inTrees.length > 0
    ? inTrees
    : matching(await narrowed(catalog.binaries, buildId, ({ isSearchable }) => isSearchable));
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

/** With no build id, a file of debug information shares only its name and its segments with the library. */
function isCopy(a: Binary, b: Binary): boolean {
  if (a.identity === b.identity) return true;
  const hasMore = (a.elf.buildId ?? b.elf.buildId) !== null || (a.elf.hasCode && b.elf.hasCode);
  return !hasMore && keyOf(a.name) === keyOf(b.name) && a.elf.layout === b.elf.layout;
}

/** The distinct builds among `binaries`, each with the best copies that the catalog has. */
export async function buildsOf(catalog: Catalog, binaries: Binary[]): Promise<Build[]> {
  const builds: Build[] = [];
  const taken = new Set<Binary>();
  // Files with code go first, since they hold the links to the others.
  const ordered = binaries.toSorted((a, b) => Number(b.elf.hasCode) - Number(a.elf.hasCode));
  for (const image of ordered) {
    if (taken.has(image)) continue;
    const others = [...ordered, ...(await openAll(await narrowed(catalog.named(image.name), image.elf.buildId)))];
    const copies = others.filter((other) => isCopy(image, other));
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
