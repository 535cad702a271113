// Turns the bytes of a log into clean lines, and knows who logged each.
import split from 'split2';
import type { AnchorSearch } from './anchors.js';
import { linesWithin, undecorated } from './clean.js';
import { LF, MAX_WHOLE_LINE_BYTES } from './pieces.js';
import { asBrief, threadOfLead, threadOfLine, UNKNOWN_THREAD, type Thread } from './prefix.js';
import { splitJoined, Unwrapper, type MessageShape } from './repair.js';

export interface LogListener {
  /** True while a line without an anchor could matter. */
  readonly wantsEveryLine: boolean;
  /** It sees each line first, and no other listener sees one that it takes. */
  readonly ownsItsLines?: boolean;
  /** Takes a clean line with its prefix; `raw` is for digests. Gives its thread if it held one of its messages. */
  line(text: string, raw: string, context: LineContext): Thread | null;
  /** The message in a line, without acting on it. It lets wrapped lines be joined. */
  recognize?(text: string): MessageShape | undefined;
  /** A live pipe has gone quiet, so what is open should be shown as it stands. */
  pause?(): void;
}

/** What only the lines around it tell of a line. */
export interface LineContext {
  /** Who logged it, given the text before its message. */
  threadOf(lead: string): Thread;
  /** Whether that thread's last entry was a message, and not the program's own text. */
  followsMessage(thread: Thread): boolean;
}

/** A device writes a finding in a few milliseconds. */
const QUIET_MS = 300;
/** A line that is kept holds all the text that was split with it in memory. */
const MAX_BATCH_BYTES = 4096;

/** The lines of a leak list as logcat prints them by default. They are most of a long log's messages, and need no repair. */
const PLAIN_LINE = new RegExp(
  String.raw`^[\d :.-]{20,60}E malloc_debug: (?:` +
    String.raw` {10}#\d+ {2}pc \w+ {2}[\w/.@=~+-]+ \([\w :<>,&*()~]+\+\d+\)|Backtrace at time of allocation:|` +
    String.raw`\+\+\+ [\w/.:-]+ leaked block of size \d+ at \w+ \(leak \d+ of \d+\))$`,
);

/** A repair would spoil the escapes in its JSON. */
const FACT_LINE = /^[\d :.-]{20,60}I mdtool {2}: \{.*\}\r?$/s;

const afterLine = (bytes: Buffer, at: number) => bytes.indexOf(LF, at) + 1 || bytes.length;

/** Gives listeners the lines of a log that can matter, as they were logged. The others never become strings. */
export class LogLines implements LineContext {
  /** Whether it has been given more than white space. */
  hasText = false;
  private readonly recent = new RecentLines();
  private readonly unwrapper = new Unwrapper(
    (text) => this.recognize(asBrief(text.trimEnd())),
    (text) => {
      for (const piece of splitJoined(text)) {
        const line = piece.trimEnd();
        this.hand(asBrief(line), line);
      }
    },
  );
  /** Its mapper passes nothing on, so each write is done when it returns. */
  private readonly splitter = split('\n', this.readLine.bind(this), { maxLength: 2 * MAX_WHOLE_LINE_BYTES });
  /** Frames and the other messages give one prefix with different spacing, and they alternate. */
  private readonly lastLeads: { lead: string; thread: Thread | null }[] = [];
  private readonly quiet: NodeJS.Timeout | undefined;

  constructor(
    private readonly listeners: LogListener[],
    private readonly anchors: AnchorSearch,
    private readonly counter: { readonly messages: number },
    isLive: boolean,
  ) {
    listeners.sort((a, b) => Number(b.ownsItsLines ?? false) - Number(a.ownsItsLines ?? false));
    // `splitLines` throws the error.
    this.splitter.on('error', () => undefined);
    if (isLive) this.quiet = setTimeout(this.pause.bind(this), QUIET_MS);
  }

  /** Takes whole lines. */
  read(bytes: Buffer): void {
    const { messages } = this.counter;
    this.hasText ||= bytes.some((byte) => byte > 0x20);
    // The lines from `from` up to `to` have anchors, and wait to be split.
    let from = this.readWanted(bytes, 0);
    let to = from;
    for (const position of this.anchors.positionsIn(bytes)) {
      if (position < to) continue;
      let start = position;
      while (start > to && bytes[start - 1] !== LF) start--;
      if (start > to || to - from > MAX_BATCH_BYTES) {
        this.splitLines(bytes, from, to);
        from = to = this.readWanted(bytes, to);
        if (position < to) continue;
        if (start > to) this.recent.add(bytes.subarray(to, start));
        from = start;
      }
      to = afterLine(bytes, position);
    }
    this.splitLines(bytes, from, to);
    to = this.readWanted(bytes, to);
    if (to < bytes.length) this.recent.add(bytes.subarray(to));
    this.recent.release(bytes);
    // A device's log is never quiet, so only the lines that matter put the wait off.
    if (this.counter.messages > messages || this.unwrapper.isHolding) this.quiet?.refresh();
  }

  /** The next line is not the log's, and so cannot continue the one before. */
  interrupt(): void {
    this.unwrapper.flush();
  }

