// Captures can describe one call path in different ways. This makes them agree before they are compared.
import { getOrAdd } from '../../base/collections.js';
import { shortList } from '../../base/lists.js';
import { CallTreeBuilder } from '../../formats/call-tree-builder.js';
import type { StoredCapture } from '../../model/capture.js';
import { NO_STACK, sitesOf, type Site } from '../../model/stack.js';
import { FrameTable, libraryName } from '../stacks/frames.js';
import { isGlibc } from '../stacks/layers.js';

interface Aligned {
  captures: StoredCapture[];
  warnings: string[];
}

const UNNAMED = 0;
const NAMED = 1;
/** Symbolization also adds inlined calls, so such a site has other frames than one that is only named. */
const LOCATED = 2;

interface KnownSite {
  index: number;
  site: Site;
  detail: number;
}

/** What one capture knows of one library. */
interface Library {
  buildId: string | null;
  /** Several libraries in one APK can have a site at the same pc. */
  byPc: Map<string, KnownSite[]>;
  hasNamed: boolean;
  hasUnnamed: boolean;
}

function librariesOf(capture: StoredCapture): Map<string, Library> {
  const frames = new FrameTable(capture);
  const libraries = new Map<string, Library>();
  for (const [index, site] of capture.sites.entries()) {
    if (site.library === null || site.pcBase === 'absolute') continue;
    const name = libraryName(site.library);
    let library = libraries.get(name);
    if (!library)
      libraries.set(name, (library = { buildId: null, byPc: new Map(), hasNamed: false, hasUnnamed: false }));
    const [frame] = frames.ofSite(index);
    const detail = frame?.file ? LOCATED : frame?.function ? NAMED : UNNAMED;
    library.buildId ??= site.buildId;
    library[detail === UNNAMED ? 'hasUnnamed' : 'hasNamed'] = true;
    library.byPc.set(site.pc, [...(library.byPc.get(site.pc) ?? []), { index, site, detail }]);
  }
  return libraries;
}

const differ = <Value>(a: Value | null, b: Value | null) => a !== null && b !== null && a !== b;

const contradict = (a: Site, b: Site) =>
  differ(a.buildId, b.buildId) ||
  differ(a.function, b.function) ||
  (a.pcBase === b.pcBase && differ(a.mapOffset, b.mapOffset));

/** Without build ids, the proof is that most addresses recur. A few can do so by chance in another build. */
function isSameBuild(a: Library, b: Library): boolean {
  if (a.buildId !== null && b.buildId !== null) return a.buildId === b.buildId;
  const shared = [...a.byPc.keys()].filter((pc) => b.byPc.has(pc)).length;
  return 2 * shared >= Math.min(a.byPc.size, b.byPc.size);
}

/** For each library and pc, the most detail that any capture has. */
function mostDetail(known: Map<string, Library>[]): Map<string, Map<string, number>> {
  const most = new Map<string, Map<string, number>>();
  for (const [name, { byPc }] of known.flatMap((libraries) => [...libraries])) {
    const ofPc = getOrAdd(most, name, () => new Map());
    for (const [pc, sites] of byPc)
      ofPc.set(pc, Math.max(ofPc.get(pc) ?? UNNAMED, ...sites.map(({ detail }) => detail)));
  }
  return most;
}

function borrow(sites: Site[], lacking: [pc: string, KnownSite[]][], other: Library): void {
  for (const [pc, candidates] of lacking) {
    for (const known of candidates) {
      const better = other.byPc
        .get(pc)
        ?.find(({ site, detail }) => detail > known.detail && !contradict(site, known.site));
      if (!better) continue;
      sites[known.index] = known.site = better.site;
      known.detail = better.detail;
    }
  }
}

const listOf = (names: Set<string>) => shortList([...names], 3);

