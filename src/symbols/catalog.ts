// The files under the paths that the user named. Only names are read at first: a symbols tree has thousands.
import { statSync } from 'node:fs';
import { open, writeFile, type FileHandle } from 'node:fs/promises';
import path from 'node:path';
import { getOrAdd } from '../base/collections.js';
import { statusOf } from '../base/disk.js';
import { UserError } from '../base/user-error.js';
import { listZip, type ZipMember } from '../input/archive/zip.js';
import { listFolder, systemProblem } from '../input/files.js';
import type { Loss } from '../model/loss.js';
import { Binary } from './binary.js';
import { Scratch } from './tools.js';

const ARCHIVE = /\.(?:apk|aab|aar|zip)$/i;
const BINARY_NAME = /\.(?:so(?:\.\d+)*|debug|dbg|sym)$|^[^.]+$/;
/** A game has thousands of these, with no extension. */
const APP_DATA = /(?:^|\/)(?:assets|res|META-INF)\/(?:.*\/)?[^./]+$/;
/** Gradle writes `libp.so.dbg` and `libp.so.sym`, and Unity `libp.dbg.so` and `libp.sym.so`. */
const DEBUG_SUFFIX = /\.(?:debug|dbg|sym)(?=(?:\.so)?$)/;
/** Linkers put the build id right after the program headers. */
const HEAD_BYTES = 0x1000;
/** A zip whose binaries have more than this is searched by name and build id alone, so as not to unpack them all. */
const MAX_SEARCHED_BYTES = 512 << 20;

export interface Entry {
  name: string;
  /** Worth reading when neither a name nor a build id leads to a library. */
  isSearchable: boolean;
  /** Where a member lies in its zip, if it is stored so that a loader can map it. */
  stored?: { archive: string; start: number; bytes: number };
  /** A member's first bytes, which cost less than to unpack it. */
  head?: () => Promise<Buffer>;
  open: () => Promise<Binary | null>;
}

/** The name of the library that a file is a copy of. */
export const keyOf = (name: string) => path.basename(name).replace(DEBUG_SUFFIX, '');

export async function openAll(entries: Entry[]): Promise<Binary[]> {
  const binaries: Binary[] = [];
  for (const entry of new Set(entries)) {
    const binary = await entry.open();
    if (binary) binaries.push(binary);
  }
  return binaries;
}

/** If some members show the build id, drops the other members. Else keeps those that `isWorthReading`. */
export async function narrowed(
  entries: Entry[],
  buildId: string | null,
  isWorthReading: (entry: Entry) => boolean = () => true,
): Promise<Entry[]> {
  const showing: Entry[] = [];
  if (buildId !== null)
    for (const entry of entries) if ((await entry.head?.())?.includes(buildId, 'hex')) showing.push(entry);
  return showing.length > 0 ? [...entries.filter(({ head }) => !head), ...showing] : entries.filter(isWorthReading);
}

async function headOf(member: ZipMember): Promise<Buffer> {
  if ('read' in member)
    for await (const chunk of member.read(() => undefined)) return Buffer.from(chunk.subarray(0, HEAD_BYTES));
  return Buffer.alloc(0);
}

export class Catalog {
  /** Files that were named one by one, and so may have been renamed. */
  readonly singles: Entry[] = [];
  /** All that may be a binary, to judge by its name. */
  readonly binaries: Entry[] = [];
  /** Holds what is unpacked from zips, until the catalog is closed. */
  readonly scratch = new Scratch();
  private readonly byName = new Map<string, Entry[]>();
  private readonly files = new Map<string, Entry>();
  private readonly handles: FileHandle[] = [];

  constructor(private readonly warn: (text: string) => void) {}

  async add(given: string): Promise<void> {
    try {
      const status = statSync(given);
      if (status.isDirectory()) await this.addFolder(given);
      else if (status.isFile()) await this.addSingle(given);
      else throw new UserError(`The symbols path ${given} is neither a file nor a folder.`);
    } catch (error) {
      throw error instanceof UserError ? error : new UserError(`The symbols path ${given} ${systemProblem(error)}`);
    }
  }

