import type { Diff } from '../../model/diff.js';
import { diffVerdict } from '../wording/changes.js';
import { BUDGET_BYTES, documentOf } from './document.js';
import { FramePacker } from './frame-packer.js';
import { changesOf } from './heap-sources.js';
import { packHeaps } from './pack-heap.js';

export function diffHtml(diff: Diff): Iterable<string> {
  const packer = new FramePacker();
  const { schemaVersion, captures, bytes, blocks, warnings, counts } = diff;
  return documentOf({
    verdict: { outcome: bytes > 0 ? 'leaks' : 'clean', text: diffVerdict(diff) },
    heaps: packHeaps([changesOf(diff)], packer, BUDGET_BYTES),
    frames: packer.packed,
    captures: [],
    priorities: [],
    diff: { schemaVersion, captures, bytes, blocks, warnings, counts },
  });
}
