import type { Fact } from '../../model/fact.js';
import { Losses, lossOf, mayHideFindings, type Loss } from '../../model/loss.js';
import { parseAddress } from '../../model/stack.js';
import { Sentences, type Captures, type Origin, type Watcher } from '../captures.js';
import type { CaptureSink } from '../format.js';
import type { FrameLine } from '../lines/frames.js';
import { SCAN_INSTEAD } from './diagnosis.js';
import { Finding } from './finding.js';
import type { ErrorHeadline, LeakHeadline, MallocMessage } from './malloc-messages.js';
import { BoundedMap, ProcessLogs, STATS_NOTE, type ProcessLog } from './processes.js';

/** What one thread has begun to say. */
interface ThreadState {
  finding: Finding | null;
  /** Its latest finding, open or closed, if that is of `malloc_usable_size`. */
  sizeQuery: Finding | null;
  /** A banner that closed no finding, and so may open the next. */
  banner: Origin | null;
  /** A legacy release prints these before their finding. */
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
const threadIdOf = ({ pid, tid, stream }: Origin) => `${pid ?? ''} ${tid ?? ''} ${stream}`;
const nameOf = (program: string | null, pid: number | null) =>
  program === null
    ? pid === null
      ? 'A process'
      : `Process ${pid}`
    : pid === null
      ? program
      : `${program} (pid ${pid})`;

/** Sorts malloc debug's messages into findings by thread, and findings into process logs by process. */
export class MallocDebugState {
  hasBadOption = false;
  private readonly logs: ProcessLogs;
  private readonly threads = new BoundedMap<string, ThreadState>(({ finding }) => finding?.close(false));
  /** By pid and tid, since chatty speaks for a thread under a tag of its own. */
  private readonly byThreadId = new BoundedMap<string, ThreadState>();
  /** Those of processes that make no capture. */
  readonly losses = new Losses();
  readonly notes = new Sentences();

  constructor(
    private readonly captures: Captures,
    private readonly watcher: Watcher,
    private readonly onWritten: CaptureSink['written'],
  ) {
    this.logs = new ProcessLogs(captures);
  }

