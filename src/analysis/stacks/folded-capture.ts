import {
  byRole,
  NO_CRASH_FACTS,
  type BlockGroup,
  type MemoryError,
  type ReachableStack,
  type StoredCapture,
} from '../../model/capture.js';
import type { HeldRow, Holder } from '../../model/heap.js';
import type { QuotedLeak } from '../../model/leaks.js';
import type { CaptureHead, ErrorReport, LeakReport, ReachableReport } from '../../model/report.js';
import { NO_PC, NO_SOURCE, type Frame, type Site, type SourceLines } from '../../model/stack.js';
import { blameOf } from './blame.js';
import { Fingerprinter, GENERATED_CODE } from './fingerprint.js';
import { foldFreed, foldLeaks, type FoldedLeak } from './fold.js';
import { FrameTable, libraryName } from './frames.js';
import { isRuntimeSetUp } from './start-up.js';

function unmappedLibraries(sites: Site[]): string[] {
  const names = new Set<string>();
  for (const { pc, pcBase, library, function: name } of sites) {
    if (pcBase !== 'absolute' || pc === NO_PC || name !== null) continue;
    if (library !== null && !GENERATED_CODE.test(library)) names.add(libraryName(library));
  }
  return [...names];
}

/** A capture as reports see it. Its leaks are figures alone, and a report expands only those that it shows. */
export class FoldedCapture {
  readonly head: CaptureHead;
  readonly groups: BlockGroup[];
  readonly leaks: FoldedLeak[];
  /** Empty unless it is a heap snapshot. */
  readonly holders: Holder[];
  readonly frames: FrameTable;
  readonly fingerprinter: Fingerprinter;
  private readonly paths: Pick<StoredCapture, 'sites' | 'tree'>;

  constructor(
    capture: StoredCapture,
    readonly sourceLines: SourceLines = NO_SOURCE,
  ) {
    const { id, processId, kind, source, pid, program, bytes, blocks, partial, warnings, losses, notes, details } =
      capture;
    this.paths = { sites: capture.sites, tree: capture.tree };
    this.frames = new FrameTable(this.paths);
    this.fingerprinter = new Fingerprinter(unmappedLibraries(capture.sites));
    this.groups = capture.groups;
    this.holders = capture.holders ?? [];
    this.leaks = foldLeaks(capture.groups);
    const errors = capture.errors.map((error) => this.expandError(error));
    const summary = { id, processId, kind, source, pid, program, bytes, blocks, partial, warnings, losses, notes };
    this.head = { ...summary, details, errors } as CaptureHead;
    if (kind === 'log') this.setApartStartUp();
    if (kind === 'unreachable' && details.largestReachable)
      this.head.reachable = details.largestReachable.map((one) => this.expandReachable(one));
  }

  /** The stacks of a profile that have nothing live. */
  freed(): FoldedLeak[] {
    return foldFreed(this.groups);
  }

  fingerprintOf(leak: FoldedLeak, frames = this.frames.ofStack(leak.stack)): string {
    return this.fingerprinter.ofLeak(leak, frames);
  }

  expand(leak: FoldedLeak): LeakReport {
    const frames = this.frames.ofStack(leak.stack);
    // Field by field, which is several times as fast as leaving `stack` out of a spread.
    return {
      fingerprint: this.fingerprintOf(leak, frames),
      bytes: leak.bytes,
      blocks: leak.blocks,
      referencedBytes: leak.referencedBytes,
      referencedBlocks: leak.referencedBlocks,
      minSize: leak.minSize,
      maxSize: leak.maxSize,
      zygoteBytes: leak.zygoteBytes,
      address: leak.address,
      contents: leak.contents,
      ...(leak.type !== undefined && { type: leak.type }),
      ...(leak.preview !== undefined && { preview: leak.preview }),
      ...(leak.startUp && { startUp: true }),
      ...(leak.allocatedBytes !== undefined && { allocatedBytes: leak.allocatedBytes, allocations: leak.allocations }),
      blame: blameOf(frames),
      frames,
    };
  }

  /** Also reads the text of the blamed line. */
  quote(leak: FoldedLeak): QuotedLeak {
    const { frames, ...fields } = this.expand(leak);
    return { ...fields, sourceLine: fields.blame === null ? null : this.sourceLines(frames[fields.blame]!), frames };
  }

  /** The holders, with frames for their rows' allocation stacks. */
  expandHolders(): Holder<Frame[]>[] {
    const expand = (row: HeldRow): HeldRow<Frame[]> => ({
      ...row,
      allocations: row.allocations.map((made) => ({ ...made, stack: this.frames.ofStack(made.stack) })),
      children: row.children.map(expand),
    });
    return this.holders.map((holder) => ({ ...holder, children: holder.children.map(expand) }));
  }

  hasUnnamedFrames(): boolean {
    return this.paths.sites.some((_, site) => this.frames.ofSite(site).some((frame) => frame.function === null));
  }

  /** `leak_track` lists all that is not freed at exit. What a scan lists is lost, whoever allocated it. */
  private setApartStartUp(): void {
    for (const leak of this.leaks) {
      if (!isRuntimeSetUp(this.frames.ofStack(leak.stack))) continue;
      leak.startUp = true;
      this.head.startUpBytes = (this.head.startUpBytes ?? 0) + leak.bytes;
    }
  }

  private expandReachable({ bytes, blocks, stack }: ReachableStack): ReachableReport {
    const frames = this.frames.ofStack(stack);
    const blame = blameOf(frames);
    return { bytes, blocks, blame, sourceLine: blame === null ? null : this.sourceLines(frames[blame]!), frames };
  }

  private expandError({ stacks, ...error }: MemoryError): ErrorReport {
    const frames = byRole((role) => this.frames.ofStack(stacks[role]));
    // The error comes first for the order of the fields, and again to keep the facts that it has.
    return Object.assign({ ...error, ...NO_CRASH_FACTS }, error, { stacks: frames });
  }
}
