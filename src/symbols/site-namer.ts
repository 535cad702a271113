import { getOrAdd } from '../base/collections.js';
import { isOutOfSpace } from '../base/disk.js';
import type { DeviceFacts } from '../model/capture.js';
import type { Site, SiteId, SourceFrame } from '../model/stack.js';
import type { Binary } from './binary.js';
import { Catalog } from './catalog.js';
import type { Fit } from './evidence.js';
import { mappedLibraries, type MappedLibrary } from './mapped-library.js';
import { findBuild } from './match.js';
import { platformOf } from './platform.js';
import { Symbolizer } from './symbolizer.js';
import { ToolFailure } from './tools.js';

/** The frames to store for a site, or null if the answer adds nothing to what is known. */
function improvement(site: Site, answer: SourceFrame[], symbols: Binary, address: number): SourceFrame[] | null {
  const outer = answer.at(-1);
  if (!outer) return null;
  const name = site.function?.startsWith('_Z') ? null : site.function;
  if (answer.length === 1 && outer.line === null) {
    // With no debug information, a tool offers the nearest symbol, even one that ends before the address.
    const isNew = name === null && outer.function !== null && !site.frames?.some(({ line }) => line !== null);
    return isNew && symbols.functions.covers(address) ? answer : null;
  }
  // Of a function's aliases the capture's own stays, so that rules written from an earlier report still match.
  return name === null ? answer : answer.with(-1, { ...outer, function: name });
}

/** Names the sites of any number of captures, with one symbolizer, and each address once. */
export class SiteNamer {
  readonly warnings = new Set<string>();
  hasFailed = false;
  private readonly warn = (text: string) => void this.warnings.add(text);
  private readonly catalog = new Catalog(this.warn);
  private readonly answers = new Map<Binary, Map<number, SourceFrame[]>>();
  private usesOwnPaths = true;
  private symbolizer?: Symbolizer;

  /** With no such path, libraries are read where the capture says that they were. */
  async addPath(path: string): Promise<void> {
    this.usesOwnPaths = false;
    await this.catalog.add(path);
  }

  /** Sets the sites' `frames`, and gives those that changed. */
  async name(sites: Site[], details: DeviceFacts, faulting: SiteId[]): Promise<SiteId[]> {
    const changed: SiteId[] = [];
    const libraries = mappedLibraries(sites, new Set(faulting));
    const platform = platformOf(details, [...new Set(libraries.map(({ library }) => library))]);
    const { catalog, usesOwnPaths, warn } = this;
    for (const mapped of libraries) {
      const fit = await findBuild(mapped, { catalog, platform, usesOwnPaths, warn });
      if (!fit) continue;
      const { symbols } = fit.build;
      if (!symbols.elf.hasDebugInfo) {
        if (!usesOwnPaths)
          warn(`${symbols.name} has no debug information, and so no lines. Pass the unstripped build.`);
        if (mapped.sites.every((site) => site.function !== null && !site.function.startsWith('_Z'))) continue;
      }
      try {
        await this.nameLibrary(mapped, fit, changed);
      } catch (error) {
        if (!(error instanceof ToolFailure || isOutOfSpace(error))) throw error;
        this.hasFailed = true;
        warn(`${error.message} while reading ${symbols.name}, so some of its frames were not looked up.`);
      }
    }
    return changed;
  }

  async close(): Promise<void> {
    this.symbolizer?.stop();
    await this.catalog.close();
  }

  /** Adds to `changed` as answers come, so that they are kept if the tool dies. */
  private async nameLibrary({ ids, sites }: MappedLibrary, { build, reading }: Fit, changed: SiteId[]): Promise<void> {
    const { image, symbols } = build;
    const known = getOrAdd(this.answers, symbols, () => new Map());
    const addresses = sites.map(({ pc }) => reading.addressOf(Number(pc)));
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
