// The names that Perfetto's tools append to a trace: source lines for native code, and Java's names before R8.
import { getOrAdd } from '../../base/collections.js';
import { addressOf, type Address, type Site, type SourceFrame } from '../../model/stack.js';
import { bigintOf } from '../protobuf.js';
import type { Deobfuscation, Module } from './messages.js';
import { libraryOf } from './tables.js';

/** A symbolizer writes `??` for what it does not know. */
const known = (text: string) => (text === '' || text === '??' ? null : text);

export class EmbeddedSymbols {
  /** By build id and library. */
  private readonly modules = new Map<string, Map<Address, SourceFrame[]>>();
  /** By app and obfuscated name. R8 gives several methods one name. */
  private readonly methods = new Map<string, Map<string, Set<string>>>();

  get isEmpty(): boolean {
    return this.modules.size + this.methods.size === 0;
  }

  addModule({ path, buildId, addresses }: Module): void {
    const key = `${Buffer.from(buildId).toString('hex')} ${libraryOf(path) ?? ''}`;
    const byPc = getOrAdd(this.modules, key, () => new Map());
    for (const { pc, lines } of addresses) {
      const frames = lines.map(({ name, file, line }) => ({
        function: known(name),
        file: known(file),
        line: (known(file) && line) || null,
      })) as SourceFrame[];
      if (frames.some((frame) => frame.function ?? frame.file)) byPc.set(addressOf(bigintOf(pc)), frames);
    }
  }

  addDeobfuscation({ app, classes }: Deobfuscation): void {
    const byName = getOrAdd(this.methods, app, () => new Map());
    for (const owner of classes) {
      for (const { obfuscated, name } of owner.methods) {
        // A method that was moved from another class has that class in its name.
        const whole = name.includes('.') ? name : `${owner.name}.${name}`;
        getOrAdd(byName, `${owner.obfuscated}.${obfuscated}`, () => new Set()).add(whole);
      }
    }
  }

  /** Sets the sites' `frames`. */
  name(sites: Site[]): void {
    if (this.isEmpty) return;
    for (const site of sites) {
      const frames = this.nativeFrames(site) ?? this.javaFrames(site);
      if (frames) site.frames = frames;
    }
  }

  private nativeFrames({ buildId, library, pc, function: name }: Site): SourceFrame[] | undefined {
    const under = (id: string | null) => this.modules.get(`${id ?? ''} ${library ?? ''}`)?.get(pc);
    const frames = under(buildId) ?? under(null);
    return frames?.with(-1, { ...frames.at(-1)!, function: frames.at(-1)!.function ?? name });
  }

  private javaFrames({ library, function: name }: Site): SourceFrame[] | undefined {
    if (library === null || name === null) return undefined;
    // Compiled code in memory does not say whose it is.
    const isOf = (app: string) => library.includes(`/${app}-`) || library.includes('jit-cache');
    const names = [...this.methods].flatMap(([app, byName]) => (isOf(app) ? [...(byName.get(name) ?? [])] : []));
    return names.length > 0 ? [{ function: names.join(' | '), file: null, line: null }] : undefined;
  }
}
