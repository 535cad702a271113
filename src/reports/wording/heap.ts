// The words for a heap snapshot: where the memory is, which part matters, and what to do about it.
import { ownerOf } from '../../analysis/stacks/blame.js';
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { libraryName } from '../../analysis/stacks/frames.js';
import { shellLine } from '../../base/shell.js';
import { detailsOf, snapshotOf, type CaptureSummary } from '../../model/capture.js';
import {
  isSumOfSmall,
  MEMORY_PARTS,
  partsOf,
  rowsUnder,
  sameHolderIn,
  type HeapGrowth,
  type HeldRow,
  type Holder,
  type HolderIdentity,
  type MemoryFigures,
  type MemoryPart,
} from '../../model/heap.js';
import type { CaptureHead } from '../../model/report.js';
import { formatBytes, formatCount, formatDuration, formatShare, plural, signed } from '../units.js';
import { namingAdvice } from './advice.js';
import { readableName } from './leaks.js';
import { processName } from './verdict.js';

type SizedHolder = HolderIdentity & { bytes: number; sharedBytes?: number };

/** A holder with less of the held memory than this is one among many. */
const LEADING_SHARE = 1 / 3;
/** Below this share of the live bytes in memory, a holder's size says little about the resident size. */
const MOSTLY_RESIDENT = 0.9;
/** The smaller parts of the resident size are summed up. */
const LEAST_NAMED_SHARE = 0.01;
/** A stale word on a stack shares a little of nearly any holder, so less than this part is not pointed out. */
const NOTABLY_SHARED = 0.05;
/** Less growth than this is the noise of a process that does its work. */
const NOISE_BYTES = 64 << 10;

export const PART_NAMES: Record<MemoryPart | 'resident', string> = {
  resident: 'resident size',
  held: 'live blocks',
  unreachable: 'unreachable blocks',
  free: 'free inside the heap',
  overhead: "allocator's overhead",
  mapped: 'own mappings',
  stacks: 'stacks',
  files: 'files',
};

/** What follows an amount. */
const PART_PHRASES: Record<MemoryPart, string> = {
  held: 'in live blocks',
  unreachable: 'unreachable',
  free: 'free inside the heap',
  overhead: 'of overhead',
  mapped: 'in own mappings',
  stacks: 'of stacks',
  files: 'of files',
};

/** What follows a share, for the part that matters most. */
const MAIN_PART_PHRASES: Record<MemoryPart, string> = {
  held: 'in live blocks, spread over many holders',
  unreachable: 'leaked, in blocks that no pointer leads to',
  free: 'lost to fragmentation',
  overhead: "the allocator's overhead",
  mapped: "in the program's own mappings, outside malloc",
  stacks: "on the threads' stacks",
  files: 'code and other mapped files',
};

/** `session_cache`, or `thread "uploader" (4330)`. */
export function holderName({
  kind,
  name,
  tid,
}: Pick<HolderIdentity, 'kind' | 'name'> & Partial<HolderIdentity>): string {
  if (kind !== 'thread') return readableName(name);
  return `thread ${tid === null ? name : name.replace(/^(.*) (\(\d+\))$/s, '"$1" $2')}`;
}

/** What stands after the name. A thread's name says what it is. */
export function holderPlace(holder: HolderIdentity): string {
  const { kind, library, isNamed } = holder;
  if (kind === 'thread' || isSumOfSmall(holder)) return '';
  if (kind === 'mapping') return '(pointers in mapped memory)';
  return isNamed ? `(global${library === null ? '' : ` in ${libraryName(library)}`})` : '(global with no symbol)';
}

function holderPhrase(holder: HolderIdentity): string {
  const lead = { global: 'the global ', thread: '', mapping: 'pointers in ' }[holder.kind];
  return lead + holderName(holder);
}

export const isNotablyShared = ({ bytes, sharedBytes }: Holder<unknown>) => sharedBytes >= NOTABLY_SHARED * bytes;

export function sharingOf({ bytes, sharedBytes, alsoHeldBy }: Holder<unknown>): string {
  const amount = sharedBytes === bytes ? 'All' : formatShare(sharedBytes, bytes);
  return `${amount} of it can also be reached from ${alsoHeldBy.map(holderName).join(', ') || 'elsewhere'}`;
}

