// Baselines keep fingerprints, so a change to the keys or to the hash breaks every stored one.
import type { Capture } from '../../model/capture.js';
import { NO_PC, type Frame, type StackId } from '../../model/stack.js';
import { libraryName, storedNameOf, withoutCloneSuffix, type FrameTable } from './frames.js';
import { demangleRust } from './rust-names.js';
import { depthInsideLibc, isGlibc } from './start-up.js';

/** Code made at run time lies somewhere else in each run. */
export const GENERATED_CODE = /^(?:<anonymous:|<unknown>|\[anon:)|jit-(?:code-|zygote-)?cache/;

/** What stays the same about a frame from run to run. */
function keyOf(frame: Frame, name: string | null, isAbsolute: boolean): string {
  // No library here: another build may rename it, or pack it into an APK.
  if (name !== null) return `function ${withoutCloneSuffix(name)}`;
  if (frame.library !== null && GENERATED_CODE.test(frame.library)) return 'generated';
  // A loader moves code by whole pages, so the offset in the page survives.
  if ((isAbsolute && frame.pc !== NO_PC) || frame.library === null)
    return `page ${frame.pc.slice(2).padStart(3, '0').slice(-3)}`;
  return `code ${libraryName(frame.library)} ${frame.pc}`;
}

/** Stirs a word into the 64-bit hash that lies at `at` and `at + 1`. */
function stir(hashes: Int32Array, at: number, word: number): void {
  let high = Math.imul(hashes[at]! ^ word, 0x85ebca6b) + 0x7f4a7c15;
  high ^= high >>> 15;
  let low = Math.imul(hashes[at + 1]! ^ high, 0xc2b2ae35);
  low ^= low >>> 13;
  hashes[at] = high + low;
  hashes[at + 1] = low;
}

function hashOf(text: string): Int32Array {
  const hash = new Int32Array(2);
  for (let index = 0; index < text.length; index++) stir(hash, 0, text.charCodeAt(index));
  stir(hash, 0, text.length);
  return hash;
}

const HEX_BYTES = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

function hexOf(hashes: Int32Array, at: number): string {
  let hex = '';
  for (let byte = 0; byte < 8; byte++) hex += HEX_BYTES[(hashes[at + (byte >> 2)]! >>> (8 * (byte & 3))) & 0xff]!;
  return hex;
}

/** For blocks with no stack. */
export function sizeFingerprint(size: number, type?: string): string {
  return hexOf(hashOf(type === undefined ? `size ${size}` : `size ${size} type ${type}`), 0);
}

/** Hashes every call path in one pass down the tree: a node's hash is its parent's, stirred with its own frames. */
export function stackFingerprints(
  { sites, tree }: Pick<Capture, 'sites' | 'tree'>,
  frames: FrameTable,
): (stack: StackId) => string {
  // Frame by frame and outermost first, so that a call hashes alike whether or not it was inlined.
  const siteWords = sites.map((site, id) =>
    frames
      .ofSite(id)
      .toReversed()
      .flatMap((frame) => [...hashOf(keyOf(frame, storedNameOf(frame), site.pcBase === 'absolute'))]),
  );
  const hashes = new Int32Array(2 * tree.parents.length);
  for (let node = 1; node < tree.parents.length; node++) {
    const parent = tree.parents[node]!;
    hashes[2 * node] = hashes[2 * parent]!;
    hashes[2 * node + 1] = hashes[2 * parent + 1]!;
    for (const word of siteWords[tree.sites[node]!]!) stir(hashes, 2 * node, word);
  }
  return (stack) => hexOf(hashes, 2 * stack);
}

const IN_GLIBC = hashOf('glibc');

/**
 * Makes the keys by which baselines and diffs match stacks. Unlike a fingerprint, a key is the same on another machine:
 * it leaves out libc's start-up frames, and of a call into glibc it keeps only that there was one. Keys are made from
 * frames whenever they are needed, so no baseline holds one.
 */
export function pathKeys(absoluteFrames = new Set<Frame>()): (frames: Frame[]) => string {
  const known = new WeakMap<Frame, Int32Array>();
  const wordsOf = (frame: Frame) => {
    let words = known.get(frame);
    if (!words) {
      // A released baseline has Rust's names mangled.
      const name = frame.function && demangleRust(frame.function);
      known.set(frame, (words = hashOf(keyOf(frame, name, absoluteFrames.has(frame)))));
    }
    return words;
  };
  const libraries = new Map<string | null, boolean>();
  const isInGlibc = ({ library }: Frame) =>
    libraries.get(library) ?? libraries.set(library, isGlibc(library)).get(library);
  const hash = new Int32Array(2);
  return (frames) => {
    const depth = depthInsideLibc(frames);
    // Where libc allocates for itself, only its own frames tell one stack from another.
    const path = depth === 0 ? frames : frames.slice(0, depth);
    let previous: Int32Array | undefined;
    hash.fill(0);
    for (const frame of path) {
      const words = depth > 0 && isInGlibc(frame) ? IN_GLIBC : wordsOf(frame);
      if (words !== IN_GLIBC || previous !== IN_GLIBC) for (const word of words) stir(hash, 0, word);
      previous = words;
    }
    return hexOf(hash, 0);
  };
}
