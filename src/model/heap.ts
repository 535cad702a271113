// Where a running process's memory is, and what holds it. schemas/heap.schema.json describes the document.
import type { StackId } from './stack.js';

/** `residentBytes + swappedBytes = liveResidentBytes + freeBytes + mappedBytes + stackBytes + fileBytes` */
export interface MemoryFigures {
  residentBytes: number;
  swappedBytes: number;
  /** All live blocks: also the unreachable ones, and pages that were never touched. */
  liveBytes: number;
  liveBlocks: number;
  /** The part of `liveBytes` that is in memory. */
  liveResidentBytes: number;
  unreachableBytes: number;
  unreachableBlocks: number;
  /** Resident, the allocator's, and in no live block. */
  freeBytes: number;
  /** The part of `freeBytes` that is not fragmentation: block headers, and what the shim needs. */
  overheadBytes: number;
  /** The part of `freeBytes` that `malloc_trim` could give back. Null unless the allocator is glibc's. */
  trimmableBytes: number | null;
  /** The program's own anonymous and shared mappings, and its bss. */
  mappedBytes: number;
  stackBytes: number;
  fileBytes: number;
}

/** The part of `mappedBytes` that is in the mappings of one name. */
export interface MappingTotal {
  name: string;
  bytes: number;
  count: number;
}

/** The id of a snapshot of `run` that could not be stored. No capture has it. */
export const NOT_STORED = 0;

/** What a capture of the kind `heap` has in its `details`. */
export interface SnapshotFacts {
  memory: MemoryFigures;
  /** Largest first. */
  mappings: MappingTotal[];
  /** In milliseconds since 1970. */
  takenAtMs: number;
  /** It was taken without `--contents`, so no row has a preview. */
  lacksContents?: boolean;
  /** With `--every`: an id that the snapshots of one series share, and this one's place among them, from 1. */
  series?: { id: string; number: number };
}

/** Like blocks that are held in the same way. A stack is a `StackId` in a capture, and frames in a document. */
export interface HeldRow<Stack = StackId> {
  /** The C++ class, where the blocks have a vtable. */
  type: string | null;
  /** `object`: typed, or with pointers. `array`: mostly pointers. `data`: no pointers. `other`: the sum of small rows. */
  shape: 'object' | 'array' | 'text' | 'data' | 'other';
  /** With everything below it. */
  bytes: number;
  blocks: number;
  ownBytes: number;
  ownBlocks: number;
  minSize: number;
  maxSize: number;
  /** Its blocks point to each other: a list, a tree or a graph. */
  isLinked: boolean;
  /** Where the pointer lies in the parent's block or in the global, if that is always the same. */
  offset: number | null;
  /** Only in the top rows of a thread. */
  place: 'stack' | 'thread-local' | null;
  /** With `--contents`: text from one of its blocks. */
  preview: string | null;
  /** Under the shim: the largest stacks that allocated its own blocks. */
  allocations: { bytes: number; blocks: number; stack: Stack }[];
  /** Largest first. */
  children: HeldRow<Stack>[];
}

export type HolderKind = 'global' | 'thread' | 'mapping';

/** A root, with all that it keeps alive. Each reachable block is given to one holder. */
export interface Holder<Stack = StackId> {
  kind: HolderKind;
  /** The symbol, else library+offset; a thread's name and tid. Two static globals can share one. */
  name: string;
  library: string | null;
  tid: number | null;
  /** False for a global with no symbol, and for the sum of the small holders. */
  isNamed: boolean;
  bytes: number;
  blocks: number;
  /** The part that another holder reaches too, and up to three of those. */
  sharedBytes: number;
  alsoHeldBy: { kind: HolderKind; name: string }[];
  children: HeldRow<Stack>[];
}

/** What tells one holder from another, and names it. */
export type HolderIdentity = Pick<Holder, 'kind' | 'name' | 'library' | 'tid' | 'isNamed'>;

export function identityOf({ kind, name, library, tid, isNamed }: HolderIdentity): HolderIdentity {
  return { kind, name, library, tid, isNamed };
}

