import { NO_CRASH_FACTS, type BlockGroup, type MemoryError, type StoredCapture } from '../../model/capture.js';
import type { HeldRow, Holder } from '../../model/heap.js';
import type { QuotedLeak } from '../../model/leaks.js';
import type { CaptureHead, ErrorReport, LeakReport } from '../../model/report.js';
import { NO_SOURCE, NO_STACK, type Frame, type SourceLines, type StackId } from '../../model/stack.js';
import { blameOf } from './blame.js';
import { pathKeys, sizeFingerprint, stackFingerprints } from './fingerprint.js';
import { foldLeaks, type FoldedLeak } from './fold.js';
import { FrameTable } from './frames.js';

/** A capture as reports see it. Its leaks are figures alone, and a report expands only those that it shows. */
export class FoldedCapture {
  readonly head: CaptureHead;
  readonly groups: BlockGroup[];
  readonly leaks: FoldedLeak[];
  /** Empty unless it is a heap snapshot. */
  readonly holders: Holder[];
  readonly frames: FrameTable;
  private readonly paths: Pick<StoredCapture, 'sites' | 'tree'>;
  private fingerprints?: (stack: StackId) => string;
  private keys?: (frames: Frame[]) => string;

  constructor(
    capture: StoredCapture,
    readonly sourceLines: SourceLines = NO_SOURCE,
  ) {
    const { id, kind, source, pid, program, bytes, blocks, partial, warnings, losses, notes, details } = capture;
    this.paths = { sites: capture.sites, tree: capture.tree };
    this.frames = new FrameTable(this.paths);
    this.groups = capture.groups;
    this.holders = capture.holders ?? [];
    this.leaks = foldLeaks(capture.groups);
    const errors = capture.errors.map((error) => this.expandError(error));
    this.head = { id, kind, source, pid, program, bytes, blocks, partial, warnings, losses, notes, details, errors };
  }

  fingerprintOf({ stack, minSize, type }: FoldedLeak): string {
    if (stack === NO_STACK) return sizeFingerprint(minSize, type);
    this.fingerprints ??= stackFingerprints(this.paths, this.frames);
    return this.fingerprints(stack);
  }

  /** What baselines and diffs match a leak by. */
  pathKeyOf(leak: FoldedLeak): string {
    if (leak.stack === NO_STACK) return this.fingerprintOf(leak);
    this.keys ??= pathKeys(
      new Set(this.paths.sites.flatMap(({ pcBase }, site) => (pcBase === 'absolute' ? this.frames.ofSite(site) : []))),
    );
    return this.keys(this.frames.ofStack(leak.stack));
  }

  expand(leak: FoldedLeak): LeakReport {
    const { stack, ...figures } = leak;
    const frames = this.frames.ofStack(stack);
    return { fingerprint: this.fingerprintOf(leak), ...figures, blame: blameOf(frames), frames };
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

  private expandError({ stacks, ...error }: MemoryError): ErrorReport {
    const allocation = this.frames.ofStack(stacks.allocation);
    const free = this.frames.ofStack(stacks.free);
    const failure = this.frames.ofStack(stacks.failure);
    // The error comes first for the order of the fields, and again to keep the facts that it has.
    return Object.assign({ ...error, ...NO_CRASH_FACTS }, error, { stacks: { allocation, free, failure } });
  }
}
