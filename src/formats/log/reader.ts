// The log format: malloc debug's messages and libmemunreachable's scans.
import { UserError } from '../../base/user-error.js';
import type { Fact } from '../../model/fact.js';
import type { Origin } from '../captures.js';
import type { EmbeddedFormat, ReadContext } from '../embedded-format.js';
import { FrameLineParser, type FrameLine } from '../lines/frames.js';
import { findMessage, type Found } from '../lines/grammar.js';
import type { LineContext, LogListener } from '../lines/log-lines.js';
import type { Thread } from '../lines/prefix.js';
import { Diagnosis, findingStart } from './diagnosis.js';
import { MallocDebugState } from './malloc-debug-state.js';
import {
  ANCHORS,
  continues,
  isHeadline,
  isScanMessage,
  RULES,
  scanDetailRules,
  type ContextMessage,
  type Message,
} from './messages.js';
import { BoundedMap, ProcessBuildIds } from './processes.js';
import { ScanState } from './scans.js';
import { SecondCopies } from './second-copies.js';

/** How far a scan's ABI or contents, or statistics, may trail the line that announces them, with other threads' lines between. */
const DETAIL_WINDOW_LINES = 64;
/** The processes that the shim states under `verbose` do not count. */
const MAX_CAPTURES = 50_000;

/** A prefix with one of the two tags, in any layout. */
const OWN_PREFIX =
  /^.{0,300}?(?<![\w.])(malloc_debug|libmemunreachable)(?: ?(?:\([\w :]{1,16}\))?: ?| {2}.{0,100}? [EWI] {2})/;
