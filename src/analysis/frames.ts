import type { Capture } from '../model/capture.js';
import { sitesOf, type Frame, type Site, type SiteId, type StackId } from '../model/stack.js';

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
    return (this.bySite[site] ??= framesOfSite(this.capture.sites[site]!));
  }

  ofStack(stack: StackId): Frame[] {
    const frames: Frame[] = [];
    for (const site of sitesOf(this.capture.tree, stack)) for (const frame of this.ofSite(site)) frames.push(frame);
    return frames;
  }
}
