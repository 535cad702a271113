// Gathers the copies of a build: stripped, unstripped, and debug information alone.
import path from 'node:path';
import type { Binary, Build } from './binary.js';
import type { Catalog, Entry } from './catalog.js';

const SYSTEM_DEBUG = '/usr/lib/debug';

export async function openAll(entries: Entry[]): Promise<Binary[]> {
  const binaries: Binary[] = [];
  for (const entry of new Set(entries)) {
    const binary = await entry.open();
    if (binary) binaries.push(binary);
  }
  return binaries;
}

export async function withBuildId(catalog: Catalog, buildId: string): Promise<Binary[]> {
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
export async function buildsOf(catalog: Catalog, binaries: Binary[]): Promise<Build[]> {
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
