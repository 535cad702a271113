import { getOrAdd } from '../base/collections.js';
import { isOutOfSpace } from '../base/disk.js';
import { shortList } from '../base/lists.js';
import type { DeviceFacts } from '../model/capture.js';
import type { Site, SiteId, SourceFrame } from '../model/stack.js';
import { findInApk } from './apk-frames.js';
import type { Binary } from './binary.js';
import { Catalog, keyOf } from './catalog.js';
import { fileNameOf, librariesOfAbsolutePcs, mappedLibraries, type MappedLibrary } from './mapped-library.js';
import { findBuild, type Match, type Search } from './match.js';
import { platformOf } from './platform.js';
import { Symbolizer } from './symbolizer.js';
import { ToolFailure } from './tools.js';

/** The frames to store for a site, or null if the answer adds nothing to what is known. */
function improvement(site: Site, answer: SourceFrame[], symbols: Binary, address: number): SourceFrame[] | null {
  const outer = answer.at(-1);
  if (!outer) return null;
  // A device that lacked the load bias looked its name up at the wrong address.
  const isMisnamed = site.pcBase === 'unbiased' && address !== Number(site.pc);
  const name = isMisnamed || site.function?.startsWith('_Z') ? null : site.function;
  if (answer.length === 1 && outer.line === null) {
    // With no debug information, a tool offers the nearest symbol, even one that ends before the address.
    const isNew = name === null && outer.function !== null && !site.frames?.some(({ line }) => line !== null);
    return isNew && symbols.functions.covers(address) ? answer : null;
  }
  // Of a function's aliases the capture's own stays, so that rules written from an earlier report still match.
  return name === null ? answer : answer.with(-1, { ...outer, function: name });
}

async function matchesOf(mapped: MappedLibrary, search: Search): Promise<Match[]> {
  if (mapped.isArchive && mapped.mapOffset === null && mapped.buildId === null) return findInApk(mapped, search);
  const fit = await findBuild(mapped, search);
  return fit ? [{ ...fit, ids: mapped.ids, sites: mapped.sites }] : [];
}

const LINES_ADVICE = "Pass the unstripped build. Gradle puts it in an app's symbols with `debugSymbolLevel = 'FULL'`.";
const LISTED_NAMES = 5;
const SYSTEM_PATH = /^\/(?:apex|system|system_ext|vendor|product|usr|lib|lib64)\//;

const listOf = (names: string[]) => shortList([...new Set(names)], LISTED_NAMES);

/** For symbols that no frame leads to. */
function whyNoMatch(paths: string[], catalog: Catalog, libraries: MappedLibrary[]): string {
  const held = [...catalog.singles, ...catalog.binaries.filter(({ name }) => keyOf(name).includes('.so'))];
  const own = libraries.filter(({ library }) => !SYSTEM_PATH.test(library));
  const wanted = (own.length > 0 ? own : libraries).map(
    ({ library, buildId }) => fileNameOf(library) + (buildId === null ? '' : ` (build id ${buildId})`),
  );
  const found =
    held.length > 0 ? listOf(held.map(({ name }) => keyOf(name))) : 'no library (an archive in a zip is not opened)';
  return (
    `Nothing in ${listOf(paths)} matches a frame. It has ${found}, and the frames lie in ${listOf(wanted)}. ` +
    'Pass the unstripped libraries of the build that ran: for an app, its native-debug-symbols.zip, its AAB or its build folder.'
  );
}

/** Names the sites of any number of captures, with one symbolizer, and each address once. */
export class SiteNamer {
  readonly warnings = new Set<string>();
  hasFailed = false;
  private readonly warn = (text: string) => void this.warnings.add(text);
  private readonly catalog = new Catalog(this.warn);
  private readonly answers = new Map<Binary, Map<number, SourceFrame[]>>();
  private readonly paths: string[] = [];
  /** The libraries that were looked for, until one is found or a warning says why it is not. */
  private sought: MappedLibrary[] | null = [];
  private symbolizer?: Symbolizer;

  /** With no such path, libraries are read where the capture says that they were. */
  async addPath(path: string): Promise<void> {
    this.paths.push(path);
    await this.catalog.add(path);
  }

  /** Sets the sites' `frames`, and gives those that changed. */
  async name(sites: Site[], details: DeviceFacts, faulting: SiteId[]): Promise<SiteId[]> {
    const changed: SiteId[] = [];
    const libraries = mappedLibraries(sites, new Set(faulting));
    const platform = platformOf(details, [...new Set(libraries.map(({ library }) => library))]);
    const { catalog, warn } = this;
    const usesOwnPaths = this.paths.length === 0;
    const absolute = librariesOfAbsolutePcs(sites);
    if (absolute.length > 0) {
      warn(
        `The frames in ${listOf(absolute)} stay as they are: their pcs are addresses in the process, and the capture ` +
          'does not say where each library was loaded. No symbols can name them. A tombstone of the crash has relative pcs.',
      );
    }
    const refuse = (text: string) => {
      this.sought = null;
      warn(text);
    };
    const matches: Match[] = [];
    for (const mapped of libraries)
      matches.push(...(await matchesOf(mapped, { catalog, platform, usesOwnPaths, warn: refuse })));
    this.sought = matches.length > 0 ? null : (this.sought?.concat(libraries) ?? null);
    for (const match of matches) {
      const { symbols } = match.build;
      if (!symbols.elf.hasDebugInfo) {
        if (!usesOwnPaths) warn(`${symbols.name} has no debug information, and so no lines. ${LINES_ADVICE}`);
        if (match.sites.every((site) => site.function !== null && !site.function.startsWith('_Z'))) continue;
      }
      try {
        await this.nameLibrary(match, changed);
      } catch (error) {
        if (!(error instanceof ToolFailure || isOutOfSpace(error))) throw error;
        this.hasFailed = true;
        warn(`${error.message} while reading ${symbols.name}, so some of its frames were not looked up.`);
      }
    }
    return changed;
  }

  /** Call it after the last capture. */
  warnIfNothingMatched(): void {
    if (this.paths.length > 0 && this.sought?.length) this.warn(whyNoMatch(this.paths, this.catalog, this.sought));
  }

  async close(): Promise<void> {
    this.symbolizer?.stop();
    await this.catalog.close();
  }

  /** Adds to `changed` as answers come, so that they are kept if the tool dies. */
  private async nameLibrary({ ids, sites, build, addressOf }: Match, changed: SiteId[]): Promise<void> {
    const { image, symbols } = build;
    const known = getOrAdd(this.answers, symbols, () => new Map());
    const addresses = sites.map(({ pc }) => addressOf(Number(pc)));
    const questions = [...new Set(addresses)].filter((address) => !known.has(address) && image.segmentAt(address));

    let next = 0;
    const settle = () => {
      for (; next < sites.length; next++) {
        const address = addresses[next]!;
        const answer = known.get(address);
        if (!answer && image.segmentAt(address)) break;
        const frames = answer && improvement(sites[next]!, answer, symbols, address);
        if (!frames) continue;
        sites[next]!.frames = frames;
        changed.push(ids[next]!);
      }
    };
    if (questions.length > 0) {
      this.symbolizer ??= new Symbolizer(this.catalog.scratch, this.warn);
      let answered = 0;
      for await (const batch of this.symbolizer.lookUp(symbols.path, questions)) {
        for (const frames of batch) known.set(questions[answered++]!, frames);
        settle();
      }
    }
    settle();
  }
}
