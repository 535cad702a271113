import type { Site, SiteId } from '../model/stack.js';

/** Sites whose pcs lie in one library and are measured alike. */
export interface MappedLibrary extends Pick<Site, 'pcBase' | 'mapOffset' | 'buildId'> {
  library: string;
  /** The path names an APK, and not which of its libraries this is. */
  isArchive: boolean;
  ids: SiteId[];
  sites: Site[];
}

/** `/data/app/x/base.apk!libp.so` gives `libp.so`. */
export const fileNameOf = (library: string) => library.replace(/ \(deleted\)$/, '').replace(/^.*[/!]/, '');

export function mappedLibraries(sites: Site[]): MappedLibrary[] {
  const byPath = new Map<string, { isArchive: boolean; parts: Map<string, MappedLibrary> }>();
  sites.forEach((site, id) => {
    const { library, pcBase, mapOffset, buildId } = site;
    if (library === null || pcBase === 'absolute' || /^[[<]/.test(library)) return;
    if (!byPath.has(library)) {
      byPath.set(library, { isArchive: /\.(?:apk|jar|zip)$/.test(fileNameOf(library)), parts: new Map() });
    }
    const { isArchive, parts } = byPath.get(library)!;
    // With no offset, two frames of an APK may lie in different libraries.
    const key = `${pcBase} ${mapOffset ?? (isArchive ? site.pc : '')} ${buildId ?? ''}`;
    let part = parts.get(key);
    if (!part) parts.set(key, (part = { library, pcBase, mapOffset, buildId, isArchive, ids: [], sites: [] }));
    part.ids.push(id);
    part.sites.push(site);
  });
  return [...byPath.values()].flatMap(({ parts }) => [...parts.values()]);
}
