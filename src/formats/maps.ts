// A process's memory map, from a dump or from a copy of /proc/PID/maps or smaps.
import { DEVICE_COMMANDS } from '../debug-options/device-commands.js';
import type { TextInput } from '../input/text.js';
import { addressOf, type Address, type Site } from '../model/stack.js';
import { plainLine } from './lines/clean.js';
import { isBoundary, isFiller } from './lines/prefix.js';

/** What a dump says of a frame besides its pc. */
export interface FrameInfo {
  library: string | null;
  elfAddress: Address;
  function: string | null;
  functionOffset: number | null;
  /** For a frame that was printed under the record, all that its line says. */
  site?: Site;
}

export interface Mapping {
  start: bigint;
  end: bigint;
  permissions: string;
  offset: bigint;
  name: string;
}

// 7a10010000-7a10020000 r-xp 00010000 fd:03 1711      /x/libp.so
const MAPPING =
  /^([0-9a-f]{1,16})-([0-9a-f]{1,16})\s+([-r][-w][-x][ps])\s+([0-9a-f]{1,16})\s+\w+:\w+\s+\d+(?:\s+(.*))?$/;
const ARCHIVE = /\.(?:apk|jar|zip)(?:!.*| \(deleted\))?$/;
const NOT_A_PROGRAM = /^\/(?:dev\/|memfd:)|\.(?:so(?:\.\d+)*|apk|jar|zip|oat|[ov]?dex|node)\b|\/linker(?:_\w+|64)?$/;
/** A segment's address and its file offset drift apart by up to a page, and the largest page has 64 KiB. */
const MAX_DRIFT = 0x10000n;

export function parseMapping(line: string): Mapping | null {
  const match = MAPPING.exec(line);
  if (!match) return null;
  const hex = (group: number) => BigInt(`0x${match[group]!}`);
  return { start: hex(1), end: hex(2), permissions: match[3]!, offset: hex(4), name: match[5] ?? '' };
}

/** A process's named mappings. An offset into a nameless one would mean nothing. */
export class MemoryMap {
  private readonly mappings: Mapping[];

  constructor(mappings: Mapping[]) {
    this.mappings = mappings.filter(({ name }) => name !== '').sort((a, b) => Number(a.start - b.start));
  }

  siteOf(pc: bigint, info: FrameInfo | undefined): Site {
    const index = this.indexOf(pc);
    const mapping = this.mappings[index];
    const site: Site = {
      pc: addressOf(mapping ? pc - mapping.start + mapping.offset : pc),
      pcBase: mapping ? 'file' : 'absolute',
      library: mapping?.name ?? null,
      mapOffset: mapping && ARCHIVE.test(mapping.name) ? this.elfHeaderOffset(index) : null,
      function: info?.function ?? null,
      functionOffset: info?.functionOffset ?? null,
      buildId: null,
    };
    if (info?.site) {
      const isNameOnly = info.site.pcBase === 'absolute' && mapping;
      // A printed pc can be counted in several ways, and here the maps show which.
      if (info.site.pcBase === 'log' && info.site.pc === site.pc && info.site.library === site.library)
        return { ...info.site, pcBase: 'file', mapOffset: site.mapOffset };
      return isNameOnly ? { ...site, function: info.site.function } : info.site;
    }
    if (!info?.library) return site;
    // Where the unwinder finds no ELF header in an APK, it counts from the start of the code's mapping.
    const followsHeader = mapping && site.mapOffset !== null && site.mapOffset !== Number(mapping.offset);
    if (followsHeader && info.function === null && info.elfAddress === addressOf(pc - mapping.start)) return site;
    // `bt_info` dates from the allocation; the library may have been unloaded since, and another put in its place.
    const mapOffset = this.allows(pc, info) ? site.mapOffset : null;
    return { ...site, pc: info.elfAddress, pcBase: 'elf', library: info.library, mapOffset };
  }

  /** False if another file than the one that `info` names is mapped at `pc`. */
  allows(pc: bigint, { library }: FrameInfo): boolean {
    const mapping = this.mappings[this.indexOf(pc)];
    return mapping === undefined || library === null || library.startsWith(mapping.name);
  }

