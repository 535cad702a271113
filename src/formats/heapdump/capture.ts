// Turns a finished dump into a capture.
import { createHash } from 'node:crypto';
import type { BlockGroup, ReadCapture } from '../../model/capture.js';
import { lossOf, type Loss } from '../../model/loss.js';
import { NO_PC, NO_STACK, type CallTree, type Site, type SiteId, type StackId } from '../../model/stack.js';
import { CallTreeBuilder } from '../call-tree-builder.js';
import { buildIdsOf } from '../lines/frames.js';
import { MemoryMap, NO_MAPS_NOTE, type MapsFile } from '../maps.js';
import type { Dump } from './dump.js';

const KNOWN_VERSIONS = /^(?:v1\.[012]|media server)$/;

/** Whether maps would tell more of its frames. */
export function lacksLibraries({ mappings }: Dump, sites: Site[]): boolean {
  return !mappings?.length && sites.some(({ pc, library }) => library === null && pc !== NO_PC);
}

/** Turns a dump that has been read to its end into a capture, and says what is doubtful about it. */
export function captureOf(dump: Dump, source: string, borrowed?: MapsFile): ReadCapture {
  const { records, details } = dump;
  const numIsCount = !numIsDepth(dump);
  // Of what was read rather than of the bytes, so that line ends and quoting make no difference.
  const hash = createHash('sha256');
  const content = records.build(numIsCount, hash);
  const used = borrowed?.mappings ?? dump.mappings;
  const map = new MemoryMap(used ?? []);
  const resolved = resolveSites(dump, map, content.tree, content.groups);
  const sites = resolved.sites.map((site) => dump.buildIds.identify(site));
  if (records.count < (dump.statedRecords ?? 0)) dump.unreadable.take(dump.interruptions);
  const losses = lossesOf(dump);
  const mappings = used?.map(({ start, end, offset, name }) => `${start} ${end} ${offset} ${name}`);
  const header = [details, dump.statedBytes, dump.statedRecords];
  const described = [dump.described.frames, [...dump.described.byRecord]];
  hash.update(JSON.stringify(['heapdump', header, mappings, described, losses.length, dump.unreadable.count]));
  hash.update(buildIdsOf(sites));

  const notes = [];
  if (!numIsCount) notes.push('As on Android 7, `num` holds the number of frames, so each record counts as one block.');
  if (borrowed) notes.push(`The dump has no maps, so its libraries are those of ${borrowed.name}.`);
  else if (lacksLibraries(dump, sites)) notes.push(NO_MAPS_NOTE);
  if (records.count > 0 && sites.length === 0) {
    notes.push(
      'No record has a stack. Use the `backtrace` option, and check that no signal or size filter turns it off.',
    );
  }
  return {
    kind: 'heapdump',
    source,
    pid: null,
    program: dump.hasEnd || borrowed ? map.program() : null,
    losses: [...losses, ...doubtsOf(dump, content.bytes)],
    notes,
    details,
    digest: hash.digest('hex'),
    sites,
    errors: [],
    ...content,
    tree: resolved.tree,
  };
}

/** Android 7 writes the number of frames as `num`, under the same title as releases that write a count. */
function numIsDepth({ details, records, statedBytes }: Dump): boolean {
  const mayBeV10 = details.version === 'v1.0' || (details.version ?? details.buildFingerprint) === undefined;
  if (!mayBeV10 || records.sumOfProducts === statedBytes || records.sumOfProducts === records.sumOfSizes) return false;
  return records.sumOfSizes === statedBytes || records.everyNumIsDepth === true;
}

/** Each of these makes the capture partial. */
function lossesOf(dump: Dump): Loss[] {
  const { records, statedRecords, cutRecords } = dump;
  const losses = [];
  const hasAllRecords = dump.isComplete && cutRecords === 0;
  const missing = (statedRecords ?? 0) - records.count;
  const share = { count: Math.max(1, missing), stated: { count: statedRecords }, found: { count: records.count } };
  if (dump.isMedia) {
    if (missing > 0) losses.push(lossOf('missing-records', share));
  } else if (!dump.hasEnd && !dump.couldNotOpenMaps) {
    losses.push(dump.mappings !== null || hasAllRecords ? lossOf('cut-maps') : lossOf('cut-dump', share));
  }
  if (cutRecords > 0) losses.push(lossOf('cut-records', { count: cutRecords }));
  if (dump.statedBytes === undefined && statedRecords === undefined && records.count > 0)
    losses.push(lossOf('missing-header'));
  return [...losses, ...dump.unreadable.losses('unreadable-lines')];
}

function doubtsOf(dump: Dump, bytes: number): Loss[] {
  const { records, statedBytes = bytes, statedRecords = records.count, details } = dump;
  const doubts = [];
  if (statedBytes !== bytes || statedRecords !== records.count) {
    const stated = { bytes: statedBytes, count: statedRecords };
    doubts.push(lossOf('header-disagrees', { stated, found: { bytes, count: records.count } }));
  }
  if (dump.couldNotOpenMaps) doubts.push(lossOf('no-maps'));
  if (details.version !== undefined && !KNOWN_VERSIONS.test(details.version))
    doubts.push(lossOf('unknown-version', { detail: details.version }));
  return doubts;
}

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
function resolveSites(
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
