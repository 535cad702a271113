import { Sentences, type Origin } from './draft.js';
import type { FrameLine } from './frame-line.js';
import type { ErrorHeadline, LeakHeadline, MallocMessage } from './malloc-messages.js';
import { ProcessRun, STATS_NOTE } from './process-run.js';
import { Report } from './report.js';

/** What one thread has begun to say. */
interface ThreadState {
  report: Report | null;
  /** A banner that closed no report, and so may open the next. */
  banner: Origin | null;
  /** A legacy release prints these before their report. */
  mismatches: { from: number; to: number }[];
  /** Under a foreign tag or none, only the usage line that follows shows an option error to be malloc debug's. */
  optionError: string | null;
  /** Its free text is the allocator's statistics, up to its next message. */
  isInStats: boolean;
}

const HEADLESS_REPORT = 'The log holds part of a report whose first line is missing, so that report is not counted.';

const isOwnTag = (tag: string | null) => tag === 'malloc_debug';
const nameOf = (program: string | null, pid: number | null) =>
  program === null
    ? pid === null
      ? 'A process'
      : `Process ${pid}`
    : pid === null
      ? program
      : `${program} (pid ${pid})`;

/** Sorts malloc debug's messages into reports by thread, and reports into runs by process. */
export class MallocDebugState {
  private readonly runs: ProcessRun[] = [];
  /** By pid. Where the log shows none, by program, and under null the run that spoke last. */
  private readonly latestRuns = new Map<number | string | null, ProcessRun>();
  private readonly threads = new Map<string, ThreadState>();
  private readonly headless = new Set<ProcessRun>();
  private readonly notes = new Sentences();

  take(message: MallocMessage, origin: Origin): void {
    const thread = this.threadOf(origin);
    const { report, banner } = thread;
    thread.banner = null;
    thread.isInStats = message.type === 'allocator-stats';
    switch (message.type) {
      case 'error':
      case 'leak':
        this.open(message, origin, message.type === 'error' ? banner : null);
        break;
      case 'heading':
        this.extend(report?.acceptHeading(message.role, message.legacy), origin);
        break;
      case 'damaged-byte':
        this.extend(report?.acceptByte(message.byte), origin);
        break;
      // Other programs could log these words, so outside a report they show no loss.
      case 'more-damage':
        if (report?.acceptMoreDamage(message.bytes)) report.run.record(origin);
        break;
      case 'block-size':
        if (report?.acceptSize(message.size)) report.run.record(origin);
        break;
      case 'guard-mismatch':
        thread.mismatches.push(message);
        break;
      case 'no-frames':
        report?.expectNoFrames();
        report?.run.record(origin);
        break;
      case 'banner':
        report?.run.record(origin);
        if (report && !report.continuesAfterBanner()) this.close(origin, true);
        if (!report?.isError) thread.banner = origin;
        break;
      case 'tombstone':
        this.close(origin);
        break;
      case 'enabled': {
        const run = this.activeRun(origin, message.program, (known) => !known.active);
        if (message.legacyLevel === null) run.notes.add('malloc debug was enabled.');
        else {
          run.notes.add(`malloc debug was enabled at level ${message.legacyLevel}.`);
          run.details.version = 'legacy';
        }
        break;
      }
      case 'leak-count': {
        const run = this.activeRun(origin, message.program, (known) => known.leakList === null);
        run.leakList = { total: message.total, listed: 0, lastIndex: 0 };
        run.details.version = 'legacy';
        break;
      }
      case 'status': {
        if (message.ambiguous && origin.tag !== null && !isOwnTag(origin.tag)) break;
        if (message.ambiguous && origin.tag === null && !this.latestRuns.get(origin.pid)?.active) break;
        const run = this.runOf(origin, null);
        run.notes.add(`malloc debug said: ${message.text.replace(/[. ]{0,8}$/, '')}.`);
        run.record(origin);
        report?.expectNoFrames();
        break;
      }
      case 'signal-hint': {
        // Hints are printed at start-up, so after a leak list, or for a second time, they are the next run's.
        const { text } = message;
        const run = this.runOf(origin, null, (known) => !known.leakList && !known.details.signalHints?.includes(text));
        // They are no notes of a capture, since the process is mostly gone by the time that its report is read.
        (run.details.signalHints ??= []).push(text);
        run.record(origin);
        break;
      }
      case 'allocator-stats': {
        const run = this.runOf(origin, null);
        run.notes.add(STATS_NOTE);
        run.record(origin);
        break;
      }
      case 'option-error':
        thread.optionError =
          `${nameOf(message.program, origin.pid)}: ${message.text}. This turned all of malloc debug off, ` +
          'so nothing was checked. Correct the options and run it again.';
        if (isOwnTag(origin.tag)) this.notes.add(thread.optionError);
        break;
      case 'option-usage':
        if (thread.optionError !== null) this.notes.add(thread.optionError);
        break;
      case 'lines-expired': {
        const run = this.runOf(origin, null);
        run.markPartial('logd dropped some lines of this process ("chatty … expire"), so findings may be missing.');
        run.record(origin);
        break;
      }
      case 'unreadable':
        this.close(origin);
        this.notes.add(`This looks like a malloc debug report, but is cut off or reworded: ${message.text}`);
        if (origin.pid !== null) this.runOf(origin, null).markPartial('The first line of a report could not be read.');
    }
  }

