import { ByteReader, CUT_OFF, inflate, WRONG_CHECKSUM, type Watcher } from './inflate.js';

const MAGIC = Buffer.from([0x1f, 0x8b, 8]);
const HEADER_BYTES = 10;
const TRAILER_BYTES = 8;
const [HAS_CHECKSUM, HAS_EXTRA, HAS_NAME, HAS_COMMENT] = [2, 4, 8, 16];
/** Starting on a member takes as long as unpacking this much, so that a flood of empty ones meets the limits too. */
const MEMBER_COST_BYTES = 1 << 13;
const PADDING = new Set(Buffer.from('\0\r\n \x1a'));

/** Unpacks each member in turn. The framing is read here, since zlib loses good output to any bytes that follow it. */
export async function* gunzip(packed: AsyncIterable<Buffer>, watcher: Watcher, onTrailingData: () => void) {
  const input = new ByteReader(packed);
  while (await skipUntil(input, (byte) => !PADDING.has(byte))) {
    const start = (await input.look(MAGIC.length)).subarray(0, MAGIC.length);
    if (!start.equals(MAGIC.subarray(0, start.length))) {
      onTrailingData();
      return;
    }
    watcher.onStep(HEADER_BYTES + TRAILER_BYTES, MEMBER_COST_BYTES);
    await skipHeader(input);
    const checksum = yield* inflate(input, watcher);
    if (checksum === null) return;
    const trailer = await input.look(TRAILER_BYTES);
    if (trailer.length < TRAILER_BYTES) watcher.onDamage(CUT_OFF);
    else if (trailer.readUInt32LE(0) !== checksum) watcher.onDamage(WRONG_CHECKSUM);
    input.skip(TRAILER_BYTES);
  }
}

/** A header that is cut off leaves no data, which the next step reports. */
async function skipHeader(input: ByteReader): Promise<void> {
  const take = async (count: number) => {
    const bytes = await input.look(count);
    input.skip(count);
    return bytes;
  };
  const flags = (await take(HEADER_BYTES))[3] ?? 0;
  if (flags & HAS_EXTRA) {
    const [low = 0, high = 0] = await take(2);
    await take(low + 256 * high);
  }
  for (const text of [HAS_NAME, HAS_COMMENT]) {
    if (flags & text && (await skipUntil(input, (byte) => byte === 0))) input.skip(1);
  }
  if (flags & HAS_CHECKSUM) await take(2);
}

/** False if the stream ends first. */
async function skipUntil(input: ByteReader, isWanted: (byte: number) => boolean): Promise<boolean> {
  for (let bytes = await input.look(); bytes.length > 0; bytes = await input.look()) {
    const at = bytes.findIndex(isWanted);
    input.skip(at < 0 ? bytes.length : at);
    if (at >= 0) return true;
  }
  return false;
}