/** What is left of a finding's line when its entry is cut. */
const CUT_LINE = /^\s*(?:#\d*(?:\s+pc?)?$|allocation\[|Backtrace |\+\+\+|referencing |and \d)/;
/** Words that run on into a message. A prefix ends in a mark, a number or a level. */
const PROSE_LEAD = /(?<!\S)[A-Za-z']+,? [a-z]{2,}[ `'"*+]*$/;
const isProse = (lead: string) => !lead.endsWith(': ') && PROSE_LEAD.test(lead.slice(-80));

export const mallocDebugLog: EmbeddedFormat = {
  logAnchors: ANCHORS,
  open(context) {
    const log = new LogParser(context);
    return { log, end: log.end.bind(log), explain: log.explain.bind(log) };
  },
};

/** Turns log messages into captures. */
class LogParser implements LogListener {
  private readonly frames = new FrameLineParser();
  private readonly mallocDebug: MallocDebugState;
  private readonly scans: ScanState;
  private readonly buildIds = new ProcessBuildIds();
  private readonly copies = new SecondCopies();
  private readonly diagnosis = new Diagnosis();
  /** By thread: a headline within a sentence, which counts only if its finding follows. */
  private readonly mentions = new BoundedMap<string, { message: Message; origin: Origin }>(({ origin }) => {
    this.diagnosis.mentions.add(origin.raw);
  });
  private detailLinesLeft = 0;
  private statsLinesLeft = 0;
  private lastThread: Thread | null = null;
  private lastThreadKey = '';
  private isInCopy = false;

  constructor(private readonly context: ReadContext) {
    const { sink, captures } = context;
    this.mallocDebug = new MallocDebugState(captures, sink.onFinding, sink.written);
    this.scans = new ScanState(captures, sink.onFinding);
    captures.onFact = this.takeFact.bind(this);
  }

  get wantsEveryLine(): boolean {
    return this.detailLinesLeft > 0 || this.statsLinesLeft > 0;
  }

  recognize(text: string): Message | undefined {
    return this.find(text)?.message;
  }

  line(text: string, raw: string, context: LineContext): Thread | null {
    const found = this.find(text);
    if (this.detailLinesLeft > 0) this.detailLinesLeft--;
    if (!found) return this.takeOtherLine(text, raw, context);
    const { message, lead } = found;
    // The Android runtime logs a thread's native stack as `native: #00 pc …`.
    if (message.type === 'frame' && lead.endsWith('native: ')) return null;
    const thread = context.threadOf(lead);
    const origin = this.originOf(thread, raw);
    if (isContext(message)) {
      this.takeContext(message, origin, () => context.followsMessage(thread));
      return null;
    }
    this.takeMessage(message, origin, isHeadline(message) && isProse(lead));
    return thread;
  }

  pause(): void {
    this.mallocDebug.showOpenErrors();
  }

  end(): void {
    for (const { origin } of this.mentions.values()) this.diagnosis.mentions.add(origin.raw);
    this.mallocDebug.finish();
  }

  explain(isEmpty: boolean) {
    const { diagnosis, mallocDebug } = this;
    const { sink, input } = this.context;
    const notes = mallocDebug.notes.list();
    if (this.copies.count > 0) notes.push('The log holds some messages twice, with the same time. They count once.');
    for (const note of [...notes, ...diagnosis.notes()]) sink.note(note);
    for (const loss of [...mallocDebug.losses.list(), ...diagnosis.losses()]) sink.loss(loss);
    if (isEmpty) {
      const { text, isForeign } = diagnosis.whyNothing(input.head, mallocDebug.hasBadOption);
      if (sink.whyNothing) sink.whyNothing(text, isForeign);
      else sink.note(text);
    }
    return {};
  }

  private find(text: string): Found<Message> | null {
    // A row of contents goes first, since its text can spell any other message.
    const detail = this.detailLinesLeft > 0 ? findMessage(scanDetailRules, text) : null;
    return detail ?? this.frames.find(text) ?? findMessage(RULES, text);
  }

  private originOf(thread: Thread, raw: string): Origin {
    const { pid, tid, tag, time, stream } = thread;
    const last = this.lastThread;
    if (last?.pid !== pid || last.tid !== tid || last.tag !== tag || last.stream !== stream)
      this.lastThreadKey = [pid, tid, tag, stream].join();
    this.lastThread = thread;
    return { pid, tid, tag, time, stream, threadKey: this.lastThreadKey, order: this.context.captures.messages++, raw };
  }

  private takeOtherLine(text: string, raw: string, context: LineContext): Thread | null {
    if (this.statsLinesLeft > 0) this.statsLinesLeft--;
    const start = findingStart(text);
    if (start >= 0) return this.takeNearMiss(text, raw, start, context);
    const [lead, tag] = (text.includes('malloc_debug') || text.includes('libmem') ? OWN_PREFIX.exec(text) : null) ?? [];
    if (lead === undefined) return null;
    const thread = context.threadOf(lead);
    const origin = this.originOf(thread, raw);
    const words = text.slice(lead.length);
    if (CUT_LINE.test(words)) {
      if (!this.scans.takeCutLine(origin)) this.mallocDebug.takeCutLine(origin);
    }
    if (tag !== 'malloc_debug') return null;
    this.diagnosis.hasOwnLines = true;
    const use = this.mallocDebug.freeTextOf(origin);
    if (use === 'statistics') {
      this.statsLinesLeft = DETAIL_WINDOW_LINES;
      if (!this.isInCopy) this.mallocDebug.takeStatsLine(words, origin);
    } else if (use === null && /\w/.test(words)) this.diagnosis.unknown.add(words);
    return null;
  }

  private takeNearMiss(text: string, raw: string, start: number, context: LineContext): Thread | null {
    // Such as a headline with a remark after it.
    const found = findMessage(RULES, text, { mayGoOn: true });
    if (found && isHeadline(found.message)) {
      const thread = context.threadOf(found.lead);
      this.takeMessage(found.message, this.originOf(thread, raw), true);
      return thread;
    }
    const lead = text.slice(0, start);
    this.diagnosis.unreadable.add(text.slice(start));
    if (isProse(lead)) return null;
    const origin = this.originOf(context.threadOf(lead), raw);
    if (!this.scans.takeCutLine(origin)) this.mallocDebug.takeUnreadable(origin);
    return null;
  }

  private takeContext(message: ContextMessage, origin: Origin, followsMessage: () => boolean): void {
    this.diagnosis.take(message);
    if (message.type === 'new-section') this.copies.beginSection();
    else if (message.type === 'clue' || this.copies.isCopy(message, origin)) return;
    else if (message.type === 'lines-expired') this.mallocDebug.takeLoss(origin);
    else if (message.type === 'process-end') {
      if (message.how === 'crashed') this.take({ type: 'tombstone' }, origin);
      this.mallocDebug.takeEnd(message.pid ?? origin.pid, message, origin);
    } else if (followsMessage() && !this.scans.takeRepeat(origin)) this.mallocDebug.takeRepeat(message.count, origin);
  }

  private takeMessage(message: Message, origin: Origin, isInProse: boolean): void {
    if (message.type === 'scan-summary' || message.type === 'scan-leak' || message.type === 'scan-contents') {
      this.detailLinesLeft = DETAIL_WINDOW_LINES;
    }
    this.isInCopy = this.copies.isCopy(message, origin);
    if (this.isInCopy) return;
    const mention = this.mentions.size > 0 ? this.mentions.get(origin.threadKey) : undefined;
    if (mention) {
      this.mentions.delete(origin.threadKey);
      if (continues(mention.message, message)) this.take(mention.message, mention.origin);
      else this.diagnosis.mentions.add(mention.origin.raw);
    }
    if (isInProse) this.mentions.set(origin.threadKey, { message, origin });
    else this.take(message, origin);
  }

  private take(message: Message, origin: Origin): void {
    if (message.type === 'frame') this.takeFrame(message, origin);
    else if (message.type === 'build-id') {
      this.buildIds.set(origin.pid, message.path, message.buildId);
    } else if (isScanMessage(message)) {
      if (message.type === 'scan-process') this.diagnosis.hasMeminfo = true;
      if (message.type === 'scan-leak') this.mallocDebug.close(origin);
      this.scans.take(message, origin);
    } else if (!isContext(message)) {
      if (message.type === 'enabled') this.buildIds.forget(origin.pid);
      if (message.type === 'allocator-stats') this.statsLinesLeft = DETAIL_WINDOW_LINES;
      if (message.type === 'tombstone') this.diagnosis.hasTombstone = true;
      if (origin.tag === 'malloc_debug') this.diagnosis.hasOwnLines = true;
      this.scans.close(origin);
      this.mallocDebug.take(message, origin);
    }
    if (this.context.captures.unclaimedCount > MAX_CAPTURES) {
      throw new UserError(
        `${this.context.input.name} holds more than ${MAX_CAPTURES} runs and scans. Split it, or keep one process with \`adb logcat --pid\`.`,
      );
    }
  }

  /** A fact speaks for its thread's lines under the other tags. */
  private takeFact(fact: Fact, stated: Origin): void {
    const under = (tag: string) => this.originOf({ ...stated, tag }, stated.raw);
    switch (fact.fact) {
      case 'scan':
      case 'scan-failed':
      case 'scan-done':
      case 'reachable': {
        const origin = under('libmemunreachable');
        if (fact.id === undefined && this.copies.isCopy(fact, origin)) break;
        if (fact.fact !== 'scan') this.scans.takeFact(fact, origin);
        else this.mallocDebug.linkScan(this.scans.takeStart(fact, origin), fact.trigger === 'exit', origin);
        break;
      }
      case 'loss':
      case 'note':
      case 'repeats':
      case 'leak-list':
      case 'trace': {
        const origin = under('malloc_debug');
        if (fact.id !== undefined || !this.copies.isCopy(fact, origin)) this.mallocDebug.takeFact(fact, origin);
        break;
      }
      case 'end':
        this.scans.forget(under('libmemunreachable'));
        break;
      default:
    }
  }

  private takeFrame(line: FrameLine, origin: Origin): void {
    const frame = this.buildIds.identify(line, origin.pid);
    if (this.scans.takeFrame(frame, origin) || this.mallocDebug.takeFrame(frame, origin)) return;
    const { tag } = origin;
    const isOwn = tag === 'malloc_debug' || tag === 'libmemunreachable';
    const isCrash = frame.narrow && frame.site.buildId !== null;
    if (isOwn || (origin.tag === null && !isCrash && !this.diagnosis.hasTombstone))
      this.diagnosis.strayFrames[isOwn ? tag : 'untagged'].add(origin.raw.slice(origin.raw.indexOf('#')));
    else if (isCrash || origin.tag === 'DEBUG') this.diagnosis.hasTombstone = true;
  }
}

const CONTEXT_TYPES = new Set<string>(['new-section', 'lines-expired', 'lines-identical', 'process-end', 'clue']);
const isContext = (message: Message): message is ContextMessage => CONTEXT_TYPES.has(message.type);
