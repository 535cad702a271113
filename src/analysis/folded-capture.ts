import type { StoredCapture } from '../model/capture.js';
import type { MemoryError } from '../model/memory-error.js';
import type { CaptureHead, ErrorReport, LeakReport } from '../model/report.js';
import { NO_STACK, type StackId } from '../model/stack.js';
import { blameOf } from './blame.js';
import { sizeFingerprint, stackFingerprints } from './fingerprint.js';
import { foldLeaks, type FoldedLeak } from './fold.js';
import { FrameTable } from './frames.js';

/** A capture as reports see it. Its leaks are figures alone, and a report expands only those that it shows. */
export class FoldedCapture {
  readonly head: CaptureHead;
  readonly leaks: FoldedLeak[];
  readonly frames: FrameTable;
  private readonly paths: Pick<StoredCapture, 'sites' | 'tree'>;
  private fingerprints?: (stack: StackId) => string;

  constructor(capture: StoredCapture) {
    const { id, kind, source, pid, program, bytes, blocks, partial, warnings, notes, details } = capture;
    this.paths = { sites: capture.sites, tree: capture.tree };
    this.frames = new FrameTable(this.paths);
    this.leaks = foldLeaks(capture.groups);
    const errors = capture.errors.map((error) => this.expandError(error));
    this.head = { id, kind, source, pid, program, bytes, blocks, partial, warnings, notes, details, errors };
  }

  fingerprintOf({ stack, minSize, type }: FoldedLeak): string {
    if (stack === NO_STACK) return sizeFingerprint(minSize, type);
    this.fingerprints ??= stackFingerprints(this.paths, this.frames);
    return this.fingerprints(stack);
  }

  expand(leak: FoldedLeak): LeakReport {
    const { stack, ...figures } = leak;
    const frames = this.frames.ofStack(stack);
    return { fingerprint: this.fingerprintOf(leak), ...figures, blame: blameOf(frames), frames };
  }

  private expandError({ stacks, ...error }: MemoryError): ErrorReport {
    const allocation = this.frames.ofStack(stacks.allocation);
    const free = this.frames.ofStack(stacks.free);
    const failure = this.frames.ofStack(stacks.failure);
    return { ...error, stacks: { allocation, free, failure } };
  }
}