  take(message: MallocMessage, origin: Origin): void {
    const thread = this.threadOf(origin);
    const { finding, banner } = thread;
    thread.banner = null;
    thread.freeText = FREE_TEXT_AFTER[message.type] ?? null;
    switch (message.type) {
      case 'error':
      case 'leak':
        this.open(message, origin, message.type === 'error' ? banner : null);
        break;
      case 'heading':
        this.extend(finding?.acceptHeading(message.role, message.legacy), origin);
        break;
      case 'damaged-byte':
        this.extend(finding?.acceptByte(message.byte), origin);
        break;
      // Other programs could log these words, so outside a finding they show no loss.
      case 'more-damage':
        if (finding?.acceptMoreDamage(message.bytes)) finding.log.record(origin);
        break;
      case 'block-size':
        if (finding?.acceptSize(message.size)) finding.log.record(origin);
        break;
      case 'guard-mismatch':
        if (thread.mismatches.length < MAX_MISMATCHES) thread.mismatches.push(message);
        break;
      case 'no-frames':
        finding?.expectNoFrames();
        finding?.log.record(origin);
        break;
      case 'banner':
        finding?.log.record(origin);
        if (finding && !finding.continuesAfterBanner()) this.close(origin, true);
        if (!finding?.isError) thread.banner = origin;
        break;
      case 'tombstone':
        this.close(origin);
        break;
      case 'enabled': {
        const log = this.activeLog(origin, message.program, (known) => !known.active);
        if (message.legacyLevel === null) this.note(log, 'malloc debug was enabled.', true);
        else {
          this.note(log, `malloc debug was enabled at level ${message.legacyLevel}.`, true);
          log.details.version = 'legacy';
        }
        break;
      }
      case 'leak-count': {
        const log = this.activeLog(origin, message.program, (known) => known.leakList === null);
        log.leakList = { total: message.total, listed: 0, lastIndex: 0 };
        log.details.version = 'legacy';
        this.showIfListed(log);
        break;
      }
      case 'status': {
        if (message.ambiguous && !this.isOwnLine(origin)) break;
        const log = this.logs.of(origin, null);
        const detail = message.text.replace(/[. ]{0,8}$/, '');
        if (message.loss) this.lose(log, lossOf(message.loss, { detail }));
        else this.note(log, `malloc debug said: ${detail}.`, message.isRoutine);
        log.hasFullTrace ||= message.fillsTrace === true;
        log.record(origin);
        finding?.expectNoFrames();
        break;
      }
      case 'written-dump':
        if (this.isOwnLine(origin)) this.takeWrittenFile(message.file, false, origin);
        break;
      case 'signal-hint': {
        // Hints are printed at start-up, so after a leak list, or for a second time, they are the next process log's.
        const { text } = message;
        const log = this.logs.of(
          origin,
          null,
          (known) => !known.leakList && !known.details.signalHints?.includes(text),
        );
        // They are no notes of a capture, since the process is mostly gone by the time that its finding is read.
        (log.details.signalHints ??= []).push(text);
        log.record(origin);
        break;
      }
      case 'allocator-stats': {
        const log = this.logs.of(origin, null);
        log.notes.add(STATS_NOTE);
        log.record(origin);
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

  takeFact(fact: Fact<'loss' | 'note' | 'repeats' | 'leak-list' | 'trace'>, origin: Origin): void {
    switch (fact.fact) {
      case 'loss': {
        const { kind, subject, detail, count = 1, program = null } = fact;
        const log = this.activeLog(origin, program, (known) => kind !== 'not-enabled' || !known.active);
        this.lose(log, { kind, count, ...(subject && { subject }), ...(detail && { detail }) });
        break;
      }
      case 'note':
        this.note(this.logs.of(origin, null), `malloc debug said: ${fact.text}`);
        break;
      case 'repeats':
        this.close(origin);
        this.activeLog(origin, null).takeCount({ ...fact, address: parseAddress(fact.address) });
        break;
      case 'leak-list':
        if (fact.blocks > 0) this.activeLog(origin, null).leakList ??= { total: fact.blocks, listed: 0, lastIndex: 0 };
        break;
      case 'trace':
        this.takeWrittenFile(fact.path, true, origin);
    }
  }

  /** False if the frame belongs to no finding. */
  takeFrame(frame: FrameLine, origin: Origin): boolean {
    const thread = this.threads.get(origin.threadKey);
    if (!thread?.finding?.acceptFrame(frame)) {
      if (isOwnTag(origin.tag) && !frame.narrow) this.extend(false, origin);
      return false;
    }
    thread.banner = null;
    thread.finding.log.record(origin);
    return true;
  }

  /** What a line of this thread's is, if it is no message. */
  freeTextOf({ threadKey }: Origin): ThreadState['freeText'] {
    return this.threads.get(threadKey)?.freeText ?? null;
  }

  takeStatsLine(text: string, origin: Origin): void {
    this.activeLog(origin, null).addStatsLine(text);
  }

  takeCutLine(origin: Origin): void {
    this.logs.latest(origin)?.lose('cut-line');
  }

  /** A line with the words of a headline that is none. What follows it is not the open finding's. */
  takeUnreadable(origin: Origin): void {
    this.close(origin);
    if (origin.pid !== null || origin.tag !== null) this.logs.of(origin, null).lose('unreadable-report');
    else this.losses.add(lossOf('unreadable-report'));
  }

  /** logd has dropped entries of this process. */
  takeLoss(origin: Origin): void {
    this.logs.markLoss(origin);
  }

  /** logd has folded copies of this thread's last message. */
  takeRepeat(copies: number, origin: Origin): void {
    const finding = this.byThreadId.get(threadIdOf(origin))?.finding;
    if (!finding) return;
    if (!finding.acceptRepeat(copies)) finding.log.lose('folded-lines');
    finding.log.record(origin);
  }

  takeEnd(pid: number | null, { how, isOver }: { how: string; isOver: boolean }, { stream }: Origin): void {
    const log = this.logs.latest({ pid, stream });
    if (isOver) this.logs.retire({ pid, stream });
    else if (log?.active && !log.leakList) this.note(log, `The process ${how}. ${SCAN_INSTEAD}`);
  }

  showOpenErrors(): void {
    for (const { finding } of this.threads.values()) finding?.show();
  }

  /** Ties a process's log to the scan that has begun in it. */
  linkScan(scanKey: string, isAtExit: boolean, origin: Origin): void {
    const log = this.logs.latest(origin);
    // After its scan at exit, the pid is another process's.
    if (!log || log.details.scannedAtExit) return;
    log.details.scanKey = scanKey;
    if (isAtExit) log.details.scannedAtExit = true;
    log.record(origin);
  }

  /** Ends the finding that a thread has open. */
  close({ threadKey }: Origin, byBanner = false): void {
    const thread = this.threads.get(threadKey);
    if (!thread) return;
    thread.finding?.close(byBanner);
    thread.finding = null;
  }

  /** A log that does not show that malloc debug was on makes no capture. Only its notes and losses are kept. */
  finish(): void {
    for (const { finding } of this.threads.values()) finding?.close(false);
    for (const log of this.logs.inferred.filter(({ active }) => !active)) {
      this.captures.discard(log);
      const subject = nameOf(log.program, log.pid);
      for (const loss of log.losses.list().filter(mayHideFindings)) this.losses.add({ ...loss, subject });
      for (const hint of log.details.signalHints ?? []) log.notes.add(`malloc debug said: ${hint}`);
      for (const note of log.notes.list()) this.notes.add(`${subject}: ${note}`);
    }
  }

  /** For words that other programs could log too. */
  private isOwnLine(origin: Origin): boolean {
    return origin.tag === null ? this.logs.latest(origin)?.active === true : isOwnTag(origin.tag);
  }

  private takeWrittenFile(file: string, isTrace: boolean, origin: Origin): void {
    const log = this.logs.of(origin, null);
    if (!isTrace) this.note(log, `malloc debug said: Dumping to file: ${file.replace(/[. ]{0,8}$/, '')}.`, true);
    const losses = isTrace && log.hasFullTrace ? [lossOf('full-trace')] : [];
    this.onWritten?.({ file, pid: log.pid, program: log.program, process: log.process, losses });
    if (isTrace) log.hasFullTrace = false;
    log.record(origin);
  }

  private lose(log: ProcessLog, loss: Loss): void {
    log.losses.add(loss);
    this.watcher?.({ type: 'loss', pid: log.pid, program: log.program, loss });
  }

  private open(headline: ErrorHeadline | LeakHeadline, origin: Origin, banner: Origin | null): void {
    const thread = this.threadOf(origin);
    const earlier = headline.type === 'error' && thread.finding?.mayShareStacksWith(headline) ? thread.finding : null;
    if (!earlier) this.close(origin);
    const log =
      headline.type === 'leak'
        ? this.activeLog(origin, headline.program, (known) => known.canList(headline))
        : this.activeLog(origin, null, (known) => !known.wasOverAt(origin.time));
    if (headline.type === 'leak') {
      log.countLeak(headline, origin.time);
      this.showIfListed(log);
    }
    if (headline.type === 'error') log.reportCount++;
    if (banner) log.order = Math.min(log.order, banner.order);
    const finding = new Finding(log, headline, (banner ?? origin).order, banner !== null, this.watcher);
    finding.earlier = earlier;
    if (!finding.isSizeQuery) finding.sizeQuery = thread.sizeQuery;
    thread.sizeQuery = finding.isSizeQuery ? finding : null;
    if (headline.type === 'error' && headline.kind === 'rear-guard') {
      for (const range of thread.mismatches.splice(0)) finding.addMismatch(range);
    }
    thread.finding = finding;
    this.byThreadId.set(threadIdOf(origin), thread);
  }

  private showIfListed({ pid, program, leakList, leakedBytes }: ProcessLog): void {
    if (leakList && leakList.lastIndex === leakList.total)
      this.watcher?.({ type: 'leaks', pid, program, bytes: leakedBytes, blocks: leakList.listed });
  }

  /** Every process under the shim's `verbose` says the routine things, so its capture does not keep them. */
  private note(log: ProcessLog, text: string, isRoutine = false): void {
    if (!(isRoutine && log.process)) log.notes.add(text);
    this.watcher?.({ type: 'note', pid: log.pid, program: log.program, text });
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

  /** Follows up on a line of a finding's body. One that fits no open finding shows that a headline was lost. */
  private extend(accepted: boolean | undefined, origin: Origin): void {
    if (accepted) {
      this.threadOf(origin).finding!.log.record(origin);
      return;
    }
    this.close(origin);
    const log = this.logs.of(origin, null);
    log.lose('headless-report');
    log.record(origin);
  }

  private activeLog(origin: Origin, program: string | null, fits?: (log: ProcessLog) => boolean): ProcessLog {
    const log = this.logs.of(origin, program, fits);
    log.active = true;
    log.record(origin);
    return log;
  }

  private threadOf({ threadKey }: Origin): ThreadState {
    let thread = this.threads.get(threadKey);
    if (!thread)
      this.threads.set(
        threadKey,
        (thread = { finding: null, sizeQuery: null, banner: null, mismatches: [], optionError: null, freeText: null }),
      );
    return thread;
  }
}