/** Where the pointer to a row lies. In an array, that tells nothing. */
export function pointerTo({ offset, place }: HeldRow<unknown>, parent?: HeldRow<unknown> | null): string {
  if (place) return place === 'stack' ? 'on its stack' : 'thread-local';
  return offset && parent?.shape !== 'array' ? `+0x${offset.toString(16)}` : '';
}

export const previewText = (preview: string) => `text: ${JSON.stringify(preview)}`;

/** A change from one snapshot to another. */
export const changeText = (bytes: number) => (bytes === 0 ? 'as before' : signed(bytes, formatBytes));

export function seriesTitle(last: CaptureHead, snapshots: { id: number }[]): string {
  return `Captures ${snapshots[0]!.id} to ${last.id}: ${formatCount(snapshots.length)} heap snapshots of ${processName(last)}`;
}

function sizesOf({ ownBytes, ownBlocks, minSize, maxSize }: HeldRow<unknown>): string {
  if (ownBlocks === 1) return formatBytes(ownBytes);
  const [least, most] = [formatBytes(minSize), formatBytes(maxSize)];
  if (least === most) return `${least} each`;
  return `${least} to ${most}, ${formatBytes(ownBytes)} in all`;
}

const NOUNS = { object: 'object', array: 'array', text: 'string', data: 'buffer' };

/** One step of a path: `74,500 Texture (4.00 KiB each)`, `array (582 KiB)`, `90 linked objects (48 B each)`. */
export function stepName(row: HeldRow<unknown>): string {
  const { type, shape, ownBlocks, isLinked } = row;
  if (shape === 'other') return `${plural(row.blocks, 'block')} of other kinds`;
  const noun = type === null ? NOUNS[shape] + (ownBlocks === 1 ? '' : 's') : readableName(type);
  const count = ownBlocks === 1 ? '' : `${formatCount(ownBlocks)} ${isLinked ? 'linked ' : ''}`;
  return `${count}${noun} (${sizesOf(row)})`;
}

/** The part that matters most, and the holder that leads it if there is one. */
interface MainPart {
  part: MemoryPart;
  bytes: number;
  holder?: SizedHolder;
}

/** Overhead is passed over: it follows the number of blocks, and under the shim it is not the program's. */
function mainPartOf(parts: Record<MemoryPart, number>, holders: SizedHolder[]): MainPart {
  const [part = 'held'] = MEMORY_PARTS.filter((one) => one !== 'overhead').sort((a, b) => parts[b] - parts[a]);
  const heldBytes = holders.reduce((sum, { bytes }) => sum + Math.max(0, bytes), 0);
  const holder = holders.find((one) => !isSumOfSmall(one));
  const leads = part === 'held' && holder && holder.bytes > 0 && holder.bytes >= LEADING_SHARE * heldBytes;
  return { part, bytes: parts[part], ...(leads && { holder }) };
}

function fragmentationAdvice({ freeBytes, overheadBytes, trimmableBytes }: MemoryFigures): string {
  const cause = 'The program has freed that memory, and the allocator keeps it';
  const cure = 'allocate long-lived blocks apart from short-lived ones';
  if (trimmableBytes === null) return `${cause}: ${cure}.`;
  const trim = `\`malloc_trim(0)\` would give back ${formatBytes(trimmableBytes)}`;
  return 2 * trimmableBytes >= freeBytes - overheadBytes
    ? `${cause}: ${trim}, so call it after a burst of frees.`
    : `${cause}, on pages that live blocks still use: ${trim} only, so ${cure}.`;
}

function holderAdvice({ kind }: HolderIdentity, isShared: boolean): string {
  const lead = 'That memory is reachable, so no leak check reports it';
  if (kind === 'thread') return `${lead}: look for a queue or a list that the thread fills faster than it empties.`;
  if (kind === 'mapping') return `${lead}: look at what the program's own allocator or interpreter keeps alive.`;
  return isShared
    ? `${lead}: limit the structure that this global leads to. Other holders lead to it too.`
    : `${lead}: limit what this global keeps, or free it sooner.`;
}

const SHARED_MAPPING = /^(?:shared |\/dev\/shm\/|\/SYSV|\/memfd:)/;

