// What is read straight from bytes: a dump's anchors, and its lines as a device spells them.
import { after, code, hasText, isDigit, skipSpaces, type RecordAnchor } from '../lines/anchors.js';
import { afterLineEnd, CR, LF, NO_MATCH } from '../lines/pieces.js';
import type { Dump, DumpRecord } from './dump.js';

const SPACE = 0x20;
const ZERO = 0x30;
/** The most frames that malloc debug keeps. A longer stack takes the slow path. */
const MAX_DEPTH = 256;

const [Z, SZ, NUM, BT] = ['z ', '  sz ', '  num ', '  bt'].map((text) => Buffer.from(text)) as [
  Buffer,
  Buffer,
  Buffer,
  Buffer,
];
const HEX_VALUES = Int8Array.from({ length: 256 }, (_, byte) => '0123456789abcdef'.indexOf(String.fromCharCode(byte)));

/** Reads a record exactly as a device spells it, and makes no string. Any other line is left to `parseRecord`. */
class RecordBytes implements DumpRecord {
  zygote = false;
  size = 0;
  num = 0;
  readonly pcHalves = new Int32Array(2 * MAX_DEPTH);
  depth = 0;
  readonly isCut = false;
  private number = 0;

  /** Gives the position of the line's end, which `bytes` must hold, or NO_MATCH. */
  read(bytes: Uint8Array, start: number): number {
    let at = after(Z, bytes, start);
    if (at === NO_MATCH) return NO_MATCH;
    const flag = bytes[at]! - ZERO;
    if (flag !== 0 && flag !== 1) return NO_MATCH;
    this.zygote = flag === 0;
    if ((at = this.readField(SZ, bytes, at + 1)) === NO_MATCH) return NO_MATCH;
    this.size = this.number;
    if ((at = this.readField(NUM, bytes, at)) === NO_MATCH) return NO_MATCH;
    this.num = this.number;
    if (this.size * this.num > Number.MAX_SAFE_INTEGER || (at = after(BT, bytes, at)) === NO_MATCH) return NO_MATCH;
    return this.readStack(bytes, at);
  }

  private readField(label: Uint8Array, bytes: Uint8Array, start: number): number {
    let at = after(label, bytes, start);
    if (at === NO_MATCH) return NO_MATCH;
    while (bytes[at] === SPACE) at++;
    const first = at;
    let value = 0;
    for (let digit; (digit = bytes[at]! - ZERO) >= 0 && digit <= 9; at++) value = 10 * value + digit;
    this.number = value;
    return at === first || at - first > 15 ? NO_MATCH : at;
  }

  private readStack(bytes: Uint8Array, at: number): number {
    const { pcHalves } = this;
    const hexValues = HEX_VALUES;
    let depth = 0;
    let byte = bytes[at]!;
    while (byte === SPACE && depth < MAX_DEPTH) {
      const first = ++at;
      let high = 0;
      let low = 0;
      for (let digit; (digit = hexValues[(byte = bytes[at]!)]!) >= 0; at++) {
        high = (high << 4) | (low >>> 28);
        low = (low << 4) | digit;
      }
      if (at === first || at - first > 16) return NO_MATCH;
      pcHalves[2 * depth] = high;
      pcHalves[2 * depth + 1] = low;
      depth++;
    }
    this.depth = depth;
    return byte === LF || byte === CR ? at : NO_MATCH;
  }
}

const BT_INFO = Buffer.from('  bt_info');

/** Whether a line begins as a device's lines do, and so is not the rest of a wrapped one. */
export function startsExactly(bytes: Buffer, at: number): boolean {
  const first = bytes[at];
  return first === Z[0] || first === LF || first === CR || after(BT_INFO, bytes, at) !== NO_MATCH;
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

function isInDumpLabel(bytes: Buffer, at: number): boolean {
  if (bytes[at + 1] !== code('e')) return isDigit(bytes[skipSpaces(bytes, at + 2, 1)]) && !isDigit(bytes[at + 1]);
  if (bytes[at + 2] === code(':')) return hasText(bytes, at - 6, 'ace');
  let end = skipSpaces(bytes, at + 2, 1) + 1;
  while (isDigit(bytes[end])) end++;
  return bytes[end] === code(',');
}

const followsBytes = (bytes: Buffer, at: number) => hasText(bytes, skipSpaces(bytes, at - 1, -1) - 4, 'bytes');

// z 0  sz …      size 32, dup …      Backtrace size:      96 bytes ( 32 bytes * 3 …
// Native heap dump not available. To enable, run these commands (requires root):
export const DUMP_ANCHORS: RecordAnchor[] = [
  [code('z'), isInDumpLabel],
  [code('*'), followsBytes],
  [Buffer.from('(req'), (bytes, at) => hasText(bytes, at, '(requires root)')],
];