  close(): void {
    clearTimeout(this.quiet);
  }

  threadOf(lead: string): Thread {
    const { lastLeads } = this;
    let known = lastLeads.find((last) => last.lead === lead);
    if (!known && lastLeads.unshift((known = { lead, thread: threadOfLead(lead) })) > 2) lastLeads.pop();
    return known.thread ?? this.recent.latestThread();
  }

  followsMessage(thread: Thread): boolean {
    return this.recent.endsWithMessage(thread);
  }

  recognize(text: string): MessageShape | undefined {
    let message;
    for (const listener of this.listeners) message ??= listener.recognize?.(text);
    return message;
  }

  private pause(): void {
    this.unwrapper.flushIfWhole();
    for (const listener of this.listeners) listener.pause?.();
  }

  /** Reads lines for as long as each is wanted, anchor or not, and gives the position after them. */
  private readWanted(bytes: Buffer, from: number): number {
    let at = from;
    while (at < bytes.length && (this.unwrapper.isHolding || this.listeners.some((each) => each.wantsEveryLine))) {
      this.splitLines(bytes, at, (at = afterLine(bytes, at)));
    }
    return at;
  }

  private splitLines(bytes: Buffer, from: number, to: number): void {
    if (from === to) return;
    this.splitter.write(bytes.subarray(from, to));
    if (bytes[to - 1] !== LF) this.splitter.write('\n');
    if (this.splitter.errored) throw this.splitter.errored;
  }

  private readLine(text: string): void {
    if (PLAIN_LINE.test(text) || FACT_LINE.test(text)) {
      const line = text.trimEnd();
      this.unwrapper.flush();
      this.hand(line, line);
    } else for (const line of linesWithin(text)) this.unwrapper.take(undecorated(line));
  }

  private hand(text: string, raw: string): void {
    let thread: Thread | null = null;
    for (const listener of this.listeners) {
      thread = listener.line(text, raw, this) ?? thread;
      if (thread && listener.ownsItsLines) break;
    }
    if (thread) this.recent.addMessage(thread);
    else this.recent.add(text);
  }
}

/** How many lines of other text may stand between an entry's header and a message that has no prefix of its own. */
const LOOK_BACK_LINES = 64;
const MAX_KEPT_BYTES = 1 << 14;

/** Lines that were skipped, a line that held no message, or the thread of one that did. */
type Item = Buffer | string | Thread;

/** The text just behind the reader. It is searched for prefixes only when a message needs one. */
class RecentLines {
  private items: Item[] = [];
  private lastMessageThread = UNKNOWN_THREAD;

  add(text: Buffer | string): void {
    this.items.push(text);
    if (this.items.length > 4 * LOOK_BACK_LINES) this.trim();
  }

  addMessage(thread: Thread): void {
    this.lastMessageThread = thread;
    if (this.items.at(-1) !== thread && this.items.push(thread) > 4 * LOOK_BACK_LINES) this.trim();
  }

  /** Copies what it still needs of a chunk, which may then be used again. */
  release(chunk: Buffer): void {
    this.trim();
    const copyOf = (lines: Buffer) => Buffer.from(lines.subarray(-MAX_KEPT_BYTES));
    this.items = this.items.map((item) =>
      Buffer.isBuffer(item) && item.buffer === chunk.buffer ? copyOf(item) : item,
    );
  }

  private trim(): void {
    const { items } = this;
    let from = items.length;
    for (let bytes = 0; from > Math.max(0, items.length - LOOK_BACK_LINES) && bytes < MAX_KEPT_BYTES;) {
      const item = items[--from]!;
      if (typeof item === 'string' || Buffer.isBuffer(item)) bytes += item.length;
    }
    this.items = items.slice(from);
  }

  /** Who logged a line that has no prefix. */
  latestThread(): Thread {
    for (const { thread } of this.backwards()) if (thread) return thread;
    return this.lastMessageThread;
  }

  /** Whether the last entry of this thread, chatty's own aside, was a message. */
  endsWithMessage({ pid, tid }: Thread): boolean {
    for (const { thread, isMessage } of this.backwards()) {
      if (thread ? thread.pid === pid && thread.tid === tid && thread.tag !== 'chatty' : pid === null) return isMessage;
    }
    return false;
  }

  private *backwards(): Generator<{ thread: Thread | null; isMessage: boolean }> {
    let left = LOOK_BACK_LINES;
    for (let index = this.items.length - 1; index >= 0 && left > 0; index--) {
      const item = this.items[index]!;
      if (typeof item !== 'string' && !Buffer.isBuffer(item)) {
        left--;
        yield { thread: item, isMessage: true };
        continue;
      }
      for (const line of typeof item === 'string' ? [item] : linesFromEnd(item)) {
        if (left-- === 0) return;
        if (line.trim() !== '') yield { thread: threadOfLine(line), isMessage: false };
      }
    }
  }
}

function* linesFromEnd(lines: Buffer): Generator<string> {
  for (let end = lines.length - 1; end >= 0;) {
    const start = end === 0 ? 0 : lines.lastIndexOf(LF, end - 1) + 1;
    yield asBrief(undecorated(lines.toString('utf8', start, end)));
    end = start - 1;
  }
}