/** Gives each address the fullest description that any capture of the same build has for it. */
function withSharedNames(captures: StoredCapture[]): Aligned {
  const known = captures.map(librariesOf);
  const most = mostDetail(known);
  const unmatched = new Set<string>();
  const shared = captures.map((capture, index) => {
    const sites = [...capture.sites];
    for (const [name, own] of known[index]!) {
      // A profile can have hundreds of dumps, which mostly have nothing to lend each other.
      const lacking = [...own.byPc].filter(([pc, all]) => all.some(({ detail }) => detail < most.get(name)!.get(pc)!));
      for (const other of known.map((libraries) => libraries.get(name))) {
        if (!other || other === own) continue;
        if (isSameBuild(own, other)) borrow(sites, lacking, other);
        // Stacks are matched without glibc's addresses.
        else if (
          !isGlibc(name) &&
          own.hasUnnamed &&
          (differ(own.buildId, other.buildId) || (other.hasNamed && !own.hasNamed))
        )
          unmatched.add(name);
      }
    }
    return { ...capture, sites };
  });
  const warning = `The addresses in ${listOf(unmatched)} differ between the captures, as after a rebuild, and some have no names: one stack can show as both new and gone. Run \`mdtool symbolize ID --symbols PATH\` on each capture, with its own build.`;
  return { captures: shared, warnings: unmatched.size > 0 ? [warning] : [] };
}

function cutTo(depth: number, capture: StoredCapture): StoredCapture {
  const tree = new CallTreeBuilder();
  const groups = capture.groups.map((group) => ({
    ...group,
    stack: tree.intern(sitesOf(capture.tree, group.stack).slice(0, depth)),
  }));
  // The errors' stacks and the reachable ones lay in the old tree, and no comparison needs them.
  const cut = { ...capture, groups, errors: [], tree: tree.build() };
  return cut.kind === 'unreachable' ? { ...cut, details: { ...cut.details, largestReachable: undefined } } : cut;
}

const hasStacks = ({ groups }: StoredCapture) => groups.some(({ stack }) => stack !== NO_STACK);

/** Cuts all stacks to what the shallowest capture could record. */
function withEqualDepth(captures: StoredCapture[]): Aligned {
  const stacked = captures.filter(hasStacks);
  // A scan's leaks can lack stacks by their sizes alone, so that says nothing of how it was taken.
  const bare = captures.find((one) => one.kind !== 'unreachable' && one.groups.length > 0 && !hasStacks(one));
  if (bare && stacked.length > 0) {
    const warning = `Capture ${bare.id} has no stacks, so all blocks are compared by size.`;
    return { captures: captures.map((capture) => cutTo(0, capture)), warnings: [warning] };
  }
  const depths = new Set(stacked.flatMap(({ kind, details }) => (kind === 'heapdump' && details.backtraceSize) || []));
  if (depths.size < 2) return { captures, warnings: [] };
  const depth = Math.min(...depths);
  const warning = `The captures have different backtrace sizes, so only the innermost ${depth} frames are compared.`;
  return { captures: captures.map((capture) => cutTo(depth, capture)), warnings: [warning] };
}

/**
 * `named` are the captures after symbolizing. After a rebuild that fails for the older ones, and inlined calls in only
 * some would part stacks that match by their own function names. So such a library stays as it was in all.
 */
export function evenlyNamed(captures: StoredCapture[], named: StoredCapture[]): StoredCapture[] {
  if (named.every((capture, index) => capture === captures[index])) return captures;
  const known = named.map(librariesOf);
  const isSymbolized = ({ byPc }: Library) => [...byPc.values()].flat().some(({ site }) => site.frames);
  return named.map((capture, index) => {
    const sites = [...capture.sites];
    for (const [name, own] of known[index]!) {
      const others = known.flatMap((libraries) => libraries.get(name) ?? []);
      if (!others.some((other) => other.hasNamed && !isSymbolized(other) && !isSameBuild(own, other))) continue;
      for (const { index: site } of [...own.byPc.values()].flat())
        if (captures[index]!.sites[site]!.function !== null) sites[site] = captures[index]!.sites[site]!;
    }
    return { ...capture, sites };
  });
}

export function alignCaptures(captures: StoredCapture[]): Aligned {
  const named = withSharedNames(captures);
  const cut = withEqualDepth(named.captures);
  return { captures: cut.captures, warnings: [...named.warnings, ...cut.warnings] };
}
