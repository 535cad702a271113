// A bug report holds the log twice, and so does a file to which `adb logcat -d` was appended twice.
import { doubled } from '../../base/collections.js';
import type { Fact } from '../../model/fact.js';
import type { Origin } from '../captures.js';
import { hashOfText } from '../lines/frames.js';
import { isHeadline, type Message } from './messages.js';
import { BoundedMap } from './processes.js';

/** Several times what logd's largest buffer holds. */
const MAX_REMEMBERED = 1_000_000;

/** A plain array would grow inside the collector's young space, and slow the whole read. */
class HashList {
  private hashes = new Float64Array(4);
  private length = 0;

  push(hash: number): void {
    if (this.length === this.hashes.length) this.hashes = doubled(this.hashes);
    this.hashes[this.length++] = hash;
  }

  /** Empties the list. The result is good until the next push. */
  drain(): Float64Array {
    const hashes = this.hashes.subarray(0, this.length);
    this.length = 0;
    return hashes;
  }
}

/** A thread's messages. A pass is one copy of the log: it ends with its section, or when time runs backwards. */
interface History {
  section: number;
  time: number;
  /** The hashes that are new in this pass. */
  fresh: HashList;
  /** By hash: how often earlier passes held it, and how many of those this pass has matched. */
  earlier?: Map<number, { count: number; matched: number; pass: number }>;
  pass: number;
  /** The lines under a new headline are new, however like an earlier finding's. */
  isInNewFinding: boolean;
}

function hashOf(message: Message | Fact): number {
  if ('fact' in message) return hashOfText(JSON.stringify(message));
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

  isCopy(message: Message | Fact, { threadKey, pid, time }: Origin): boolean {
    if (time === null || pid === null) return false;
    const history = this.historyAt(threadKey, time);
    const hash = hashOf(message) + time;
    const known = history.earlier?.get(hash);
    if (known && known.pass !== history.pass) Object.assign(known, { pass: history.pass, matched: 0 });
    const isKnown = known !== undefined && known.matched++ < known.count;
    if ('type' in message && isHeadline(message)) history.isInNewFinding = !isKnown;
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
      this.histories.set(
        threadKey,
        (history = { section, time, fresh: new HashList(), pass: 0, isInNewFinding: false }),
      );
    if (history.section !== section || time < history.time) {
      const earlier = (history.earlier ??= new Map<number, { count: number; matched: number; pass: number }>());
      for (const hash of history.fresh.drain()) {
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
