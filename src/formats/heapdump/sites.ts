import type { BlockGroup } from '../../model/capture.js';
import { NO_STACK, type CallTree, type Site, type SiteId, type StackId } from '../../model/stack.js';
import { CallTreeBuilder } from '../call-tree-builder.js';
import type { Dump } from './dump.js';
import type { MemoryMap } from './maps.js';

/** Copies stacks of `tree` into `target` on demand, each node once. */
function copier(tree: CallTree, target: CallTreeBuilder, siteOf: (site: SiteId) => SiteId) {
  const copies = new Int32Array(tree.parents.length);
  return (stack: StackId): StackId => {
    const missing: StackId[] = [];
    let node = stack;
    for (; node !== NO_STACK && copies[node] === 0; node = tree.parents[node]!) missing.push(node);
    let copy = copies[node]!;
    for (node of missing.reverse()) copies[node] = copy = target.child(copy, siteOf(tree.sites[node]!));
    return copy;
  };
}

/** Turns stacks of pcs into stacks of sites, in `groups` too. A record's own `bt_info` wins over the maps. */
export function resolveSites(
  { records, described }: Dump,
  map: MemoryMap,
  pcTree: CallTree,
  groups: BlockGroup[],
): { sites: Site[]; tree: CallTree } {
  const pcs = records.pcs.all();
  if (described.frames.length === 0) return { sites: pcs.map((pc) => map.siteOf(pc, undefined)), tree: pcTree };

  const sites = described.frames.map(({ pc, info }) => map.siteOf(pcs[pc]!, info));
  // A record with no `bt_info` shares another's frame unless the maps gainsay it, so that equal stacks fold.
  const siteByPc = new Map<SiteId, SiteId>();
  described.frames.forEach(({ pc, info }, site) => {
    if (map.allows(pcs[pc]!, info)) siteByPc.set(pc, site);
  });
  const tree = new CallTreeBuilder();
  const copyDescribed = copier(described.tree.build(), tree, (site) => site);
  const copyPlain = copier(pcTree, tree, (pc) => {
    if (!siteByPc.has(pc)) siteByPc.set(pc, sites.push(map.siteOf(pcs[pc]!, undefined)) - 1);
    return siteByPc.get(pc)!;
  });
  groups.forEach((group, record) => {
    const own = described.byRecord.get(record);
    group.stack = own === undefined ? copyPlain(group.stack) : copyDescribed(own);
  });
  return { sites, tree: tree.build() };
}
