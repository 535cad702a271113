import { CR, LF } from '../blocks.js';
import type { Dump } from './dump.js';
import { after, NO_MATCH, RecordBytes } from './record-bytes.js';

const BT_INFO = Buffer.from('  bt_info');

/** The fast path: records as a device spells them, and `bt_info` that tells nothing new, never become strings. */
export class ExactLines {
  private readonly record = new RecordBytes();

  /** Adds the line at `start` to the dump and gives the position of its end, or gives NO_MATCH. */
  read(dump: Dump, bytes: Buffer, start: number): number {
    let end = this.record.read(bytes, start);
    if (end !== NO_MATCH) {
      dump.records.add(this.record);
      return end;
    }
    const groups = after(BT_INFO, bytes, start);
    if (groups === NO_MATCH || (end = bytes.indexOf(LF, groups)) < 0) return NO_MATCH;
    while (bytes[end - 1] === CR) end--;
    return dump.addRepeatedBtInfo(bytes, groups, end) ? end : NO_MATCH;
  }
}