function mappingAdvice(name: string, program: string | null): string {
  if (SHARED_MAPPING.test(name))
    return 'That is chiefly shared memory, which counts in every process that has touched it: look for the setting that sizes it, or for a missing `munmap`.';
  if (name.startsWith('bss of ')) return "That is chiefly the program's static data: look for a large global array.";
  if (program?.startsWith('python'))
    return 'Python keeps its small objects there. Start it with `PYTHONMALLOC=malloc` to see them as blocks, or use `tracemalloc` for Python lines.';
  return 'Look for an `mmap` with no `munmap`, or for a pool or an interpreter that manages its own memory.';
}

/** `mappings` has the one that matters first. */
function adviceOn({ part, holder }: MainPart, head: CaptureSummary, mappings: { name: string }[]): string {
  if (holder) return holderAdvice(holder, 2 * (holder.sharedBytes ?? 0) > holder.bytes);
  switch (part) {
    case 'unreachable':
      return `Nothing can free them: \`mdtool unreachable ${head.pid ?? 'PID'}\` lists them.`;
    case 'free':
      return fragmentationAdvice(snapshotOf(head).memory);
    case 'mapped':
      return mappingAdvice(mappings[0]?.name ?? '', head.program);
    case 'stacks':
      return 'Look for threads that never end or are never joined, deep recursion and large local arrays.';
    case 'files':
      return 'The kernel can drop those pages and shares them between processes, so there is little to gain.';
    default:
      return 'That memory is reachable, so no leak check reports it: start with the largest holders.';
  }
}

function joinedWithAnd(items: string[]): string {
  return items.length > 1 ? `${items.slice(0, -1).join(', ')} and ${items.at(-1)!}` : items.join('');
}

export interface HeapSummary {
  /** Null for a series in which nothing grew, which has no advice either. */
  part: MemoryPart | null;
  /** It can hold a name from the process. */
  sentence: string;
  /** What to do about it. */
  advice: string;
}

/** The sentence that accounts for the resident size. */
export function snapshotSummary({ head, holders }: FoldedCapture): HeapSummary {
  const { memory, mappings } = snapshotOf(head);
  const { residentBytes, swappedBytes, liveBytes, liveResidentBytes } = memory;
  const parts = partsOf(memory);
  const main = mainPartOf(parts, holders);
  const { part, holder } = main;
  const shareOf = (bytes: number) => `${formatShare(bytes, residentBytes + swappedBytes)} of it`;
  let lead = `${shareOf(main.bytes)} ${MAIN_PART_PHRASES[part]}`;
  if (holder && liveResidentBytes >= MOSTLY_RESIDENT * liveBytes)
    lead = `${shareOf(Math.min(holder.bytes, main.bytes))} held by ${holderPhrase(holder)}`;
  else if (holder) lead = `${shareOf(main.bytes)} live blocks, held chiefly by ${holderPhrase(holder)}`;
  const large = MEMORY_PARTS.filter((one) => parts[one] >= LEAST_NAMED_SHARE * residentBytes);
  const amounts = large
    .sort((a, b) => parts[b] - parts[a])
    .map((one) => `${formatBytes(parts[one])} ${PART_PHRASES[one]}`);
  const restBytes = MEMORY_PARTS.reduce((sum, one) => sum + (large.includes(one) ? 0 : parts[one]), 0);
  if (restBytes > 0) amounts.push(`${formatBytes(restBytes)} in smaller parts`);
  const swapped = swappedBytes > 0 ? ` and ${formatBytes(swappedBytes)} swapped out` : '';
  const sentence = `${formatBytes(residentBytes)} resident${swapped}, ${lead}: ${joinedWithAnd(amounts)}.`;
  return { part, sentence, advice: adviceOn(main, head, mappings) };
}

