// A trace is a row of packets, each after the byte 0a and its length.
import { VarintReader } from '../../base/varint.js';

const PACKET_TAG = 0x0a;
const [VARINT, FIXED_64, LENGTH_DELIMITED, FIXED_32] = [0, 1, 2, 5];
const MAX_VARINT_BYTES = 10;

/** It can end beyond the bytes at hand. */
interface Field {
  tag: number;
  /** Where its contents are. */
  start: number;
  end: number;
}

/** `cut`: the bytes end within its tag or its length. Null where no field can begin. */
function fieldAt(bytes: Uint8Array, at: number): Field | 'cut' | null {
  const reader = new VarintReader(bytes.subarray(at, at + 2 * MAX_VARINT_BYTES));
  const tag = reader.number();
  const type = tag % 8;
  const value = type === VARINT || type === LENGTH_DELIMITED ? reader.number() : 0;
  const start = at + reader.at;
  if (start > bytes.length) return 'cut';
  const length = { [VARINT]: 0, [FIXED_64]: 8, [LENGTH_DELIMITED]: value, [FIXED_32]: 4 }[type];
  return tag < 8 || length === undefined ? null : { tag, start, end: start + length };
}

/** The fields up to the end of the bytes. The last is null if something else follows them. */
function* fieldsOf(bytes: Uint8Array): Generator<Field | null> {
  for (let at = 0; at < bytes.length;) {
    const field = fieldAt(bytes, at);
    if (field === 'cut') return;
    yield field;
    at = field?.end ?? Infinity;
  }
}

const tagOf = (number: number, type: number) => 8 * number + type;
const DEFLATED_TAG = tagOf(50, LENGTH_DELIMITED);

/** What the tracing service puts into each packet, and the packets that stand without it. */
const TELLING_TAGS = [
  ...[3, 8, 10].map((number) => tagOf(number, VARINT)),
  ...[2, 6, 12, 33, 37, 50, 61, 64, 133].map((number) => tagOf(number, LENGTH_DELIMITED)),
];
const TRIED_PACKETS = 3;

const isNoText = (byte: number) => byte > 0 && byte <= 0x1a && (byte <= 0x08 || byte >= 0x0e);

/** Text that begins with an empty line can parse as a packet by chance, but lacks its control characters. */
export function beginsLikeTrace(start: Uint8Array): boolean {
  let [packets, end, isTelling] = [0, 0, false];
  for (const packet of fieldsOf(start)) {
    if (packet?.tag !== PACKET_TAG) return false;
    for (const field of fieldsOf(start.subarray(packet.start, packet.end))) {
      if (!field || packet.start + field.end > packet.end) return false;
      isTelling ||= TELLING_TAGS.includes(field.tag);
    }
    end = packet.end;
    if (++packets >= TRIED_PACKETS && isTelling) break;
  }
  return isTelling && start.subarray(0, end).some(isNoText);
}

/** What a packet that is cut off holds of its compressed packets. */
export function deflatedStartOf(packet: Uint8Array): Uint8Array | undefined {
  for (const field of fieldsOf(packet)) if (field?.tag === DEFLATED_TAG) return packet.subarray(field.start, field.end);
  return undefined;
}

/** Cuts bytes that are split anywhere into packets. */
export class Framer {
  /** Where the next packet begins, counted from the first byte. */
  offset = 0;
  /** Set where something else stands in place of a packet. Nothing after that can be found. */
  problem: 'damaged' | 'too-long' | null = null;
  private held: Buffer[] = [];
  private heldBytes = 0;
  private wantedBytes = 0;

  constructor(private readonly maxPacketBytes: number) {}

  *packetsIn(chunk: Buffer): Generator<Buffer> {
    this.held.push(chunk);
    this.heldBytes += chunk.length;
    if (this.heldBytes < this.wantedBytes) return;
    const bytes = this.held.length === 1 ? chunk : Buffer.concat(this.held);
    let at = 0;
    for (this.wantedBytes = 0; at < bytes.length;) {
      const packet = bytes[at] === PACKET_TAG ? fieldAt(bytes, at) : null;
      if (packet === 'cut') break;
      if (!packet || packet.end - packet.start > this.maxPacketBytes) {
        this.problem = packet ? 'too-long' : 'damaged';
        return;
      }
      if (packet.end > bytes.length) {
        this.wantedBytes = packet.end - at;
        break;
      }
      yield bytes.subarray(packet.start, packet.end);
      this.offset += packet.end - at;
      at = packet.end;
    }
    this.heldBytes = bytes.length - at;
    this.held = this.heldBytes > 0 ? [bytes.subarray(at)] : [];
  }

  /** At the end: the start of a packet that is cut off, if there is one. */
  rest(): Buffer | null {
    if (this.problem || this.heldBytes === 0) return null;
    const bytes = Buffer.concat(this.held);
    const packet = fieldAt(bytes, 0);
    return bytes.subarray(packet === 'cut' ? bytes.length : packet!.start);
  }
}
