// Which holders and which parts of the resident size grow along a series of heap snapshots.
import { snapshotOf } from '../../model/capture.js';
import {
  holderLabel,
  identityOf,
  MEMORY_PARTS,
  partsOf,
  type HeapGrowth,
  type HolderGrowth,
  type HolderIdentity,
  type PartGrowth,
  type SnapshotFacts,
  type Trend,
} from '../../model/heap.js';
import type { FoldedCapture } from '../stacks/folded-capture.js';
import { growsEveryTime } from './changes.js';

const trendOf = (series: number[]): Trend => ({
  bytes: series.at(-1)! - series[0]!,
  series,
  everyTime: growsEveryTime(series),
});

const hasChanged = ({ series }: Trend) => series.some((bytes) => bytes !== series[0]);
const mostGrowthFirst = (a: Trend, b: Trend) => b.bytes - a.bytes;

/** The lists have a gap for each snapshot that lacks the holder. */
interface HolderHistory {
  identity: HolderIdentity;
  bytes: number[];
  blocks: number[];
}

/** It keeps only figures, so that a series can run for days. Two globals of one name and library count as one. */
export class HeapGrowthTracker {
  private readonly snapshots: (SnapshotFacts & { id: number })[] = [];
  private readonly histories = new Map<string, HolderHistory>();

  add({ head, holders }: FoldedCapture): void {
    const at = this.snapshots.push({ ...snapshotOf(head), id: head.id }) - 1;
    for (const holder of holders) {
      const key = holderLabel(holder);
      const { bytes = [], blocks = [] } = this.histories.get(key) ?? {};
      bytes[at] = (bytes[at] ?? 0) + holder.bytes;
      blocks[at] = (blocks[at] ?? 0) + holder.blocks;
      this.histories.set(key, { identity: identityOf(holder), bytes, blocks });
    }
  }

  /** From the first snapshot to the latest. Until there are two, nothing has grown. */
  growth(): HeapGrowth {
    const snapshots = this.snapshots.map(({ id, takenAtMs }) => ({ id, takenAtMs }));
    if (snapshots.length < 2) return { snapshots, growth: [], memoryGrowth: [], mappingGrowth: [] };
    return { snapshots, growth: this.ofHolders(), memoryGrowth: this.ofParts(), mappingGrowth: this.ofMappings() };
  }

  private ofHolders(): HolderGrowth[] {
    const filled = (values: number[]) => this.snapshots.map((_, at) => values[at] ?? 0);
    return [...this.histories.values()]
      .map(({ identity, bytes, blocks }) => ({
        ...identity,
        blocks: trendOf(filled(blocks)).bytes,
        ...trendOf(filled(bytes)),
      }))
      .filter((trend) => trend.blocks !== 0 || hasChanged(trend))
      .sort(mostGrowthFirst);
  }

  private ofMappings(): HeapGrowth['mappingGrowth'] {
    const sizes = this.snapshots.map(({ mappings }) => new Map(mappings.map(({ name, bytes }) => [name, bytes])));
    return [...new Set(sizes.flatMap((byName) => [...byName.keys()]))]
      .map((name) => ({ name, ...trendOf(sizes.map((byName) => byName.get(name) ?? 0)) }))
      .filter(hasChanged)
      .sort(mostGrowthFirst);
  }

  private ofParts(): PartGrowth[] {
    const figures = this.snapshots.map(({ memory }) => ({ resident: memory.residentBytes, ...partsOf(memory) }));
    return (['resident', ...MEMORY_PARTS] as const)
      .map((part) => ({ part, ...trendOf(figures.map((figure) => figure[part])) }))
      .sort(mostGrowthFirst);
  }
}

export function growthAlong(snapshots: FoldedCapture[]): HeapGrowth {
  const tracker = new HeapGrowthTracker();
  for (const snapshot of snapshots) tracker.add(snapshot);
  return tracker.growth();
}
