import { afterLineEnd, CR, LF } from '../blocks.js';
import type { Dump } from './dump.js';
import { after, NO_MATCH, RecordBytes } from './record-bytes.js';

const BT_INFO = Buffer.from('  bt_info');
const Z = 'z'.charCodeAt(0);

/** Whether a line begins as a device's lines do, and so is not the rest of a wrapped one. */
export function startsExactly(bytes: Buffer, at: number): boolean {
  const first = bytes[at];
  return first === Z || first === LF || first === CR || after(BT_INFO, bytes, at) !== NO_MATCH;
}

/** The fast path: records as a device spells them, and `bt_info` that tells nothing new, never become strings. */
export class ExactLines {
  private readonly record = new RecordBytes();

  /** Adds the line at `start` to the dump and gives the position of its end, or gives NO_MATCH. */
  read(dump: Dump, bytes: Buffer, start: number): number {
    let end = this.record.read(bytes, start);
    if (end !== NO_MATCH) {
      if (!startsExactly(bytes, afterLineEnd(bytes, end))) return NO_MATCH;
      dump.records.add(this.record);
      return end;
    }
    const groups = after(BT_INFO, bytes, start);
    if (groups === NO_MATCH || (end = bytes.indexOf(LF, groups)) < 0) return NO_MATCH;
    while (bytes[end - 1] === CR) end--;
    return dump.addRepeatedBtInfo(bytes, groups, end) ? end : NO_MATCH;
  }
}
