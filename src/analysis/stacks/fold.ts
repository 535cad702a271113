// Folds the blocks that share a stack, and adds up their figures.
import type { Allocated, BlockGroup } from '../../model/capture.js';
import type { Amounts } from '../../model/leaks.js';
import type { LeakFigures } from '../../model/report.js';
import { NO_STACK, type StackId } from '../../model/stack.js';

export const AMOUNT_FIELDS = ['bytes', 'blocks', 'referencedBytes', 'referencedBlocks'] as const;
export const NOTHING: Amounts = { bytes: 0, blocks: 0, referencedBytes: 0, referencedBlocks: 0 };

type Total = Pick<Amounts, 'bytes' | 'blocks'>;

export function amountsOf({ bytes, blocks, referencedBytes, referencedBlocks }: Amounts): Amounts {
  return { bytes, blocks, referencedBytes, referencedBlocks };
}

export function addTo(total: Amounts, part: Partial<Amounts>): void {
  for (const field of AMOUNT_FIELDS) total[field] += part[field] ?? 0;
}

/** A leak's own bytes plus those that it points to, so that the head of a lost list counts for the whole list. */
export const bytesWithHeld = ({ bytes, referencedBytes }: Pick<Amounts, 'bytes' | 'referencedBytes'>) =>
  bytes + referencedBytes;

/** Leaks can point to the same blocks, so only their own bytes and blocks are added up. */
export function totalOf(parts: Total[]): Total {
  const sum = (field: keyof Total) => parts.reduce((total, part) => total + part[field], 0);
  return { bytes: sum('bytes'), blocks: sum('blocks') };
}

/** `whole` minus the sum of `parts`. */
export function remainderOf(whole: Total, parts: Total[]): Total {
  const { bytes, blocks } = totalOf(parts);
  return { bytes: whole.bytes - bytes, blocks: whole.blocks - blocks };
}

export const isSomething = ({ bytes, blocks }: Total) => bytes !== 0 || blocks !== 0;

const isFreed = (total: Total) => !isSomething(total);

export interface FoldedLeak extends LeakFigures {
  stack: StackId;
}

function emptyLeak({ stack, size, address, contents, type }: BlockGroup): FoldedLeak {
  return {
    stack,
    bytes: 0,
    blocks: 0,
    referencedBytes: 0,
    referencedBlocks: 0,
    minSize: size,
    maxSize: size,
    zygoteBytes: 0,
    address: address ?? null,
    contents: contents ?? null,
    ...(type !== undefined && { type }),
  };
}

/** Blocks with no stack are told apart by their size and type. */
export const stacklessKey = (size: number | null, type?: string) =>
  `size ${size ?? 'unknown'}${type === undefined ? '' : ` type ${type}`}`;

const foldKey = (stack: StackId, size: number | null, type?: string) =>
  stack === NO_STACK ? stacklessKey(size, type) : stack;

/** A native process flags all its blocks as the zygote's, so the flag matters only if some blocks lack it. */
export const isAppHeap = (groups: BlockGroup[]) => groups.some(({ zygote }) => zygote === false);

type Sizes = Pick<LeakFigures, 'minSize' | 'maxSize'>;

/** Makes a range of sizes cover another. */
export function widen(range: Sizes, min: number | null, max: number | null): void {
  if (min !== null) range.minSize = Math.min(range.minSize ?? min, min);
  if (max !== null) range.maxSize = Math.max(range.maxSize ?? max, max);
}

export function addAllocated(total: Partial<Allocated>, { allocatedBytes, allocations = 0 }: Partial<Allocated>): void {
  if (allocatedBytes === undefined) return;
  total.allocatedBytes = (total.allocatedBytes ?? 0) + allocatedBytes;
  total.allocations = (total.allocations ?? 0) + allocations;
}

/** Folds by stack, and blocks with no stack by size and type. Largest first; ties keep the capture's order. */
export function foldLeaks(groups: BlockGroup[], isApp = isAppHeap(groups)): FoldedLeak[] {
  return foldAll(groups, isApp)
    .filter((leak) => !isFreed(leak))
    .sort((a, b) => bytesWithHeld(b) - bytesWithHeld(a));
}

/** The stacks of a profile that have nothing live, most allocated first. */
export function foldFreed(groups: BlockGroup[]): FoldedLeak[] {
  const freed = groups.some(isFreed) ? foldAll(groups, false).filter(isFreed) : [];
  return freed.sort((a, b) => (b.allocatedBytes ?? 0) - (a.allocatedBytes ?? 0));
}

/** A profile's groups with all that they allocated as their amounts. */
export const weighedByAllocated = (groups: BlockGroup[]): BlockGroup[] =>
  groups.map(({ stack, size, allocatedBytes = 0, allocations = 0 }) => ({
    stack,
    size,
    bytes: allocatedBytes,
    blocks: allocations,
  }));

function foldAll(groups: BlockGroup[], isApp: boolean): FoldedLeak[] {
  const leaks = new Map<number | string, FoldedLeak>();
  for (const group of groups) {
    const key = foldKey(group.stack, group.size, group.type);
    let leak = leaks.get(key);
    if (!leak) leaks.set(key, (leak = emptyLeak(group)));
    leak.bytes += group.bytes;
    leak.blocks += group.blocks;
    leak.referencedBytes += group.referencedBytes ?? 0;
    leak.referencedBlocks += group.referencedBlocks ?? 0;
    widen(leak, group.size, group.size);
    addAllocated(leak, group);
    if (group.preview !== undefined) leak.preview ??= group.preview;
    if (isApp && group.zygote) leak.zygoteBytes += group.bytes;
  }
  return [...leaks.values()];
}

/** Sums the leaks that have one fingerprint, as two call sites in one function do. The first gives the stack. */
export function sumByFingerprint(
  leaks: FoldedLeak[],
  fingerprintOf: (leak: FoldedLeak) => string,
): Map<string, FoldedLeak> {
  const totals = new Map<string, FoldedLeak>();
  for (const leak of leaks) {
    const fingerprint = fingerprintOf(leak);
    const total = totals.get(fingerprint);
    totals.set(fingerprint, total ? sumOf(total, leak) : leak);
  }
  return totals;
}

function sumOf(first: FoldedLeak, other: FoldedLeak): FoldedLeak {
  const sum = { ...first, zygoteBytes: first.zygoteBytes + other.zygoteBytes };
  addTo(sum, other);
  addAllocated(sum, other);
  widen(sum, other.minSize, other.maxSize);
  return sum;
}

/** The groups that make up the `count` largest leaks. */
export function groupsOfLargest(groups: BlockGroup[], count: number): BlockGroup[] {
  const largest = foldLeaks(groups).slice(0, count);
  const keys = new Set(largest.map(({ stack, minSize, type }) => foldKey(stack, minSize, type)));
  return groups.filter(({ stack, size, type }) => keys.has(foldKey(stack, size, type)));
}
