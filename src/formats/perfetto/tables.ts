// The strings, mappings, frames and call stacks that samples refer to by id.
import { addressOf, UNKNOWN_SITE, type Site, type SiteId, type StackId } from '../../model/stack.js';
import type { StackTable } from '../call-tree-builder.js';
import { bigintOf, numberOf, type Uint64 } from '../protobuf.js';
import { idOf, type Frame, type Id, type Interned, type Mapping, type Text } from './messages.js';

const STRING_TABLES = ['buildIds', 'paths', 'functions', 'files'] as const;
const ARCHIVE = /\.(?:apk|jar|zip)(?:!.*| \(deleted\))?$/;

type Library = Pick<Site, 'library' | 'buildId' | 'pcBase' | 'mapOffset'>;

/** Perfetto splits a mapping's name at each `/`, and puts one before each part. Not every name is a path. */
export function libraryOf(joined: string): string | null {
  const name = joined.replace(/^\/(?=[/[<])/, '');
  // Android 10 gives the frame that stands for a failed unwinding a mapping of this name.
  return name === '' || name === '/ERROR' ? null : name;
}

/** An entry can come after those that refer to it, so each is resolved when all that it needs is there. */
export class Tables {
  private readonly strings = {
    buildIds: new Map<Id, Buffer>(),
    paths: new Map<Id, Buffer>(),
    functions: new Map<Id, Buffer>(),
    files: new Map<Id, Buffer>(),
  };
  private readonly mappings = new Map<Id, Mapping | Library>();
  /** By the low half of the id. heapprofd's ids have no other. */
  private readonly frames = new Map<number, Frame | SiteId>();
  private readonly highHalves = new Map<number, number>();
  private readonly callstacks = new Map<Id, number[] | StackId>();
  /** Of the stack that is being interned, innermost first. */
  private readonly sites: SiteId[] = [];

  constructor(
    private readonly stacks: StackTable,
    private readonly isAndroid10 = false,
  ) {}

  add(entries: Interned): void {
    // A copy, or each string would keep its whole chunk of the input.
    const put = (table: Map<Id, Buffer>, { id, bytes }: Text) => table.set(idOf(id), Buffer.from(bytes));
    for (const table of STRING_TABLES) for (const text of entries[table]) put(this.strings[table], text);
    for (const mapping of entries.mappings) this.mappings.set(idOf(mapping.id), mapping);
    for (const frame of entries.frames) this.addFrame(frame);
    for (const { id, frames } of entries.callstacks) this.callstacks.set(idOf(id), this.intern(frames) ?? frames);
  }

  /** Undefined if the call stack, or anything that it refers to, is missing. */
  stackOf(id: Id): StackId | undefined {
    const entry = this.callstacks.get(id);
    if (typeof entry !== 'object') return entry;
    const stack = this.intern(entry);
    if (stack !== undefined) this.callstacks.set(id, stack);
    return stack;
  }

  /** Two ids with one low half cannot be told apart, so both frames count as missing. */
  private addFrame(frame: Frame): void {
    const low = frame.id.low >>> 0;
    const isClear = (this.highHalves.get(low) ?? frame.id.high) === frame.id.high;
    this.highHalves.set(low, isClear ? frame.id.high : NaN);
    if (isClear) this.frames.set(low, frame);
    else this.frames.delete(low);
  }

  private intern(frames: number[]): StackId | undefined {
    const { sites } = this;
    for (let depth = 0; depth < frames.length; depth++) {
      const site = this.siteOf(frames[frames.length - 1 - depth]!);
      if (site === undefined) return undefined;
      sites[depth] = site;
    }
    return this.stacks.tree.intern(sites, frames.length);
  }

  private siteOf(id: number): SiteId | undefined {
    const frame = this.frames.get(id);
    if (typeof frame !== 'object') return frame;
    const library = this.libraryOf(idOf(frame.mapping));
    const [name, file] = [this.textOf('functions', frame.name), this.textOf('files', frame.file)];
    if (library === undefined || name === undefined || file === undefined) return undefined;
    const site: Site = { ...UNKNOWN_SITE, pc: addressOf(bigintOf(frame.pc)), ...library, function: name || null };
    if (file) site.frames = [{ function: site.function, file, line: frame.line || null }];
    const siteId = this.stacks.idOf(site);
    this.frames.set(id, siteId);
    return siteId;
  }

  private libraryOf(id: Id): Partial<Library> | undefined {
    const mapping = this.mappings.get(id);
    if (!mapping) return id === 0 ? {} : undefined;
    if ('library' in mapping) return mapping;
    const parts = mapping.path.map((part) => this.textOf('paths', part));
    const buildId = this.textOf('buildIds', mapping.buildId, 'hex');
    if (buildId === undefined || parts.includes(undefined)) return undefined;
    const library = libraryOf(parts.map((part) => `/${part!}`).join(''));
    // Android 10 finds a load bias only where the code starts the file. Without it, a pc is an offset in the file.
    const lacksBias = this.isAndroid10 && numberOf(mapping.loadBias) === 0;
    const resolved: Library = {
      library,
      buildId: buildId || null,
      pcBase: library === null ? 'absolute' : lacksBias ? 'unbiased' : 'elf',
      mapOffset: ARCHIVE.test(library ?? '') ? numberOf(mapping.startOffset) : null,
    };
    this.mappings.set(id, resolved);
    return resolved;
  }

  private textOf(table: (typeof STRING_TABLES)[number], id: Uint64, encoding?: 'hex'): string | undefined {
    const key = idOf(id);
    return this.strings[table].get(key)?.toString(encoding) ?? (key === 0 ? '' : undefined);
  }
}
