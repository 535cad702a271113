import type { CaptureSink } from '../format.js';
import type { Origin } from './draft.js';
import { FRAME_ANCHOR, FrameLineParser, type FrameLine } from './frame-line.js';
import { findMessage, type Rule } from './grammar.js';
import { MallocDebugState } from './malloc-debug-state.js';
import { buildIdRule, mallocRules, type BuildIdMessage, type MallocMessage } from './malloc-messages.js';
import type { Thread } from './prefix.js';
import { ProcessBuildIds } from './process-build-ids.js';
import { scanDetailRules, scanRules, type ScanMessage } from './scan-messages.js';
import { ScanState } from './scan-state.js';

type Message = MallocMessage | ScanMessage | BuildIdMessage | FrameLine;

const RULES: Rule<Message>[] = [buildIdRule, ...mallocRules, ...scanRules];

/** Every line that matters holds one of these, unless `LogParser.wantsEveryLine` is true. */
export const ANCHORS = [FRAME_ANCHOR, ...RULES.flatMap(({ anchor }) => anchor ?? [])];

/** How far a scan's ABI, type or contents, or statistics, may trail the line that announces them, with other threads' lines between. */
const DETAIL_WINDOW_LINES = 64;

const OWN_PREFIX = /^.{0,300}?\bmalloc_debug ?(?:\( *\d+\))?: ?/;

const NOTHING_FOUND =
  'No malloc debug reports or unreachable-memory scans were found. Likely reasons: malloc debug was off ' +
  '(`adb shell setprop wrap.<package> \'"LIBC_DEBUG_MALLOC_OPTIONS=backtrace guard leak_track verbose"\'`, then restart ' +
  'the app; with `verbose` it logs "malloc debug enabled"); the process did not exit normally, and leaks are listed ' +
  'only then (try `adb shell dumpsys meminfo --unreachable <package>`); the log was filtered or has wrapped around ' +
  '(`adb logcat -G 16M`, run again, then `adb logcat -d > logcat.txt`); or the program made no error.';

const isScanMessage = (message: Message): message is ScanMessage => message.type.startsWith('scan-');

/** Turns log messages into captures, whatever container they came in. */
export class LogParser {
  private readonly frames = new FrameLineParser();
  private readonly mallocDebug = new MallocDebugState();
  private readonly scans = new ScanState();
  private readonly buildIds = new ProcessBuildIds();
  private order = 0;
  private cutOffWarning: string | null = null;
  private detailLinesLeft = 0;
  private statsLinesLeft = 0;
  private lastThread: Thread | null = null;
  private lastThreadKey = '';

  /** True while a line without an anchor could matter. */
  get wantsEveryLine(): boolean {
    return this.detailLinesLeft > 0 || this.statsLinesLeft > 0;
  }

  /**
   * Takes one entry of a container that knows who logged it. `stamp`, such as the entry's time, goes into the digest,
   * and tells two runs with the same messages apart.
   */
  entry(pid: number | null, tid: number | null, message: string, { tag = null, stamp = '' }: EntryExtras = {}): void {
    const thread = { pid, tid, tag };
    for (const line of message.split('\n')) this.line(line, `${stamp} ${pid ?? ''} ${line}`, () => thread);
  }

  /** Takes one line. If it holds a message, `threadOf` is asked who logged it, given the text before the message. */
  line(text: string, raw: string, threadOf: (lead: string) => Thread): boolean {
    // A row of contents goes first, since its text can spell any other message.
    const detail = this.detailLinesLeft > 0 ? findMessage(scanDetailRules, text) : null;
    if (this.detailLinesLeft > 0) this.detailLinesLeft--;
    const found = detail ?? this.frames.find(text) ?? findMessage(RULES, text);
    if (!found) return this.statsLinesLeft > 0 && this.takeStatsLine(text, raw, threadOf);
    // The Android runtime logs a thread's native stack as `native: #00 pc …`.
    if (found.message.type === 'frame' && found.lead.endsWith('native: ')) return false;
    this.take(found.message, this.originOf(threadOf(found.lead), raw));
    return true;
  }

  /** The container ends too soon, so any capture may lack messages. */
  cutOff(warning: string): void {
    this.cutOffWarning = warning;
  }

  /** Hands over the captures, in the order in which they began, and the notes. */
  finish(source: string, sink: CaptureSink): void {
    const { runs, notes } = this.mallocDebug.finish();
    const drafts = [...runs, ...this.scans.scans].sort((a, b) => a.order - b.order);
    if (this.cutOffWarning !== null) {
      for (const draft of drafts) draft.markPartial(this.cutOffWarning);
      if (drafts.length === 0) notes.push(this.cutOffWarning);
    }
    for (const draft of drafts) sink.capture(draft.finish(source));
    for (const note of notes) sink.note(note);
    if (drafts.length === 0) sink.note(NOTHING_FOUND);
  }

  private originOf(thread: Thread, raw: string): Origin {
    const { pid, tid, tag } = thread;
    if (thread !== this.lastThread) this.lastThreadKey = [pid, tid, tag].join();
    this.lastThread = thread;
    return { pid, tid, tag, threadKey: this.lastThreadKey, order: this.order++, raw };
  }

  private takeStatsLine(text: string, raw: string, threadOf: (lead: string) => Thread): boolean {
    this.statsLinesLeft--;
    const lead = OWN_PREFIX.exec(text)?.[0];
    if (lead === undefined) return false;
    const isTaken = this.mallocDebug.takeFreeText(text.slice(lead.length), this.originOf(threadOf(lead), raw));
    if (isTaken) this.statsLinesLeft = DETAIL_WINDOW_LINES;
    return isTaken;
  }

  private take(message: Message, origin: Origin): void {
    if (message.type === 'frame') {
      const frame = this.buildIds.identify(message, origin.pid);
      if (!this.scans.takeFrame(frame, origin)) this.mallocDebug.takeFrame(frame, origin);
    } else if (message.type === 'build-id') {
      this.buildIds.set(origin.pid, message.path, message.buildId);
    } else if (message.type === 'scan-subject') {
      const scanKey = this.scans.takeSubject(message, origin);
      if (scanKey !== null && message.trigger !== 'outside')
        this.mallocDebug.linkScan(scanKey, message.trigger === 'exit', origin);
    } else if (isScanMessage(message)) {
      if (message.type === 'scan-leak') this.mallocDebug.close(origin);
      if (message.type === 'scan-summary' || message.type === 'scan-leak' || message.type === 'scan-contents') {
        this.detailLinesLeft = DETAIL_WINDOW_LINES;
      }
      this.scans.take(message, origin);
    } else {
      if (message.type === 'enabled') this.buildIds.forget(origin.pid);
      if (message.type === 'allocator-stats') this.statsLinesLeft = DETAIL_WINDOW_LINES;
      this.scans.close(origin);
      this.mallocDebug.take(message, origin);
    }
  }
}

interface EntryExtras {
  tag?: string | null;
  stamp?: string;
}
