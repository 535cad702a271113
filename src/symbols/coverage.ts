import type { Capture } from '../model/capture.js';
import { NO_STACK, type Site } from '../model/stack.js';
import type { UnnamedLibrary } from '../model/symbolization.js';

export const isNamed = (site: Site) => site.function !== null || site.frames?.some((frame) => frame.function !== null);

export function unnamedLibraries(sites: Site[], { tree, groups }: Pick<Capture, 'tree' | 'groups'>): UnnamedLibrary[] {
  const rows = new Map<string | null, UnnamedLibrary>();
  const rowOfSite = sites.map((site) => {
    if (isNamed(site)) return null;
    const row = rows.get(site.library) ?? { library: site.library, addresses: 0, bytes: 0 };
    rows.set(site.library, row);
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
