// Takes the captures and traces of one input to the store.
import { isDeepStrictEqual } from 'node:util';
import { Replayer } from '../../analysis/replay/replayer.js';
import { hasTombstone, holdsAllOf } from '../../formats/crash-copies.js';
import type { ByteInput } from '../../input/input.js';
import type { CaptureId, ReadCapture } from '../../model/capture.js';
import { hasLoss, lossOf, type Loss } from '../../model/loss.js';
import type { ProcessId, ReadProcess } from '../../model/process.js';
import type { TraceSummary } from '../../model/replay.js';
import { NO_STACK } from '../../model/stack.js';
import type { TraceEnding, TraceSink, TraceStacks } from '../../model/trace.js';
import { worded } from '../../reports/wording/losses.js';
import { amendLosses } from '../../store/amend-captures.js';
import type { Store } from '../../store/store.js';
import { TraceSpool, TraceWriter, writeEventStacks } from '../../store/traces.js';

interface Added {
  id: CaptureId;
  isNew: boolean;
}

export interface IntakeOptions {
  signal?: AbortSignal | undefined;
  /** What the input is said to be, where that is not its name. */
  source?: string;
  /** Lets the caller add what it knows of a capture and the input does not say. */
  complete?: (capture: ReadCapture) => ReadCapture;
  /** How often each digest has come. Sources that share this map keep their equal captures apart. */
  repeats?: Map<string, number>;
}

/** Takes one source's captures to the store. Those of a pipe wait for its end, so that it never holds the write lock. */
export class Intake {
  readonly isLive: boolean;
  /** Those that the input states. */
  readonly processIds: ProcessId[] = [];
  private readonly added: (Added & { losses: Loss[] })[] = [];
  private readonly twins: Added[] = [];
  private readonly waiting: (() => void)[] = [];
  private readonly spools: TraceSpool[] = [];
  private readonly repeats: Map<string, number>;

  constructor(
    readonly store: Store,
    private readonly source: ByteInput,
    private readonly options: IntakeOptions,
  ) {
    this.isLive = source.isLive === true;
    this.repeats = options.repeats ?? new Map<string, number>();
  }

  addProcess(process: ReadProcess): void {
    process.source = this.options.source ?? process.source;
    this.write(() => this.processIds.push(this.store.addProcess(process, { firstOfLog: this.processIds[0] })));
  }

  add(read: ReadCapture, onStored?: (added: Added) => void): void {
    // Two equal dumps in one file are two captures, and still the same two when the file comes again.
    const repeat = this.repeats.get(read.digest) ?? 0;
    this.repeats.set(read.digest, repeat + 1);
    const capture = this.options.complete?.(read) ?? read;
    // The other kinds can tell by themselves where they were cut.
    const isCut = capture.kind === 'trace' && this.isLive && this.options.signal?.aborted && !this.source.damage;
    const losses = isCut ? [...capture.losses, lossOf('interrupted')] : capture.losses;
    const digest = repeat === 0 ? capture.digest : `${capture.digest}-${repeat}`;
    const source = this.options.source ?? capture.source;
    this.write(() => {
      const twin = this.storedTwinOf({ ...capture, source, digest });
      if (twin !== undefined) {
        this.twins.push({ id: twin, isNew: false });
        return;
      }
      const added = this.store.addCapture(worded({ ...capture, source, digest, losses }));
      this.added.push({ ...added, losses });
      onStored?.(added);
    });
  }

  newSpool(): TraceSpool {
    const spool = new TraceSpool();
    this.spools.push(spool);
    return spool;
  }

  /** Call when the source has ended. Only then is it known whether its checksum holds. */
  finish(): Added[] {
    for (const write of this.waiting.splice(0)) write();
    const { damage } = this.source;
    for (const { id, isNew, losses } of this.added) {
      if (isNew && damage) this.revise(id, [...losses, damage]);
      // The same capture can have come from a damaged copy, or through an older reader.
      else if (!isNew && !damage) this.revise(id, losses);
    }
    return [...this.added, ...this.twins];
  }

  close(): void {
    for (const spool of this.spools) spool.close();
  }

  /** Another file can have told of the same death. The same file again is known by its digest. */
  private storedTwinOf(capture: ReadCapture): CaptureId | undefined {
    if (!hasTombstone(capture)) return undefined;
    const stored = this.store.recentLogsOf(capture.pid);
    if (stored.some(({ digest }) => digest === capture.digest)) return undefined;
    return stored.find((log) => log.kind === 'log' && log.source !== capture.source && holdsAllOf(log, capture))?.id;
  }

  private write(write: () => void): void {
    if (this.isLive) this.waiting.push(write);
    else write();
  }

  private revise(id: CaptureId, read: Loss[]): void {
    const stored = this.store.describeCapture(id).losses;
    // Only `run` knew these, from the log and from the program's file.
    const fromRun = stored.filter(({ kind, obstacle }) => kind === 'full-trace' || obstacle);
    const losses = [...read.filter(({ kind }) => !hasLoss({ losses: fromRun }, kind)), ...fromRun];
    if (!isDeepStrictEqual(losses, stored)) amendLosses(this.store, id, worded({ losses }));
  }
}

/** Replays and stores a trace as it is read. Call it inside the file's transaction. */
export function traceSink(intake: Intake, expectedStacks?: TraceStacks): TraceSink {
  const { store } = intake;
  const replayer = new Replayer(expectedStacks?.byEvent);
  const chunks = intake.isLive ? intake.newSpool() : new TraceWriter(store);
  return {
    add(events, packed) {
      const firstEvent = replayer.event + 1;
      chunks.addChunk({ firstEvent, eventCount: events.count, events: packed, ledger: replayer.add(events) });
    },
    finish(ending, stacks) {
      const summary = replayer.finish();
      const capture = captureOf(ending, summary);
      if (stacks) {
        const { groups, shortLived } = replayer.byStack();
        Object.assign(capture, { sites: stacks.sites, tree: stacks.tree, groups });
        capture.details.hasStacks = true;
        summary.shortLivedByStack = shortLived;
      }
      intake.add(capture, ({ id, isNew }) => {
        if (!isNew) {
          if (chunks instanceof TraceWriter) chunks.discard();
          return;
        }
        (chunks instanceof TraceWriter ? chunks : chunks.copyTo(new TraceWriter(store))).keep(id, summary);
        if (stacks) writeEventStacks(store, id, stacks.byEvent);
      });
    },
  };
}

function captureOf(ending: TraceEnding, { figures, end }: TraceSummary): ReadCapture<'trace'> {
  const { events, threads, peakBytes, peakEvent } = figures;
  return {
    ...ending,
    kind: 'trace',
    pid: null,
    program: null,
    bytes: end.liveBytes,
    blocks: end.liveBlocks,
    details: { events, threads, peakBytes, peakEvent },
    sites: [],
    tree: { parents: new Int32Array(1), sites: new Int32Array(1) },
    errors: [],
    groups: end.sizes.map(({ size, liveBytes, liveBlocks }) => ({
      stack: NO_STACK,
      size,
      bytes: liveBytes,
      blocks: liveBlocks,
    })),
  };
}