/** The parts of the resident size, which add up to it and what is swapped out. */
export const MEMORY_PARTS = ['held', 'unreachable', 'free', 'overhead', 'mapped', 'stacks', 'files'] as const;
export type MemoryPart = (typeof MEMORY_PARTS)[number];

/** Which live pages are not resident is not known by block, so they are taken from the held ones first. */
export function partsOf(memory: MemoryFigures): Record<MemoryPart, number> {
  const unreachable = Math.min(memory.unreachableBytes, memory.liveResidentBytes);
  return {
    held: memory.liveResidentBytes - unreachable,
    unreachable,
    free: memory.freeBytes - memory.overheadBytes,
    overhead: memory.overheadBytes,
    mapped: memory.mappedBytes,
    stacks: memory.stackBytes,
    files: memory.fileBytes,
  };
}

/** How something changed along a series. */
export interface Trend {
  /** The last snapshot minus the first. */
  bytes: number;
  /** Its bytes in each snapshot. */
  series: number[];
  /** There are three or more snapshots, and it grew from each to the next. */
  everyTime: boolean;
}

/** The last snapshot minus the one before it. */
export const lastStepOf = ({ series }: Trend) => series.at(-1)! - series.at(-2)!;

export interface HolderGrowth extends Trend, HolderIdentity {
  blocks: number;
}

export interface PartGrowth extends Trend {
  part: MemoryPart | 'resident';
}

/** From the first snapshot of a series to the latest. The lists of changes have the most growth first. */
export interface HeapGrowth {
  /** `id` is that of the capture. */
  snapshots: { id: number; takenAtMs: number }[];
  /** The holders that changed. */
  growth: HolderGrowth[];
  /** The resident size, and every part of it. */
  memoryGrowth: PartGrowth[];
  /** The own mappings that changed, by name. */
  mappingGrowth: (Trend & { name: string })[];
}

/** Undefined until there are two snapshots. */
export const residentTrendOf = ({ memoryGrowth }: HeapGrowth) => memoryGrowth.find(({ part }) => part === 'resident');

/** The whole path of the blocks that nothing holds. */
export const UNREACHABLE_LABEL = '[unreachable]';

/** Whether it stands for all the holders that are too small to list. */
export const isSumOfSmall = ({ name, isNamed }: Pick<Holder, 'name' | 'isNamed'>) =>
  !isNamed && /^\(\d+ smaller/.test(name);

// The labels of the steps in a call tree. Diffs match paths by them, so they hold no count and no size.

export function holderLabel(holder: HolderIdentity): string {
  const { kind, name, library, isNamed } = holder;
  if (isSumOfSmall(holder)) return '[smaller holders]';
  if (kind !== 'global') return `${kind} ${name}`;
  return library === null || !isNamed ? name : `${name} in ${library.slice(library.lastIndexOf('/') + 1)}`;
}

/** The holder that stands for `wanted` in another snapshot, or in a series. */
export function sameHolderIn(holders: Holder[], wanted: HolderIdentity): Holder | undefined {
  const label = holderLabel(wanted);
  return holders.find((holder) => holderLabel(holder) === label);
}

/**
 * An offset is left out where it changes as the program runs: in an array, and for a list or a tree, which its owner
 * points to at both ends.
 */
export function rowLabel(
  { type, shape, offset, place, isLinked }: HeldRow<unknown>,
  parent?: HeldRow<unknown>,
): string {
  if (shape === 'other') return '[smaller rows]';
  const where = place ?? (offset && !isLinked && parent?.shape !== 'array' ? `+0x${offset.toString(16)}` : null);
  return (type ?? `[${shape}]`) + (where === null ? '' : ` at ${where}`);
}

/** Every row at any depth, each before its children, with the labels of the steps from the holder to it. */
export function* rowsUnder(
  parent: Holder | HeldRow,
  above: string[] = [],
): Iterable<{ row: HeldRow; labels: string[] }> {
  for (const row of parent.children) {
    const labels = [...above, rowLabel(row, 'shape' in parent ? parent : undefined)];
    yield { row, labels };
    yield* rowsUnder(row, labels);
  }
}
