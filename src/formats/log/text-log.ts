import { NEWLINE } from '../../input/chunks.js';
import { AnchorSearch } from './anchors.js';
import { GREP_COLOR_ANCHOR, linesWithin, undecorated } from './decoration.js';
import { splitJoined } from './joined-lines.js';
import type { LineContext, LogParser } from './log-parser.js';
import { ANCHORS } from './messages.js';
import { asBrief, threadOfLead, type Thread } from './prefix.js';
import { RecentLines } from './recent-lines.js';
import { Unwrapper } from './wrapped-lines.js';

const anchors = new AnchorSearch([...ANCHORS, GREP_COLOR_ANCHOR]);

/** The lines of a leak list as logcat prints them by default. They are most of a long log's messages, and need no repair. */
const PLAIN_LINE = new RegExp(
  String.raw`^[\d :.-]{20,60}E malloc_debug: (?:` +
    String.raw` {10}#\d+ {2}pc \w+ {2}[\w/.@=~+-]+ \([\w :<>,&*()~]+\+\d+\)|Backtrace at time of allocation:|` +
    String.raw`\+\+\+ [\w/.:-]+ leaked block of size \d+ at \w+ \(leak \d+ of \d+\))$`,
);

/** Feeds a parser the lines of a text log that can matter, as they were logged. The others never become strings. */
export class TextLog implements LineContext {
  private readonly recent = new RecentLines();
  private readonly unwrapper = new Unwrapper(
    (text) => this.parser.recognize(asBrief(text.trimEnd())),
    (text) => {
      for (const piece of splitJoined(text)) {
        const line = piece.trimEnd();
        this.hand(asBrief(line), line);
      }
    },
  );
  /** Frames and the other messages give one prefix with different spacing, and they alternate. */
  private readonly lastLeads: { lead: string; thread: Thread | null }[] = [];

  constructor(private readonly parser: LogParser) {}

  /** Whether the last line is kept back, to see if the next goes on with it. */
  get isHolding(): boolean {
    return this.unwrapper.isHolding;
  }

  /** Takes whole lines. */
  read(block: Buffer): void {
    let next = 0;
    const readWanted = () => {
      while ((this.parser.wantsEveryLine || this.isHolding) && next < block.length) next = this.readLine(block, next);
    };
    readWanted();
    for (const position of anchors.positionsIn(block)) {
      if (position < next) continue;
      let start = position;
      while (start > next && block[start - 1] !== NEWLINE) start--;
      if (start > next) this.recent.add(block.subarray(next, start));
      next = this.readLine(block, start);
      readWanted();
    }
    if (next < block.length) this.recent.add(block.subarray(next));
    this.recent.release(block);
  }

  /** No more has come for a while. */
  pause(): void {
    this.unwrapper.flushIfWhole();
    this.parser.pause();
  }

  end(): void {
    this.unwrapper.flush();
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

  /** Gives the start of the next line. */
  private readLine(block: Buffer, start: number): number {
    const newline = block.indexOf(NEWLINE, start);
    const end = newline < 0 ? block.length : newline;
    const text = block.toString('utf8', start, end);
    if (PLAIN_LINE.test(text)) {
      this.unwrapper.flush();
      this.hand(text, text);
    } else for (const line of linesWithin(text)) this.unwrapper.take(undecorated(line));
    return end + 1;
  }

  private hand(text: string, raw: string): void {
    const thread = this.parser.line(text, raw, this);
    if (thread) this.recent.addMessage(thread);
    else this.recent.add(text);
  }
}