/** The sentence on a series of two or more snapshots, given the last. */
export function growthSummary(
  { head, holders }: FoldedCapture,
  { snapshots, growth, memoryGrowth, mappingGrowth }: HeapGrowth,
): HeapSummary {
  const trends = new Map(memoryGrowth.map((trend) => [trend.part, trend]));
  const parts = Object.fromEntries(MEMORY_PARTS.map((part) => [part, trends.get(part)!.bytes]));
  // Blocks that were never written to grow all the same.
  parts.held = Math.max(
    parts.held!,
    growth.reduce((sum, { bytes }) => sum + bytes, 0),
  );
  const main = mainPartOf(parts as Record<MemoryPart, number>, growth);
  const resident = trends.get('resident')!.bytes;
  const span = formatDuration((snapshots.at(-1)!.takenAtMs - snapshots[0]!.takenAtMs) * 1e6);
  const change =
    resident === 0 ? 'stayed the same' : `${resident > 0 ? 'grew' : 'shrank'} by ${formatBytes(Math.abs(resident))}`;
  const lead = `In ${plural(snapshots.length, 'snapshot')} over ${span}, the resident size ${change}`;
  const grown = growth.find((one) => one === main.holder) ?? trends.get(main.part)!;
  if (main.bytes <= 0 || (main.bytes < NOISE_BYTES && !grown.everyTime))
    return {
      part: null,
      sentence: `${lead}, and no part of it grew by more than ${formatBytes(NOISE_BYTES)}.`,
      advice: '',
    };
  const what = main.holder ? `held by ${holderPhrase(main.holder)}` : MAIN_PART_PHRASES[main.part];
  const pace = grown.everyTime
    ? ', and it grew every time'
    : snapshots.length > 2
      ? ', but it did not grow every time'
      : '';
  const sentence = `${lead}: ${formatBytes((main.holder ?? main).bytes)} more is ${what}${pace}.`;
  // Only a snapshot tells whether the holder shares its memory.
  const holder = main.holder && sameHolderIn(holders, main.holder);
  return { part: main.part, sentence, advice: adviceOn({ ...main, holder }, head, mappingGrowth) };
}

/** What the figures of the holders do not show by themselves. */
export function snapshotNotes(head: CaptureSummary): string[] {
  const { liveBytes, liveResidentBytes } = snapshotOf(head).memory;
  if (liveResidentBytes >= MOSTLY_RESIDENT * liveBytes) return [];
  const untouched = formatBytes(liveBytes - liveResidentBytes);
  return [
    `Of the ${formatBytes(liveBytes)} in live blocks, ${untouched} was never written to and is not resident. The holders count it.`,
  ];
}

export const PREVIEW_ADVICE = 'To see the text in the blocks, secrets included, take the snapshot with `--contents`.';

/** The commands that tell more. `matters` picks the holders and the stacks that are shown, and `part` matters most. */
export function snapshotAdvice(
  { head, holders, frames }: FoldedCapture,
  matters: (amount: { bytes: number }) => boolean,
  part: MemoryPart | null,
): string[] {
  const shown = holders.filter(matters);
  const owners = shown
    .flatMap((holder) => [...rowsUnder(holder)])
    .flatMap(({ row }) => row.allocations.filter(matters))
    .flatMap(({ stack }) => ownerOf(frames.ofStack(stack)) ?? []);
  const { snapshot, usableSizesOf, commandLine } = detailsOf(head, 'heap')!;
  const pid = head.pid ?? 'PID';
  const { unreachableBytes } = snapshot.memory;
  const stripped = new Set(
    shown.flatMap(({ kind, isNamed, library }) =>
      kind === 'global' && !isNamed && library ? [libraryName(library)] : [],
    ),
  );
  return [
    !snapshot.series && `To see what grows, run \`mdtool heap ${pid} --every 30s\`.`,
    unreachableBytes > 0 &&
      part !== 'unreachable' &&
      `${formatBytes(unreachableBytes)} is unreachable, and so leaked. \`mdtool unreachable ${pid}\` lists it.`,
    part === 'held' &&
      stripped.size > 0 &&
      `To name the globals of ${joinedWithAnd([...stripped])}, install the debug symbols, or give the unstripped build with \`--symbols PATH\`.`,
    part === 'held' &&
      usableSizesOf !== undefined &&
      `To see the lines that allocated the blocks, start the program under the shim: \`mdtool run --every 30s -- ${commandLine ? shellLine(commandLine) : 'PROGRAM...'}\``,
    shown.length > 0 && snapshot.lacksContents && PREVIEW_ADVICE,
    ...namingAdvice([head], owners),
  ].filter((step) => typeof step === 'string');
}