  /** The one executable file that is no library. Every app runs as app_process, so that names none. */
  program(): string | null {
    const executables = this.mappings.filter(
      ({ name, permissions }) => permissions[2] === 'x' && name.startsWith('/') && !NOT_A_PROGRAM.test(name),
    );
    const [path, ...others] = new Set(executables.map(({ name }) => name));
    if (path === undefined || others.length > 0) return null;
    const name = path.slice(path.lastIndexOf('/') + 1).replace(/ \(deleted\)$/, '');
    return name.startsWith('app_process') ? null : name;
  }

  private indexOf(pc: bigint): number {
    for (let low = 0, high = this.mappings.length; low < high;) {
      const middle = (low + high) >> 1;
      const { start, end } = this.mappings[middle]!;
      if (pc < start) high = middle;
      else if (pc >= end) low = middle + 1;
      else return middle;
    }
    return -1;
  }

  /** A library in an APK starts at the read-only segment just before its code, or with its code in older layouts. */
  private elfHeaderOffset(index: number): number {
    const code = this.mappings[index]!;
    let previous = index - 1;
    while (this.mappings[previous]?.permissions.startsWith('---')) previous--;
    const before = this.mappings[previous];
    if (before?.name !== code.name || !before.permissions.startsWith('r--')) return Number(code.offset);
    const drift = code.start - before.start - (code.offset - before.offset);
    const isSameLibrary = before.offset <= code.offset && drift >= 0n && drift <= MAX_DRIFT;
    return Number(isSameLibrary ? before.offset : code.offset);
  }
}

export interface MapsFile extends Pick<TextInput, 'name' | 'decoding'> {
  mappings: Mapping[];
}

/** Far more than the 65,530 mappings of a process take, even as smaps. */
const MAX_BYTES = 1 << 27;
const SAMPLED_LINES = 20;
const LINE_END = /[\r\n]+/;
const SMAPS_FIELD = /^(?:\w+: +\d+(?: kB)?|(?:VmFlags|Name):.*|MAPS|END)$/;

export const NO_MAPS_NOTE =
  'The dump has no maps, so its frames lack their library. ' +
  `While the same process runs, run \`${DEVICE_COMMANDS.becomeRoot}\` and \`${DEVICE_COMMANDS.saveMaps}\`, ` +
  'then name both files: `mdtool report DUMP maps.txt`.';

/** Null if any line is neither a mapping nor what stands around them in a paste. */
function mappingsIn(lines: string[]): Mapping[] | null {
  const mappings: Mapping[] = [];
  for (const raw of lines) {
    const line = plainLine(raw).replace(/^[> ]+/, '');
    const mapping = parseMapping(line);
    if (mapping) mappings.push(mapping);
    else if (!isFiller(line) && !isBoundary(line) && !SMAPS_FIELD.test(line)) return null;
  }
  return mappings.length > 0 ? mappings : null;
}

export const beginsLikeMaps = (head: string) => mappingsIn(head.split(LINE_END, SAMPLED_LINES)) !== null;

/** Null for any other text, of which it mostly reads only the head. */
export async function readMapsFile(input: TextInput): Promise<MapsFile | null> {
  if (!beginsLikeMaps(input.head)) return null;
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of input.chunks) {
    if ((bytes += chunk.length) > MAX_BYTES) return null;
    chunks.push(chunk);
  }
  const mappings = mappingsIn(Buffer.concat(chunks).toString().split(LINE_END));
  return mappings && { name: input.name, decoding: input.decoding, mappings };
}

/** Of one or more files, the one that has code at most of `pcs`. Else the reason why none will do. */
export function chooseMaps(pcs: bigint[], files: MapsFile[]): MapsFile | string {
  const fits = files.map((file) => {
    const code = new MemoryMap(file.mappings.filter(({ permissions }) => permissions[2] === 'x'));
    const sites = pcs.map((pc) => code.siteOf(pc, undefined));
    const places = sites.map(({ library, pc }) => `${library ?? ''} ${pc}`).join('\n');
    return { file, places, covered: sites.filter(({ library }) => library !== null).length };
  });
  const best = fits.reduce((most, fit) => (fit.covered > most.covered ? fit : most));
  const { name } = best.file;
  if (2 * best.covered <= pcs.length)
    return `${name} has code at only ${best.covered} of its ${pcs.length} addresses, so it is likely another process's.`;
  const rival = fits.find(({ covered, places }) => covered === best.covered && places !== best.places);
  return rival ? `both ${name} and ${rival.file.name} fit it, and they disagree. Name only one.` : best.file;
}
