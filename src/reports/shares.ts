// How the exports and the HTML report divide a capture's total, so that their figures add up to it.
import { isSomething, remainderOf } from '../analysis/stacks/fold.js';
import type { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import type { Allocated } from '../model/capture.js';
import type { LeakFigures } from '../model/report.js';
import type { Frame } from '../model/stack.js';
import { plural } from './units.js';

export interface Share {
  bytes: number;
  blocks: number;
}

export const UNLISTED = 'only referenced, or not listed';

/**
 * What the total holds besides the leaks' own blocks. Their referenced figures cannot stand in for it: two leaks can
 * point to one block.
 */
export function unlistedIn({ head, leaks }: FoldedCapture): Share | null {
  const { bytes, blocks } = remainderOf(head, leaks);
  const share = { bytes: Math.max(0, bytes), blocks: Math.max(0, blocks) };
  return isSomething(share) ? share : null;
}

/** Stands for a stack where there is none. */
export const placeholder = (label: string): Frame => ({
  pc: '0x0',
  library: null,
  function: `[${label}]`,
  file: null,
  line: null,
});

export const stacklessFrame = ({ minSize, type }: Pick<LeakFigures, 'minSize' | 'type'>) =>
  placeholder(`${type ? `${type}, ` : ''}${minSize === null ? '' : `${plural(minSize, 'byte')}, `}no stack`);

/** Every byte of the capture once, each under a stack of at least one frame, innermost first. */
export function* samplesOf(
  capture: FoldedCapture,
  leaks = capture.leaks,
): Iterable<Share & Partial<Allocated> & { frames: Frame[] }> {
  for (const { bytes, blocks, allocatedBytes, allocations, stack, minSize, type } of leaks) {
    const frames = capture.frames.ofStack(stack);
    if (frames.length === 0) frames.push(stacklessFrame({ minSize, type }));
    yield { bytes, blocks, allocatedBytes, allocations, frames };
  }
  const unlisted = unlistedIn(capture);
  if (unlisted) yield { ...unlisted, frames: [placeholder(UNLISTED)] };
}
