// The libraries that a capture's frames lie in.
import { getOrAdd } from '../base/collections.js';
import type { Capture } from '../model/capture.js';
import type { UnnamedLibrary } from '../model/documents.js';
import { isProcessAddress, isJavaFrame, NO_PC, NO_STACK, type Site, type SiteId } from '../model/stack.js';

/** Sites whose pcs are measured alike. They lie in one library, unless they name an APK with no offset or build id. */
export interface MappedLibrary extends Pick<Site, 'pcBase' | 'mapOffset' | 'buildId'> {
  library: string;
  /** The path names an APK, and not which of its libraries this is. */
  isArchive: boolean;
  /** No other frames have this path. */
  isAlone: boolean;
  ids: SiteId[];
  sites: Site[];
  /** Those of them that lie in calls: all but where a signal stopped the code, be it for good or at a guard page. */
  callSites: Site[];
}

/** `/data/app/x/base.apk!libp.so` gives `libp.so`. */
export const fileNameOf = (library: string) => library.replace(/ \(deleted\)$/, '').replace(/^.*[/!]/, '');

/** The sites at which a signal stopped the code. Play Console's reports name none, but are crashes all the same. */
export const faultingSites = ({ errors, tree }: Pick<Capture, 'errors' | 'tree'>): SiteId[] =>
  errors.flatMap(({ kind, signal, access, detector, stacks: { failure } }) => {
    const hasFaulted =
      kind === 'crash' || signal !== undefined || (access !== undefined && detector === 'malloc-debug');
    return hasFaulted && failure !== NO_STACK ? [tree.sites[failure]!] : [];
  });

const NATIVE_FILE = /\.(?:so|apk)$/;

const isAbsolute = ({ pc, pcBase }: Site) => pcBase === 'absolute' || isProcessAddress(pc);

/** The libraries that frames name while their pc is an address in the process, which no file can explain. */
export function librariesOfAbsolutePcs(sites: Site[]): string[] {
  const lost = sites.filter((site) => isAbsolute(site) && site.pc !== NO_PC && site.library?.endsWith('.so'));
  return [...new Set(lost.map(({ library }) => fileNameOf(library!)))];
}

export function mappedLibraries(sites: Site[], faulting: Set<SiteId>): MappedLibrary[] {
  const byPath = new Map<string, { isArchive: boolean; parts: Map<string, MappedLibrary> }>();
  sites.forEach((site, id) => {
    const { library, mapOffset, buildId } = site;
    if (library === null || isAbsolute(site) || isJavaFrame(site)) return;
    // `[vdso]` and `<anonymous:7a10>` are no files, and `[...]/lib/arm64/libp.so` is one.
    if (/^[[<]/.test(library) && !NATIVE_FILE.test(library)) return;
    // Of the writers of such frames, only malloc debug has ways of its own, and it prints neither of these.
    const pcBase = site.pcBase === 'log' && (buildId !== null || library.includes('.apk!')) ? 'elf' : site.pcBase;
    if (!byPath.has(library)) {
      byPath.set(library, { isArchive: /\.(?:apk|jar|zip)$/.test(fileNameOf(library)), parts: new Map() });
    }
    const { isArchive, parts } = byPath.get(library)!;
    const key = `${pcBase} ${mapOffset ?? ''} ${buildId ?? ''}`;
    let part = parts.get(key);
    if (!part) {
      part = { library, pcBase, mapOffset, buildId, isArchive, isAlone: true, ids: [], sites: [], callSites: [] };
      parts.set(key, part);
    }
    part.ids.push(id);
    part.sites.push(site);
    if (!faulting.has(id)) part.callSites.push(site);
  });
  return [...byPath.values()].flatMap(({ parts }) =>
    [...parts.values()].map((part) => ({ ...part, isAlone: parts.size === 1 })),
  );
}

export const isNamed = (site: Site) => site.function !== null || site.frames?.some((frame) => frame.function !== null);

export function unnamedLibraries(sites: Site[], { tree, groups }: Pick<Capture, 'tree' | 'groups'>): UnnamedLibrary[] {
  const rows = new Map<string | null, UnnamedLibrary>();
  const rowOfSite = sites.map((site) => {
    if (isNamed(site)) return null;
    const row = getOrAdd(rows, site.library, () => ({ library: site.library, addresses: 0, bytes: 0 }));
    row.addresses++;
    return row;
  });
  for (const { stack, bytes } of groups) {
    const counted: UnnamedLibrary[] = [];
    for (let node = stack; node !== NO_STACK; node = tree.parents[node]!) {
      const row = rowOfSite[tree.sites[node]!];
      if (!row || counted.includes(row)) continue;
      counted.push(row);
      row.bytes += bytes;
    }
  }
  return [...rows.values()].sort((a, b) => b.bytes - a.bytes || b.addresses - a.addresses);
}
