// A bug report holds the log twice, and so does a file to which `adb logcat -d` was appended twice.
import { BoundedMap } from './bounded-map.js';
import type { Origin } from './draft.js';
import { isHeadline, type Message } from './messages.js';
import { hashOfText } from './text-hash.js';

/** Several times what logd's largest buffer holds. */
const MAX_REMEMBERED = 1_000_000;

/** A thread's messages. A pass is one copy of the log: it ends with its section, or when time runs backwards. */
interface History {
  section: number;
  time: number;
  /** The hashes that are new in this pass. */
  fresh: number[];
  /** By hash: how often earlier passes held it, and how many of those this pass has matched. */
  earlier?: Map<number, { count: number; matched: number; pass: number }>;
  pass: number;
  /** The lines under a new headline are new, however like an earlier report's. */
  isInNewFinding: boolean;
}

function hashOf(message: Message): number {
  if (message.type === 'frame') return message.hash;
  // These two are the bulk of a long log, and have a quicker way.
  if (message.type === 'leak') return hashOfText(message.address) + (message.index ?? 0);
  return hashOfText(message.type === 'heading' ? message.role : JSON.stringify(message));
}

/** Knows a message that an earlier copy of the log held. Within a copy, equal lines are real repeats. */
export class SecondCopies {
  count = 0;
  private section = 0;
  private remembered = 0;
  private readonly histories = new BoundedMap<string, History>();

  beginSection(): void {
    this.section++;
  }

  isCopy(message: Message, { threadKey, pid, time }: Origin): boolean {
    if (time === null || pid === null) return false;
    const history = this.historyAt(threadKey, time);
    const hash = hashOf(message) + time;
    const known = history.earlier?.get(hash);
    if (known && known.pass !== history.pass) Object.assign(known, { pass: history.pass, matched: 0 });
    const isKnown = known !== undefined && known.matched++ < known.count;
    if (isHeadline(message)) history.isInNewFinding = !isKnown;
    if (isKnown && !history.isInNewFinding) {
      this.count++;
      return true;
    }
    if (this.remembered++ < MAX_REMEMBERED) history.fresh.push(hash);
    return false;
  }

  private historyAt(threadKey: string, time: number): History {
    const { section } = this;
    let history = this.histories.get(threadKey);
    if (!history)
      this.histories.set(threadKey, (history = { section, time, fresh: [], pass: 0, isInNewFinding: false }));
    if (history.section !== section || time < history.time) {
      const earlier = (history.earlier ??= new Map<number, { count: number; matched: number; pass: number }>());
      for (const hash of history.fresh.splice(0)) {
        earlier.set(hash, { count: (earlier.get(hash)?.count ?? 0) + 1, matched: 0, pass: history.pass });
      }
      history.pass++;
      history.section = section;
      history.isInNewFinding = false;
    }
    history.time = time;
    return history;
  }
}
