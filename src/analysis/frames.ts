import type { Capture } from '../model/capture.js';
import { sitesOf, type Frame, type Site, type SiteId, type StackId } from '../model/stack.js';
import { demangleRust } from './rust-names.js';

const storedNames = new WeakMap<Frame, string>();

/** A frame's function as its capture has it. Fingerprints and suppression files hold Rust's names in that form. */
export const storedNameOf = (frame: Frame) => storedNames.get(frame) ?? frame.function;

export function demangled(frame: Frame): Frame {
  if (frame.function === null) return frame;
  const name = demangleRust(frame.function);
  if (name === frame.function) return frame;
  const readable = { ...frame, function: name };
  storedNames.set(readable, frame.function);
  return readable;
}

/** The one place where a site becomes frames, innermost first. */
function framesOfSite(site: Site): Frame[] {
  if (site.frames) return site.frames.map((frame) => ({ pc: site.pc, library: site.library, ...frame }));
  return [{ pc: site.pc, library: site.library, function: site.function, file: null, line: null }];
}

/** Expands a capture's stacks on demand. Stacks share their frame objects, so a frame can be a cache's key. */
export class FrameTable {
  private readonly bySite: (Frame[] | undefined)[];

  constructor(private readonly capture: Pick<Capture, 'sites' | 'tree'>) {
    this.bySite = new Array<Frame[] | undefined>(capture.sites.length);
  }

  ofSite(site: SiteId): Frame[] {
    return (this.bySite[site] ??= framesOfSite(this.capture.sites[site]!).map(demangled));
  }

  ofStack(stack: StackId): Frame[] {
    const frames: Frame[] = [];
    for (const site of sitesOf(this.capture.tree, stack)) for (const frame of this.ofSite(site)) frames.push(frame);
    return frames;
  }
}
