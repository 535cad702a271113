// Addresses, frames and call trees.

/** Lower-case hex with `0x` and no padding. A string, since real pointers exceed 2^53. */
export type Address = `0x${string}`;

export function addressOf(value: bigint | number): Address {
  return `0x${value.toString(16)}`;
}

/** Normalizes hex digits as a capture spells them: in either case, padded or not, with or without `0x`. */
export function parseAddress(hex: string): Address {
  return `0x${hex.toLowerCase().replace(/^(?:0x)?0*(?=.)/, '')}`;
}

/** What a site's `pc` is measured from. Symbolization depends on it. */
export type PcBase =
  /** An ELF virtual address: `backtrace_full` frames and `bt_info`. */
  | 'elf'
  /** As a log's simple frame style prints it: the ELF address for a plain library, by release inside an APK. */
  | 'log'
  /** An offset into the mapped file, worked out from a dump's MAPS. */
  | 'file'
  /** An offset from the library's ELF header, wherever that lies in an APK: heapprofd on Android 10. */
  | 'unbiased'
  /** A process address that no known mapping holds. */
  | 'absolute';

/** The `pc` of a frame that was pasted without one. */
export const NO_PC: Address = '0x0';

/** No library or APK is so large, so this is where a process had the code. Some crash services print it beside a library. */
export const isProcessAddress = (pc: Address) => Number(pc) >= 2 ** 31;

/** One return address, with what the capture says of it. */
export interface Site {
  pc: Address;
  pcBase: PcBase;
  library: string | null;
  /** The `(offset 0x…)` of a frame line; in a dump, where the ELF header is likely to lie in the mapped file. */
  mapOffset: number | null;
  function: string | null;
  /** As in a frame. It is never stored. */
  symbol?: string;
  functionOffset: number | null;
  buildId: string | null;
  /** What symbolization found, innermost first. */
  frames?: SourceFrame[];
}

export const UNKNOWN_SITE: Site = {
  pc: NO_PC,
  pcBase: 'absolute',
  library: null,
  mapOffset: null,
  function: null,
  functionOffset: null,
  buildId: null,
};

/** A call at a site: an inlined one, or the function that holds them. */
export type SourceFrame = Pick<Frame, 'function' | 'file' | 'line' | 'symbol'>;

/** One line of a stack in a report. A site with inlined calls gives several. */
export interface Frame {
  pc: Address;
  library: string | null;
  function: string | null;
  file: string | null;
  line: number | null;
  /** The mangled name, where `function` was demangled from one. */
  symbol?: string;
}

/** The one place where a site becomes frames, innermost first. */
export function framesOfSite(site: Site): Frame[] {
  const { pc, library, symbol } = site;
  if (site.frames) return site.frames.map((frame) => ({ pc, library, ...frame }));
  return [{ pc, library, function: site.function, file: null, line: null, ...(symbol && { symbol }) }];
}

/** An index into a capture's `sites`. */
export type SiteId = number;

/** A node of a capture's call tree. It stands for the path from that node out to the root. */
export type StackId = number;

export const NO_STACK: StackId = 0;

/** Node n calls from `sites[n]` under `parents[n]`, which is less than n. Node 0 is the root, the empty stack. */
export interface CallTree {
  parents: Int32Array;
  sites: Int32Array;
}

/** The sites of a stack, innermost first. */
export function sitesOf(tree: CallTree, stack: StackId): SiteId[] {
  const sites: SiteId[] = [];
  for (let node = stack; node !== NO_STACK; node = tree.parents[node]!) sites.push(tree.sites[node]!);
  return sites;
}

/** The text of a frame's source line, trimmed, or null where it is not at hand. Ask only for frames that are shown. */
export type SourceLines = (frame: Frame) => string | null;

export const NO_SOURCE: SourceLines = () => null;

const JAVA_CODE = /\.(?:oat|odex|vdex|dex|jar|apk)(?: \(deleted\))?$|jit-(?:code-|zygote-)?cache|^\[anon:dalvik-/;
/** Dotted, and not as a compiler's copy of a C function is. */
const JAVA_METHOD = /^(?:\S+ )?[\w$]+\.(?!(?:isra|constprop|part|cold|llvm|lto_priv|__uniq)\b)[\w$<]/;

/** An APK holds native libraries too, so the path alone does not tell. */
export const isJavaFrame = ({ library, function: name }: Pick<Frame, 'library' | 'function'>) =>
  name !== null && library !== null && JAVA_CODE.test(library) && JAVA_METHOD.test(name);