  takeFrame(frame: FrameLine, origin: Origin): void {
    const thread = this.threads.get(origin.threadKey);
    if (!thread?.report?.acceptFrame(frame)) return;
    thread.banner = null;
    thread.report.run.record(origin);
  }

  /** Takes a line of malloc debug's that is no message. False if its thread is not logging statistics. */
  takeFreeText(text: string, origin: Origin): boolean {
    if (!this.threads.get(origin.threadKey)?.isInStats) return false;
    this.activeRun(origin, null).addStatsLine(text);
    return true;
  }

  /** Ties a process's run to the scan that the shim has begun in it. */
  linkScan(scanKey: string, isAtExit: boolean, origin: Origin): void {
    const run = this.latestRuns.get(origin.pid);
    // After its scan at exit, the pid is another process's.
    if (!run || run.details.scannedAtExit) return;
    run.details.scanKey = scanKey;
    if (isAtExit) run.details.scannedAtExit = true;
    run.record(origin);
  }

  /** Ends the report that a thread has open. */
  close({ threadKey }: Origin, byBanner = false): void {
    const thread = this.threads.get(threadKey);
    if (!thread) return;
    thread.report?.close(byBanner);
    thread.report = null;
  }

  /** The runs that make captures, and notes on the rest. */
  finish(): { runs: ProcessRun[]; notes: string[] } {
    for (const { report } of this.threads.values()) report?.close(false);
    for (const run of this.runs.filter(({ active }) => !active)) {
      if (this.headless.has(run)) run.notes.add(HEADLESS_REPORT);
      for (const hint of run.details.signalHints ?? []) run.notes.add(`malloc debug said: ${hint}`);
      for (const note of run.notes.list()) this.notes.add(`${nameOf(run.program, run.pid)}: ${note}`);
    }
    return { runs: this.runs.filter(({ active }) => active), notes: this.notes.list() };
  }

  private open(headline: ErrorHeadline | LeakHeadline, origin: Origin, banner: Origin | null): void {
    const thread = this.threadOf(origin);
    const earlier = headline.type === 'error' && thread.report?.mayShareStacksWith(headline) ? thread.report : null;
    if (!earlier) this.close(origin);
    const run =
      headline.type === 'leak'
        ? this.activeRun(origin, headline.program, (known) => known.canList(headline))
        : this.activeRun(origin, null);
    if (headline.type === 'leak') run.countLeak(headline);
    if (banner) run.order = Math.min(run.order, banner.order);
    const report = new Report(run, headline, (banner ?? origin).order, banner !== null);
    report.earlier = earlier;
    if (headline.type === 'error' && headline.kind === 'rear-guard') {
      for (const range of thread.mismatches.splice(0)) report.addMismatch(range);
    }
    thread.report = report;
  }

  /** Follows up on a line of a report's body. One that fits no open report shows that a headline was lost. */
  private extend(accepted: boolean | undefined, origin: Origin): void {
    if (accepted) {
      this.threadOf(origin).report!.run.record(origin);
      return;
    }
    this.close(origin);
    const run = this.runOf(origin, null);
    run.markPartial(HEADLESS_REPORT);
    if (!run.active) this.headless.add(run);
    run.record(origin);
  }

  private activeRun(origin: Origin, program: string | null, fits?: (run: ProcessRun) => boolean): ProcessRun {
    const run = this.runOf(origin, program, fits);
    run.active = true;
    run.record(origin);
    return run;
  }

  /** The process's latest run, or a new one if the message does not fit that. */
  private runOf({ pid, order }: Origin, program: string | null, fits?: (run: ProcessRun) => boolean): ProcessRun {
    let run = this.latestRuns.get(pid);
    const byProgram = pid === null && program !== null;
    if (byProgram && run?.program && run.program !== program) run = this.latestRuns.get(program);
    if (!run || fits?.(run) === false) this.runs.push((run = new ProcessRun(pid, order)));
    run.program ??= program;
    this.latestRuns.set(pid, run);
    if (byProgram) this.latestRuns.set(program, run);
    return run;
  }

  private threadOf({ threadKey }: Origin): ThreadState {
    let thread = this.threads.get(threadKey);
    if (!thread)
      this.threads.set(
        threadKey,
        (thread = { report: null, banner: null, mismatches: [], optionError: null, isInStats: false }),
      );
    return thread;
  }
}
