/** What a chunk's events did to the heap, as lists that each tally can go through in a short loop of its own. */
export class HeapChanges {
  /** The number of the chunk's first event. The lists hold indexes into the chunk. */
  firstEvent = 1;

  allocationCount = 0;
  readonly allocations: Int32Array;

  releaseCount = 0;
  readonly releases: Int32Array;
  /** For each release: the event that allocated the block, or 0 if none is known, and its size and time. */
  readonly blockEvents: Int32Array;
  readonly blockSizes: Float64Array;
  readonly blockTimesNs: Float64Array;

  /** For each event, the one before it on its thread. */
  readonly previousEvents: Int32Array;

  constructor(readonly capacity: number) {
    this.allocations = new Int32Array(capacity);
    this.releases = new Int32Array(capacity);
    this.blockEvents = new Int32Array(capacity);
    this.blockSizes = new Float64Array(capacity);
    this.blockTimesNs = new Float64Array(capacity);
    this.previousEvents = new Int32Array(capacity);
  }

  begin(firstEvent: number): void {
    this.firstEvent = firstEvent;
    this.allocationCount = this.releaseCount = 0;
  }

  addAllocation(i: number): void {
    this.allocations[this.allocationCount++] = i;
  }

  addRelease(i: number, blockEvent: number, size: number, allocatedNs: number): void {
    const n = this.releaseCount++;
    this.releases[n] = i;
    this.blockEvents[n] = blockEvent;
    this.blockSizes[n] = size;
    this.blockTimesNs[n] = allocatedNs;
  }

  endsWithReleaseBy(i: number): boolean {
    return this.releaseCount > 0 && this.releases[this.releaseCount - 1] === i;
  }

  /** Whether release `n` is of the block that the same thread's previous call returned. */
  isShortLived(n: number): boolean {
    return this.blockEvents[n] !== 0 && this.blockEvents[n] === this.previousEvents[this.releases[n]!];
  }
}
