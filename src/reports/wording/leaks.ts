// The words for frames and leaks.
import { totalOf } from '../../analysis/stacks/fold.js';
import { libraryName, withoutTemplateArguments } from '../../analysis/stacks/frames.js';
import { holdsLiveMemory, isStillAllocated } from '../../analysis/verdict.js';
import { profileOf, type CaptureSummary } from '../../model/capture.js';
import type { CaptureHead, LeakFigures } from '../../model/report.js';
import { isProcessAddress, NO_PC, type Frame } from '../../model/stack.js';
import { formatBytes, formatCount, formatShare, inBlocks, plural } from '../units.js';
import { inUnits } from './profiles.js';

const LONG_NAME = 100;

export function readableName(name: string): string {
  const plain = name.replace(/\bstd::__(?:1|ndk1|cxx11)::/g, 'std::');
  if (plain.length <= LONG_NAME) return plain;
  // The outer brackets of Rust's `<Type as Trait>::method` hold the name itself.
  const opening = /^<*/.exec(plain)![0];
  return opening + withoutTemplateArguments(plain.slice(opening.length));
}

/** `[anon:dalvik-classes.dex extracted in memory from /x/base.apk]` gives `base.apk`. */
const shownLibrary = (library: string) => libraryName(library.replace(/^\[(.*\/.*)\]$/, '$1'));

/** What ran, and where it is. A frame with no name is known by its address alone. */
export function describeFrame({ pc, library, function: name, file, line }: Frame): { name: string; place: string } {
  const address =
    library === null
      ? pc
      : `${shownLibrary(library)}${pc === NO_PC ? '' : `${isProcessAddress(pc) ? ' at ' : '+'}${pc}`}`;
  const source = file !== null && line !== null ? `${file}:${line}` : file;
  return name === null
    ? { name: address, place: source ?? '' }
    : { name: readableName(name), place: source ?? (address === NO_PC ? '' : address) };
}

/** The stack of a heap snapshot's blocks, which is the path from their holder. */
export const heldPath = (frames: Frame[]) =>
  frames
    .map((frame) => describeFrame(frame).name)
    .reverse()
    .join(' → ');

function titlesOf(head: CaptureHead): [whole: string, cut: string] {
  if (isStillAllocated(head)) return ['Still allocated at exit', 'Largest still allocated at exit'];
  if (profileOf(head)?.measure === 'allocated') return ['Allocations', 'Largest allocations'];
  return holdsLiveMemory(head) ? ['Live memory', 'Largest live allocations'] : ['Leaks', 'Largest leaks'];
}

export function leaksTitle(head: CaptureHead, shown: number, total: number): string {
  const [whole, cut] = titlesOf(head);
  return shown < total ? `${cut} (${formatCount(shown)} of ${formatCount(total)})` : whole;
}

function blockSizes({ bytes, blocks, minSize, maxSize }: LeakFigures): string {
  if (minSize === null || maxSize === null) return '';
  if (minSize < maxSize) return ` of ${formatBytes(minSize)} to ${formatBytes(maxSize)}`;
  // A scan's similar leaks can have sizes that it does not give.
  return blocks > 1 && bytes === blocks * minSize ? ` of ${formatBytes(minSize)}` : '';
}

/** A scan adds up what each block points to, and blocks of one leak can point to the same ones, or to each other. */
export const mayCountTwice = ({ blocks, referencedBlocks }: Pick<LeakFigures, 'blocks' | 'referencedBlocks'>) =>
  blocks > 1 && referencedBlocks > 1;

function heldBy(leak: LeakFigures, head: CaptureSummary): string {
  let { referencedBytes: bytes, referencedBlocks: blocks } = leak;
  if (!mayCountTwice(leak)) return `holding ${formatBytes(bytes)} more in ${plural(blocks, 'block')}`;
  // A partial scan can lack the summary that counts what is not listed.
  if (!head.partial) {
    if (leak.blocks >= head.blocks) return 'which point to one another';
    bytes = Math.min(bytes, Math.max(0, head.bytes - leak.bytes));
    blocks = Math.min(blocks, head.blocks - leak.blocks);
  }
  return `holding up to ${formatBytes(bytes)} more in ${plural(blocks, 'block')}`;
}

/** `384 B in 2 blocks of 128 B to 256 B (56%)`. */
export function leakHeading(leak: LeakFigures, head: CaptureSummary): string {
  const { bytes, referencedBlocks, zygoteBytes, allocatedBytes = 0 } = leak;
  let text = `${formatBytes(bytes)}${inUnits(leak, head)}${blockSizes(leak)}`;
  // Leaks can point to the same blocks, so such figures are no share of the total.
  if (referencedBlocks > 0) text += `, ${heldBy(leak, head)}`;
  else if (bytes < head.bytes) text += ` (${formatShare(bytes, head.bytes)})`;
  if (allocatedBytes > bytes) text += `, of ${formatBytes(allocatedBytes)} allocated`;
  if (zygoteBytes > 0)
    text += `, ${zygoteBytes === bytes ? 'all' : formatBytes(zygoteBytes)} inherited from the zygote`;
  return text;
}

/** What the blocks themselves tell of their origin. */
export function leakClues({ type, preview, startUp }: LeakFigures): string[] {
  return [
    ...(startUp ? ["Not the program's: Android's runtime allocates this for itself at start-up"] : []),
    ...(type ? [`Type: ${type}`] : []),
    ...(preview ? [`Text: ${JSON.stringify(preview)}`] : []),
  ];
}

/** What stands under the list of `leak_track`, after a scan. */
export const stillAllocatedTotal = ({ bytes, blocks }: CaptureHead) =>
  `\`leak_track\` lists ${inBlocks(bytes, blocks)}, whether leaked or still pointed to.`;

/** Sums up the leaks that a report leaves out. */
export function restOfLeaks(rest: LeakFigures[], head: CaptureSummary): string {
  const total = totalOf(rest);
  const holding = rest.some(({ referencedBlocks }) => referencedBlocks > 0) ? ', besides what they hold' : '';
  return `Not shown: ${formatCount(rest.length)} more, with ${formatBytes(total.bytes)}${inUnits(total, head)}${holding}.`;
}