  get searchable(): Entry[] {
    return this.binaries.filter(({ isSearchable }) => isSearchable);
  }

  /** Also its files of symbols. */
  named(name: string): Entry[] {
    return this.byName.get(keyOf(name)) ?? [];
  }

  /** A file outside the named paths, if it is there. */
  at(file: string): Entry[] {
    return statusOf(file)?.isFile() ? [this.fileEntry(file)] : [];
  }

  async close(): Promise<void> {
    await Promise.all(this.handles.map((handle) => handle.close()));
    this.scratch.remove();
  }

  private async addFolder(folder: string): Promise<void> {
    const files = await listFolder(folder, (name, problem) => {
      if (typeof problem === 'string') this.warn(`Skipped ${name}: ${problem}`);
    });
    for (const { name } of files) {
      if (!ARCHIVE.test(name)) this.index(this.fileEntry(name), BINARY_NAME.test(path.basename(name)));
      else {
        await this.addZip(name).catch((error: unknown) => {
          this.warn(error instanceof UserError ? error.message : `${name} ${systemProblem(error)}`);
        });
      }
    }
  }

  private async addSingle(file: string): Promise<void> {
    const binary = Binary.open(file, file);
    if (binary === null) return this.addZip(file);
    if (binary === 'damaged') throw new UserError(`${file} is a damaged or cut-off ELF file. Copy it again.`);
    this.singles.push(this.fileEntry(file));
    this.index(this.fileEntry(file), true);
  }

  private async addZip(file: string): Promise<void> {
    const handle = await open(file);
    this.handles.push(handle);
    const members = await listZip({ handle, size: (await handle.stat()).size });
    if (members === null) {
      throw new UserError(`${file} is not an ELF file, an APK or a zip, or is cut off, so it has no symbols to give.`);
    }
    const isBinary = ({ name }: ZipMember) => BINARY_NAME.test(path.basename(name)) && !APP_DATA.test(name);
    const bytes = members.reduce((sum, member) => sum + ('read' in member && isBinary(member) ? member.bytes : 0), 0);
    for (const member of members) {
      const name = `${file}!/${member.name}`;
      const entry = this.entry(name, () => this.unpack(name, member));
      if ('read' in member && member.storedAt !== null)
        entry.stored = { archive: file, start: member.storedAt, bytes: member.bytes };
      let head: Promise<Buffer> | undefined;
      entry.head = () => (head ??= headOf(member));
      entry.isSearchable = entry.stored !== undefined || bytes <= MAX_SEARCHED_BYTES;
      this.index(entry, isBinary(member));
    }
  }

  private async unpack(name: string, member: ZipMember): Promise<string> {
    if ('problem' in member) throw new UserError(`${name} ${member.problem}`);
    const copy = this.scratch.newPath();
    const damage: Loss[] = [];
    await writeFile(
      copy,
      member.read((loss) => damage.push(loss)),
    );
    if (damage.length > 0)
      throw new UserError(`${name} was not used: it is cut off or corrupt. Copy the archive again.`);
    return copy;
  }

  private index(entry: Entry, mayBeBinary: boolean): void {
    this.byName.set(keyOf(entry.name), [...this.named(entry.name), entry]);
    if (mayBeBinary) this.binaries.push(entry);
  }

  private fileEntry(file: string): Entry {
    const full = path.resolve(file);
    return getOrAdd(this.files, full, () => this.entry(file, () => Promise.resolve(full)));
  }

  private entry(name: string, locate: () => Promise<string>): Entry {
    const read = async () => {
      try {
        const binary = Binary.open(name, await locate());
        if (binary instanceof Binary) return binary;
        if (binary === 'damaged') this.warn(`${name} is a damaged or cut-off ELF file, and was not used.`);
        else if (keyOf(name).endsWith('.so')) this.warn(`${name} is not an ELF file, and was not used.`);
      } catch (error) {
        this.warn(error instanceof UserError ? error.message : `${name} ${systemProblem(error)}`);
      }
      return null;
    };
    let opened: Promise<Binary | null> | undefined;
    return { name, isSearchable: true, open: () => (opened ??= read()) };
  }
}
