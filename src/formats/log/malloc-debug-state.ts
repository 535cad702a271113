import { Losses, lossOf, mayHideFindings, type Loss } from '../../model/loss.js';
import type { CaptureSink } from '../format.js';
import { BoundedMap } from './bounded-map.js';
import { SCAN_INSTEAD } from './diagnosis.js';
import { Sentences, type Origin, type Watcher } from './draft.js';
import type { FrameLine } from './frame-line.js';
import type { ErrorHeadline, LeakHeadline, MallocMessage } from './malloc-messages.js';
import { ProcessLives } from './process-lives.js';
import { ENABLED_NOTE, STATS_NOTE, type ProcessRun } from './process-run.js';
import { ProcessRuns } from './process-runs.js';
import { Report } from './report.js';

/** What one thread has begun to say. */
interface ThreadState {
  report: Report | null;
  /** A banner that closed no report, and so may open the next. */
  banner: Origin | null;
  /** A legacy release prints these before their report. */
  mismatches: { from: number; to: number }[];
  /** Under a foreign tag or none, only the usage line that follows shows an option error to be malloc debug's. */
  optionError: { pid: number | null; program: string; detail: string } | null;
  /** What its text that is no message is, up to its next message. */
  freeText: 'statistics' | 'explanation' | null;
}

/** A guard has at most 16,384 bytes, so no more ranges than this. */
const MAX_MISMATCHES = 8192;
const FREE_TEXT_AFTER: Partial<Record<MallocMessage['type'], ThreadState['freeText']>> = {
  'allocator-stats': 'statistics',
  'option-usage': 'explanation',
  status: 'explanation',
};

