// What a page explores: the blocks of a capture, or the changes of a diff.
import { bytesWithHeld } from '../../analysis/amounts.js';
import { foldLeaks, isAppHeap, type FoldedLeak } from '../../analysis/fold.js';
import type { FoldedCapture } from '../../analysis/folded-capture.js';
import type { Diff, StackChange } from '../../model/diff.js';
import { PLAIN_ROW } from '../../model/packed-heap.js';
import type { Frame } from '../../model/stack.js';
import { placeholder, stacklessFrame, UNLISTED, unlistedIn, type Share } from '../shares.js';
import type { HeapEntry, HeapSource, RowFigures } from './pack-heap.js';

const entryOf = (figures: RowFigures, frames: Frame[]): HeapEntry => ({
  figures,
  frames: frames.length > 0 ? frames : [{ ...stacklessFrame(figures), library: '[no stack]' }],
});

const restEntry = ({ bytes, blocks }: Share, label: string, mergedStacks = 0): HeapEntry => ({
  figures: { ...PLAIN_ROW, bytes, blocks, minSize: 0, maxSize: 0, mergedStacks },
  frames: [{ ...placeholder(label), library: `[${label}]` }],
});

/** In an app, a stack that has blocks of both origins gives two leaks, so that either can be hidden. */
function leaksByOrigin({ groups, leaks }: FoldedCapture): FoldedLeak[] {
  if (!isAppHeap(groups) || !groups.some(({ zygote }) => zygote)) return leaks;
  const from = (isZygote: boolean) => groups.filter(({ zygote = false }) => zygote === isZygote);
  return [...foldLeaks(from(false), true), ...foldLeaks(from(true), true)].sort((a, b) => b.bytes - a.bytes);
}

export function blocksOf(capture: FoldedCapture): HeapSource {
  function* entries() {
    for (const { stack, ...figures } of leaksByOrigin(capture)) yield entryOf(figures, capture.frames.ofStack(stack));
  }
  const unlisted = unlistedIn(capture);
  const rest = unlisted ? [restEntry(unlisted, UNLISTED)] : [];
  return { count: capture.leaks.length, entries: entries(), rest, sourceLines: capture.sourceLines };
}

function changeEntry(change: StackChange): HeapEntry {
  const { bytes, blocks, referencedBytes, referencedBlocks, minSize, maxSize, type, preview } = change;
  const { status, before, series, everyTime } = change;
  const amounts = { bytes, blocks, referencedBytes, referencedBlocks };
  const figures = { ...PLAIN_ROW, ...amounts, minSize, maxSize, type, preview };
  return entryOf({ ...figures, change: { status, before, series, everyTime } }, change.frames);
}

export function changesOf({ changes }: Diff): HeapSource {
  const stacks = changes.filter((change) => 'frames' in change);
  stacks.sort((a, b) => Math.abs(bytesWithHeld(b)) - Math.abs(bytesWithHeld(a)));
  const quoted = new Map(stacks.map(({ frames, blame, sourceLine }) => [frames[blame ?? -1], sourceLine]));
  const rest = changes.flatMap((change) => {
    if ('frames' in change) return [];
    return restEntry(change, change.status === 'unlisted' ? UNLISTED : 'beyond --top', change.changes);
  });
  const sourceLines = (frame: Frame) => quoted.get(frame) ?? null;
  return { count: stacks.length, entries: stacks.map(changeEntry), rest, sourceLines };
}
