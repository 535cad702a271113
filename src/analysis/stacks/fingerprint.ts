// The identity of a stack. Code hosts know their alerts by it, so a change to the keys or the hash reopens them all.
import type { LeakReport } from '../../model/report.js';
import type { Frame } from '../../model/stack.js';
import { stacklessKey } from './fold.js';
import { libraryName, withoutCloneSuffix } from './frames.js';
import { isGlibc } from './layers.js';
import { depthInsideLibc } from './start-up.js';

/** Code made at run time lies somewhere else in each run. */
export const GENERATED_CODE = /^(?:<anonymous:|<unknown>|\[anon:)|jit-(?:code-|zygote-)?cache/;

/** What stays the same about a frame from run to run. */
function keyOf({ function: name, library, pc }: Frame, unmapped: string[]): string {
  // No library here: another build may rename it, or pack it into an APK.
  if (name !== null) return `function ${withoutCloneSuffix(name)}`;
  if (library !== null && GENERATED_CODE.test(library)) return 'generated';
  // A loader moves code by whole pages, so the offset in the page survives.
  if (library === null || unmapped.includes(libraryName(library)))
    return `page ${pc.slice(2).padStart(3, '0').slice(-3)}`;
  return `code ${libraryName(library)} ${pc}`;
}

/** Mixes a word into a 64-bit hash. */
function mix(hash: Int32Array, word: number): void {
  let high = Math.imul(hash[0]! ^ word, 0x85ebca6b) + 0x7f4a7c15;
  high ^= high >>> 15;
  let low = Math.imul(hash[1]! ^ high, 0xc2b2ae35);
  low ^= low >>> 13;
  hash[0] = high + low;
  hash[1] = low;
}

function hashOf(text: string): Int32Array {
  const hash = new Int32Array(2);
  for (let index = 0; index < text.length; index++) mix(hash, text.charCodeAt(index));
  mix(hash, text.length);
  return hash;
}

const HEX_BYTES = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

const hexOfWord = (word: number) =>
  HEX_BYTES[word & 0xff]! +
  HEX_BYTES[(word >>> 8) & 0xff]! +
  HEX_BYTES[(word >>> 16) & 0xff]! +
  HEX_BYTES[word >>> 24]!;

const hexOf = (hash: Int32Array) => hexOfWord(hash[0]!) + hexOfWord(hash[1]!);

interface HashedFrame {
  high: number;
  low: number;
  isGlibc: boolean;
}

function hashedFrame(key: string, isGlibc: boolean): HashedFrame {
  const hash = hashOf(key);
  return { high: hash[0]!, low: hash[1]!, isGlibc };
}

const IN_GLIBC = hashedFrame('glibc', true);

/** Gives fingerprints that are the same in another run and on another machine. Stacks share frames, so it hashes each once. */
export class Fingerprinter {
  private readonly known = new WeakMap<Frame, HashedFrame>();
  private readonly hash = new Int32Array(2);

  /** `unmapped` names the libraries whose frames have process addresses, since nothing says where they were loaded. */
  constructor(readonly unmapped: string[] = []) {}

  ofLeak(leak: Pick<LeakReport, 'minSize' | 'type'>, frames: Frame[]): string {
    return frames.length > 0 ? this.ofStack(frames) : hexOf(hashOf(stacklessKey(leak.minSize, leak.type)));
  }

  /** Leaves out libc's start-up frames, and of a call into glibc keeps only that there was one. */
  ofStack(frames: Frame[]): string {
    const depth = depthInsideLibc(frames);
    // Where libc allocates for itself, only its own frames tell one stack from another.
    const path = depth === 0 ? frames : frames.slice(0, depth);
    let previous: HashedFrame | undefined;
    this.hash[0] = this.hash[1] = 0;
    for (const frame of path) {
      let hashed = this.hashed(frame);
      if (depth > 0 && hashed.isGlibc) hashed = IN_GLIBC;
      if (hashed === IN_GLIBC && previous === IN_GLIBC) continue;
      mix(this.hash, hashed.high);
      mix(this.hash, hashed.low);
      previous = hashed;
    }
    return hexOf(this.hash);
  }

  private hashed(frame: Frame): HashedFrame {
    let hashed = this.known.get(frame);
    if (!hashed) this.known.set(frame, (hashed = hashedFrame(keyOf(frame, this.unmapped), isGlibc(frame.library))));
    return hashed;
  }
}