const isOwnTag = (tag: string | null) => tag === 'malloc_debug';
const speakerOf = ({ pid, tid, stream }: Origin) => `${pid ?? ''} ${tid ?? ''} ${stream}`;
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
  hasBadOption = false;
  private readonly runs = new ProcessRuns();
  private readonly threads = new BoundedMap<string, ThreadState>(({ report }) => report?.close(false));
  /** By pid and tid, since chatty speaks for a thread under a tag of its own. */
  private readonly speakers = new BoundedMap<string, ThreadState>();
  private readonly lives = new ProcessLives(this.runs);
  /** Those of processes that make no capture. */
  private readonly losses = new Losses();
  private readonly notes = new Sentences();

  constructor(
    private readonly watcher: Watcher,
    private readonly onWritten: CaptureSink['written'],
  ) {}

  get runCount(): number {
    return this.runs.all.length;
  }

  take(message: MallocMessage, origin: Origin): void {
    const thread = this.threadOf(origin);
    const { report, banner } = thread;
    thread.banner = null;
    thread.freeText = FREE_TEXT_AFTER[message.type] ?? null;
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
        if (thread.mismatches.length < MAX_MISMATCHES) thread.mismatches.push(message);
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
        const run = this.activeRun(origin, message.program, (known) => !known.active && !known.isForked);
        if (message.legacyLevel === null) this.note(run, ENABLED_NOTE);
        else {
          this.note(run, `malloc debug was enabled at level ${message.legacyLevel}.`);
          run.details.version = 'legacy';
        }
        break;
      }
      case 'leak-count': {
        const run = this.activeRun(origin, message.program, (known) => known.leakList === null);
        run.leakList = { total: message.total, listed: 0, lastIndex: 0 };
        run.details.version = 'legacy';
        this.showIfListed(run);
        break;
      }
      case 'status': {
        if (message.ambiguous && !this.isOwnLine(origin)) break;
        const run = this.runs.of(origin, null);
        const detail = message.text.replace(/[. ]{0,8}$/, '');
        if (message.loss) this.lose(run, lossOf(message.loss, { detail }));
        else this.note(run, `malloc debug said: ${detail}.`, message.isRoutine);
        run.hasFullTrace ||= message.fillsTrace === true;
        run.record(origin);
        report?.expectNoFrames();
        break;
      }
      case 'loss': {
        const { kind, detail, count = 1 } = message;
        if (this.isOwnLine(origin)) this.lose(this.activeRun(origin, null), { kind, count, ...(detail && { detail }) });
        break;
      }
      case 'life':
        if (this.isOwnLine(origin)) this.lives.take(message, origin);
        break;
      case 'written-file':
        if (this.isOwnLine(origin)) this.takeWrittenFile(message, origin);
        break;
      case 'signal-hint': {
        // Hints are printed at start-up, so after a leak list, or for a second time, they are the next run's.
        const { text } = message;
        const run = this.runs.of(
          origin,
          null,
          (known) => !known.leakList && !known.details.signalHints?.includes(text),
        );
        // They are no notes of a capture, since the process is mostly gone by the time that its report is read.
        (run.details.signalHints ??= []).push(text);
        run.record(origin);
        break;
      }
      case 'allocator-stats': {
        const run = this.runs.of(origin, null);
        run.notes.add(STATS_NOTE);
        run.record(origin);
        break;
      }
      case 'option-error':
        thread.optionError = {
          pid: origin.pid,
          program: message.program,
          detail: message.text,
        };
        // Android Studio's columns give no tag that can be relied on.
        if (isOwnTag(origin.tag) || (origin.tag === null && origin.raw.includes('malloc_debug')))
          this.confirmOptionError(thread);
        break;
      case 'option-usage':
        this.confirmOptionError(thread);
    }
  }

  /** False if the frame belongs to no report. */
  takeFrame(frame: FrameLine, origin: Origin): boolean {
    const thread = this.threads.get(origin.threadKey);
    if (!thread?.report?.acceptFrame(frame)) {
      if (isOwnTag(origin.tag) && !frame.narrow) this.extend(false, origin);
      return false;
    }
    thread.banner = null;
    thread.report.run.record(origin);
    return true;
  }

  /** What a line of this thread's is, if it is no message. */
  freeTextOf({ threadKey }: Origin): ThreadState['freeText'] {
    return this.threads.get(threadKey)?.freeText ?? null;
  }

  takeStatsLine(text: string, origin: Origin): void {
    this.activeRun(origin, null).addStatsLine(text);
  }

  takeCutLine(origin: Origin): void {
    this.runs.latest(origin)?.lose('cut-line');
  }

  /** A line with the words of a headline that is none. What follows it is not the open report's. */
  takeUnreadable(origin: Origin): void {
    this.close(origin);
    if (origin.pid !== null || origin.tag !== null) this.runs.of(origin, null).lose('unreadable-report');
    else this.losses.add(lossOf('unreadable-report'));
  }

  /** logd has dropped entries of this process. */
  takeLoss(origin: Origin): void {
    this.runs.markLoss(origin);
  }

  /** logd has folded copies of this thread's last message. */
  takeRepeat(copies: number, origin: Origin): void {
    const report = this.speakers.get(speakerOf(origin))?.report;
    if (!report) return;
    if (!report.acceptRepeat(copies)) report.run.lose('folded-lines');
    report.run.record(origin);
  }

  takeEnd(pid: number | null, { how, isOver }: { how: string; isOver: boolean }, { stream }: Origin): void {
    const run = this.runs.latest({ pid, stream });
    if (isOver) this.runs.retire({ pid, stream });
    else if (run?.active && !run.leakList) this.note(run, `The process ${how}. ${SCAN_INSTEAD}`);
  }

  showOpenErrors(): void {
    for (const { report } of this.threads.values()) report?.show();
  }

  /** Ties a process's run to the scan that the shim has begun in it. */
  linkScan(scanKey: string, isAtExit: boolean, origin: Origin): void {
    const run = this.runs.latest(origin);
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

  /** The runs that make captures, and what is left of the rest. */
  finish(): { runs: ProcessRun[]; notes: string[]; losses: Loss[] } {
    for (const { report } of this.threads.values()) report?.close(false);
    this.lives.finish();
    for (const run of this.runs.all.filter(({ active }) => !active)) {
      const subject = nameOf(run.program, run.pid);
      for (const loss of run.losses.list().filter(mayHideFindings)) this.losses.add({ ...loss, subject });
      for (const hint of run.details.signalHints ?? []) run.notes.add(`malloc debug said: ${hint}`);
      for (const note of run.notes.list()) this.notes.add(`${subject}: ${note}`);
    }
    return { runs: this.runs.all.filter(({ active }) => active), notes: this.notes.list(), losses: this.losses.list() };
  }

  /** For words that other programs could log too. */
  private isOwnLine(origin: Origin): boolean {
    return origin.tag === null ? this.runs.latest(origin)?.active === true : isOwnTag(origin.tag);
  }

  private takeWrittenFile({ file, isTrace }: { file: string; isTrace: boolean }, origin: Origin): void {
    const run = this.runs.of(origin, null);
    if (!isTrace) this.note(run, `malloc debug said: Dumping to file: ${file.replace(/[. ]{0,8}$/, '')}.`, true);
    const losses = isTrace && run.hasFullTrace ? [lossOf('full-trace')] : [];
    this.onWritten?.({ file, pid: run.pid, program: run.program, losses });
    if (isTrace) run.hasFullTrace = false;
    run.record(origin);
  }

  private lose(run: ProcessRun, loss: Loss): void {
    run.losses.add(loss);
    this.watcher?.({ type: 'loss', pid: run.pid, program: run.program, loss });
  }

  private open(headline: ErrorHeadline | LeakHeadline, origin: Origin, banner: Origin | null): void {
    const thread = this.threadOf(origin);
    const earlier = headline.type === 'error' && thread.report?.mayShareStacksWith(headline) ? thread.report : null;
    if (!earlier) this.close(origin);
    const run =
      headline.type === 'leak'
        ? this.activeRun(origin, headline.program, (known) => known.canList(headline))
        : this.activeRun(origin, null, (known) => !known.wasOverAt(origin.time));
    if (headline.type === 'leak') {
      run.countLeak(headline, origin.time);
      this.showIfListed(run);
    }
    if (banner) run.order = Math.min(run.order, banner.order);
    const report = new Report(run, headline, (banner ?? origin).order, banner !== null, this.watcher);
    report.earlier = earlier;
    if (headline.type === 'error' && headline.kind === 'rear-guard') {
      for (const range of thread.mismatches.splice(0)) report.addMismatch(range);
    }
    thread.report = report;
    this.speakers.set(speakerOf(origin), thread);
  }

  private showIfListed({ pid, program, leakList, leakedBytes }: ProcessRun): void {
    if (leakList && leakList.lastIndex === leakList.total)
      this.watcher?.({ type: 'leaks', pid, program, bytes: leakedBytes, blocks: leakList.listed });
  }

  /** Every process under the shim's `verbose` says the routine things, so its capture does not keep them. */
  private note(run: ProcessRun, text: string, isRoutine = false): void {
    if (!(isRoutine && run.awaitsExitChecks)) run.notes.add(text);
    this.watcher?.({ type: 'note', pid: run.pid, program: run.program, text });
  }

  private confirmOptionError(thread: ThreadState): void {
    if (thread.optionError === null) return;
    const { pid, program, detail } = thread.optionError;
    thread.optionError = null;
    this.hasBadOption = true;
    const loss = lossOf('bad-option', { subject: nameOf(program, pid), detail });
    this.losses.add(loss);
    this.watcher?.({ type: 'loss', pid, program, loss });
  }

  /** Follows up on a line of a report's body. One that fits no open report shows that a headline was lost. */
  private extend(accepted: boolean | undefined, origin: Origin): void {
    if (accepted) {
      this.threadOf(origin).report!.run.record(origin);
      return;
    }
    this.close(origin);
    const run = this.runs.of(origin, null);
    run.lose('headless-report');
    run.record(origin);
  }

  private activeRun(origin: Origin, program: string | null, fits?: (run: ProcessRun) => boolean): ProcessRun {
    const run = this.runs.of(origin, program, fits);
    run.active = true;
    run.record(origin);
    return run;
  }

  private threadOf({ threadKey }: Origin): ThreadState {
    let thread = this.threads.get(threadKey);
    if (!thread)
      this.threads.set(
        threadKey,
        (thread = { report: null, banner: null, mismatches: [], optionError: null, freeText: null }),
      );
    return thread;
  }
}
