import { NEWLINE } from '../../input/chunks.js';
import { undecorated } from './decoration.js';
import { asBrief, threadOfLine, UNKNOWN_THREAD, type Thread } from './prefix.js';

/** How many lines of other text may stand between an entry's header and a message that has no prefix of its own. */
const LOOK_BACK_LINES = 64;
const MAX_KEPT_BYTES = 1 << 14;

/** Lines that were skipped, a line that held no message, or the thread of one that did. */
type Item = Buffer | string | Thread;

/** The text just behind the reader. It is searched for prefixes only when a message needs one. */
export class RecentLines {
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
    const start = end === 0 ? 0 : lines.lastIndexOf(NEWLINE, end - 1) + 1;
    yield asBrief(undecorated(lines.toString('utf8', start, end)));
    end = start - 1;
  }
}
