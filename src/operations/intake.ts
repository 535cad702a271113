import type { Source } from '../input/source.js';
import type { Capture, CaptureId } from '../model/capture.js';
import type { Store } from '../store/store.js';
import { TraceSpool } from '../store/trace-spool.js';

interface Added {
  id: CaptureId;
  isNew: boolean;
}

const INTERRUPTED = 'Reading was interrupted, so the trace may go on beyond its last event.';

/** Takes one source's captures to the store. Those of a pipe wait for its end, so that it never holds the write lock. */
export class Intake {
  readonly isLive: boolean;
  private readonly added: Added[] = [];
  private readonly waiting: (() => void)[] = [];
  private readonly spools: TraceSpool[] = [];
  private readonly repeats = new Map<string, number>();

  constructor(
    readonly store: Store,
    private readonly source: Source,
    private readonly signal?: AbortSignal,
  ) {
    this.isLive = source.isLive === true;
  }

  add(capture: Capture, onStored?: (added: Added) => void): void {
    // Two equal dumps in one file are two captures, and still the same two when the file comes again.
    const repeat = this.repeats.get(capture.digest) ?? 0;
    this.repeats.set(capture.digest, repeat + 1);
    // The other kinds can tell by themselves where they were cut.
    const isCut = capture.kind === 'trace' && this.isLive && this.signal?.aborted;
    const damage = this.source.damage ?? (isCut ? INTERRUPTED : null);
    const write = () => {
      const added = this.store.addCapture({
        ...capture,
        digest: repeat === 0 ? capture.digest : `${capture.digest}-${repeat}`,
        ...(damage && { partial: true, warnings: [...capture.warnings, damage] }),
      });
      this.added.push(added);
      onStored?.(added);
    };
    if (this.isLive) this.waiting.push(write);
    else write();
  }

  newSpool(): TraceSpool {
    const spool = new TraceSpool();
    this.spools.push(spool);
    return spool;
  }

  /** Call when the source has ended. */
  finish(): Added[] {
    for (const write of this.waiting.splice(0)) write();
    return this.added;
  }

  close(): void {
    for (const spool of this.spools) spool.close();
  }
}
