import { NEWLINE } from '../../input/lines.js';
import { AnchorSearch } from './anchors.js';
import { ANCHORS, type LogParser } from './log-parser.js';
import { threadOfLead, threadOfLine, undecorated, UNKNOWN_THREAD, type Thread } from './prefix.js';

/** How many lines of other text may stand between an entry's header and a message that has no prefix of its own. */
const LOOK_BACK_LINES = 64;

/** Feeds a parser the lines of a text log that can matter. The others never become strings. */
export class TextLog {
  private readonly anchors = new AnchorSearch(ANCHORS);
  /** Of the latest prefix before `settled`. */
  private thread = UNKNOWN_THREAD;
  private block: Buffer = Buffer.alloc(0);
  private settled = 0;
  private lineStart = 0;
  private lastLead = '';
  private lastLeadThread: Thread | null = null;

  constructor(private readonly parser: LogParser) {}

  /** Takes whole lines. */
  read(block: Buffer): void {
    this.block = block;
    this.settled = 0;
    let next = 0;
    const readWanted = () => {
      while (this.parser.wantsEveryLine && next < block.length) next = this.readLine(next);
    };
    readWanted();
    for (const position of this.anchors.positionsIn(block)) {
      if (position < next) continue;
      let start = position;
      while (start > next && block[start - 1] !== NEWLINE) start--;
      next = this.readLine(start);
      readWanted();
    }
    this.lookBack(block.length);
  }

  /** Gives the start of the next line. */
  private readLine(start: number): number {
    const { block } = this;
    const newline = block.indexOf(NEWLINE, start);
    const end = newline < 0 ? block.length : newline;
    const line = block.toString('utf8', start, end).trimEnd();
    this.lineStart = start;
    // `-v long -v printable` writes the line ends inside an entry as \n.
    const parts = line.includes('\\n') || line.includes('\r') ? line.split(/\\n|\r/) : [line];
    for (const [index, part] of parts.entries()) {
      const text = undecorated(part);
      if (this.parser.line(text, part, this.threadOf)) this.settled = end;
      else if (index < parts.length - 1) {
        this.lookBack(start);
        this.thread = threadOfLine(text) ?? this.thread;
      }
    }
    return end + 1;
  }

  private readonly threadOf = (lead: string): Thread => {
    if (lead !== this.lastLead) {
      this.lastLead = lead;
      this.lastLeadThread = threadOfLead(lead);
    }
    if (this.lastLeadThread) this.thread = this.lastLeadThread;
    else this.lookBack(this.lineStart);
    return this.thread;
  };

  /** Finds the latest prefix among the skipped lines before `before`. */
  private lookBack(before: number): void {
    const { block, settled } = this;
    this.settled = Math.max(settled, before);
    for (let end = before - 1, lines = 0; end > settled && lines < LOOK_BACK_LINES; lines++) {
      const start = block.lastIndexOf(NEWLINE, end - 1) + 1;
      const thread = threadOfLine(undecorated(block.toString('utf8', start, end)));
      if (thread) {
        this.thread = thread;
        return;
      }
      end = start - 1;
    }
  }
}
