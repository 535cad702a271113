import { UserError } from '../../base/user-error.js';
import { lossOf } from '../../model/loss.js';
import type { TraceEvents, TraceSink } from '../../model/trace.js';
import type { CaptureOrder } from '../capture-order.js';
import { LineTally } from '../line-tally.js';
import { MAX_GAP_LINES } from '../text-router.js';
import { Gap } from './gap.js';
import { Run, type Batch } from './run.js';

/** Each keeps its live set in memory until the file ends. */
const MAX_TRACES = 256;

/** Decides which trace of a file each record belongs to. */
export class Runs {
  gap = new Gap();
  current: Run | undefined;
  /** Damaged records that are near no whole one. */
  readonly strayDebris = new LineTally();
  /** Single records amid other text. */
  readonly quoted = new LineTally();
  private readonly open = new Set<Run>();
  /** Two processes' records can alternate in a log. */
  private readonly byWriter = new Map<string, Run>();
  /** The runs that begin or end at a guess, with the line after it. */
  private readonly guesses = new Map<Run, number>();
  private writer: string | null = null;
  private traces = 0;
  private placesSeen = 0;

  constructor(
    private readonly source: string,
    private readonly order: CaptureOrder,
    private readonly beginTrace: () => TraceSink,
  ) {}

  /** The next records have a prefix that names this process or file. */
  switchTo(writer: string): void {
    if (writer === this.writer) return;
    // A paste often starts after its first line's prefix.
    if (this.writer !== null || this.gap.hasText) this.current = this.byWriter.get(writer);
    this.writer = writer;
  }

  add(batch: Batch, firstLine: number): void {
    const { gap } = this;
    let run = this.current;
    (run?.unreadable ?? gap.debrisAfter).take(gap.debrisBefore);
    const ending = run && this.endingBefore(run, batch.events);
    if (run && !ending) {
      run.unreadable.take(gap.other);
    } else {
      const previous = run;
      if (previous && ending === 'guessed') this.guesses.set(previous, firstLine);
      if (previous) this.close(previous, true);
      this.open.add((run = this.current = new Run(firstLine, () => this.begin())));
      if (ending === 'guessed') this.guesses.set(run, firstLine);
      else if (previous?.hasBegun) {
        run.notes.push(
          `Other text stands before line ${firstLine}, so a new trace begins there. If it is the same run, remove that text.`,
        );
      }
    }
    run.unreadable.take(gap.debrisAfter);
    if (gap.lines > 0) this.gap = new Gap();
    if (this.writer !== null) this.byWriter.set(this.writer, run);
    run.add(batch);
    this.placesSeen = this.order.places;
  }

  /** `hasOtherText`: the file holds more than records. */
  finish(hasOtherText: boolean): void {
    const { gap, current, strayDebris } = this;
    (current?.unreadable ?? strayDebris).take(gap.debrisBefore);
    if (!current) strayDebris.take(gap.debrisAfter);
    for (const run of this.open) this.close(run, hasOtherText && run.unreadable.count === 0);
  }

  /** Null if the run goes on. */
  private endingBefore(run: Run, next: TraceEvents): 'marked' | 'guessed' | null {
    const { gap } = this;
    const isInLog = this.writer?.startsWith('log') === true;
    if (this.order.places !== this.placesSeen || gap.hasSeparator) return 'marked';
    if (!gap.hasText || (isInLog && gap.other.count === 0 && this.writer !== 'log ')) return null;
    const isRestart = run.isRestartedBy(next, 0);
    const isNewThread = !run.hasThread(next.thread[0]!);
    // A stray line can end in a colon too, and a thread that goes on after it speaks for that.
    if (gap.hasBoundary) return isRestart || isNewThread ? 'marked' : 'guessed';
    // With no times, a record like the first may be a block that was freed and handed out again.
    if (isRestart) return next.endNs[0] === 0 ? 'guessed' : 'marked';
    const isSetApart = gap.setsApart || (gap.hasLogLines && !isInLog);
    return gap.lines >= MAX_GAP_LINES || (isSetApart && isNewThread) ? 'guessed' : null;
  }

  private close(run: Run, isAmidText: boolean): void {
    this.open.delete(run);
    const guessedLine = this.guesses.get(run);
    this.guesses.delete(run);
    if (guessedLine !== undefined) run.losses.push(lossOf('guessed-boundary', { at: guessedLine }));
    if (run.hasBegun || !isAmidText) run.finish(this.source);
    else this.quoted.add(run.firstLine, '');
  }

  private begin() {
    if (++this.traces > MAX_TRACES) {
      throw new UserError(
        `${this.source} holds more than ${MAX_TRACES} traces. Split it, or remove the text between the records.`,
      );
    }
    return { sink: this.beginTrace(), place: this.order.reserve() };
  }
}
