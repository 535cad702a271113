import { culpritOf, ownerOf } from '../../analysis/blame.js';
import { bytesWithHeld } from '../../analysis/amounts.js';
import type { PackedHeap } from '../../model/packed-heap.js';
import type { Frame } from '../../model/stack.js';
import type { Findings } from '../findings.js';
import { holdsLiveMemory } from '../wording/verdict.js';
import { blocksOf } from './heap-sources.js';
import type { Priority } from './page-data.js';

const COUNT = 3;
/** Enough of a capture's largest leaks to hold three different lines. */
const LEAKS_CONSIDERED = 50;

interface Candidate {
  urgency: number;
  size: number;
  /** Equal for findings that one fix removes. */
  cause: string;
  priority: Priority;
}

const causeAt = (kind: string, frame: Frame | null) =>
  JSON.stringify([kind, frame?.library, frame?.function, frame?.file, frame?.line ?? frame?.pc]);

function* candidatesIn(
  { head, capture: folded }: Findings,
  { rows }: PackedHeap,
  capture: number,
): Iterable<Candidate> {
  for (const [index, error] of head.errors.entries()) {
    const cause = causeAt(error.kind, culpritOf(error));
    yield { urgency: 2, size: error.count, cause, priority: { capture, error: index } };
  }
  let row = 0;
  for (const { figures, frames } of blocksOf(folded).entries) {
    if (row === LEAKS_CONSIDERED || rows[row]?.[5]?.mergedStacks !== undefined) return;
    const [size, cause] = [bytesWithHeld(figures), causeAt('blocks', ownerOf(frames))];
    yield { urgency: holdsLiveMemory(head) ? 0 : 1, size, cause, priority: { capture, row: row++ } };
  }
}

/** Corruption comes first, the most frequent foremost; then true leaks, then live memory, each by size. */
export function prioritiesOf(findings: Findings[], heaps: PackedHeap[]): Priority[] {
  const candidates = findings.flatMap((one, index) => [...candidatesIn(one, heaps[index]!, index)]);
  const byCause = new Map<string, Priority>();
  for (const { cause, priority } of candidates.sort((a, b) => b.urgency - a.urgency || b.size - a.size))
    if (!byCause.has(cause)) byCause.set(cause, priority);
  return [...byCause.values()].slice(0, COUNT);
}
