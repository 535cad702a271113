import type { ScanGrowth } from '../model/growth.js';
import { amountsOf, bytesWithHeld } from './amounts.js';
import { diffCaptures } from './diff.js';
import type { FoldedCapture } from './folded-capture.js';

/** Follows the groups of one process from scan to scan. */
export class GrowthTracker {
  private previous: FoldedCapture | null = null;
  /** The path keys that have grown at every scan. Null until there have been two. */
  private steady: Set<string> | null = null;

  /** `limit`: how many groups an answer lists. */
  constructor(private readonly limit: number) {}

  /** Gives the growth since the scan before, or null for the first. */
  add(scan: FoldedCapture): ScanGrowth | null {
    const { previous } = this;
    this.previous = scan;
    if (!previous) return null;
    const { bytes, blocks, changes } = diffCaptures(previous, scan);
    const grown = changes.filter((change) => bytesWithHeld(change) > 0);
    const steady = new Set(grown.map(({ pathKey }) => pathKey).filter((one) => this.steady?.has(one) ?? true));
    this.steady = steady;
    grown.sort((a, b) => Number(steady.has(b.pathKey)) - Number(steady.has(a.pathKey)));
    return {
      before: previous.head.id,
      after: scan.head.id,
      bytes,
      blocks,
      grownCount: grown.length,
      grown: grown.slice(0, this.limit).map((change) => ({
        ...amountsOf(change),
        everyTime: steady.has(change.pathKey),
        leak: { ...scan.expand(change.after!.leak), ...amountsOf(change.after!) },
      })),
    };
  }
}
