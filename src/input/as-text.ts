import { lossOf } from '../model/loss.js';
import { NEWLINE, peek } from './chunks.js';
import { TextDecoding } from './encoding/decode.js';
import { findWideStart } from './encoding/wide-text.js';
import { sizeText } from './limits.js';
import { binaryProblem, KIND_BYTES, ownReportProblem } from './not-captures.js';
import { refusing, type Packed, type TextInput } from './text-input.js';

const HEAD_BYTES = 1 << 16;
const INTERRUPTED = lossOf('interrupted');
const NOTHING_UNPACKS = 'is cut off or corrupt, and none of it unpacks. Copy it again.';
const ZEROS = Buffer.alloc(1 << 20);
/** Enough of a long run of zeros to be seen as padding, whatever the encoding. */
const KEPT_ZEROS = 1 << 12;

/** Bytes that are in no container, decoded. Gives nothing if they are refused. */
export async function* asText(packed: Packed): AsyncGenerator<TextInput> {
  const { name, path, isLive, damage, context } = packed;
  const decoding = new TextDecoding(context.encoding);
  const raw = { start: Buffer.alloc(0) };
  const undecoded = await peek(withShortPadding(packed, raw), isLive ? 0 : HEAD_BYTES);
  const asBytes = undecoded.start.toString('latin1');
  // Binary data is slow to decode, and a bug report has much of it. Only wide text must be decoded to be judged.
  const isBinary = binaryProblem(raw.start, asBytes, 0) !== null && !findWideStart(asBytes, true);
  const decoded = isBinary ? undecoded.chunks : decoding.decode(undecoded.chunks);
  const { start, chunks } = await peek(decoded, HEAD_BYTES, isLive ? holdsWholeLine : undefined);
  const head = isBinary ? asBytes : new TextDecoder().decode(start, { stream: true });

  const unusable = binaryProblem(raw.start, head, decoding.cleaner.zeroRuns) ?? ownReportProblem(head);
  const isDamaged = () => damage.loss !== null && !context.signal?.aborted;
  const isLost = isDamaged() && (head === '' || damage.cause !== undefined);
  const problem = isLost ? (damage.cause ?? NOTHING_UNPACKS) : unusable;
  if (problem !== null) {
    packed.refuse(problem);
    return;
  }

  const { lineBytes } = context.budget.limits;
  // JSON needs no line ends, and is not read by lines.
  const maxLineBytes = /^\s*\{\s*"/.test(head) ? Infinity : lineBytes;
  let openLineBytes = 0;
  async function* checked() {
    for await (const chunk of chunks) {
      const end = chunk.lastIndexOf(NEWLINE) + 1;
      openLineBytes = chunk.length - end + (end > 0 ? 0 : openLineBytes);
      if (openLineBytes > maxLineBytes) {
        refusing(name)(
          `has a line of more than ${sizeText(lineBytes)}, which no log, dump or trace has. Check the file.`,
        );
      }
      yield chunk;
    }
    if (isDamaged() && damage.cause !== undefined) refusing(name)(damage.cause);
    for (const doubt of decoding.doubts) context.note(name, doubt);
  }
  yield {
    name,
    path,
    isLive,
    head,
    chunks: checked(),
    allowReuse() {
      if (packed.file) packed.file.reusesChunks = true;
    },
    get damage() {
      return context.signal?.aborted && (openLineBytes > 0 || damage.loss !== null) ? INTERRUPTED : damage.loss;
    },
  };
}

function holdsWholeLine(start: Buffer): boolean {
  const firstWord = start.toString('latin1').search(/\w/);
  return firstWord >= 0 && start.includes('\n', firstWord);
}

/** Passes over chunks of zeros quickly, and keeps the first bytes in `raw`. */
async function* withShortPadding({ name, chunks, context }: Packed, raw: { start: Buffer }) {
  const { paddingBytes } = context.budget.limits;
  let zeros = 0;
  for await (const chunk of chunks) {
    if (raw.start.length < KIND_BYTES) raw.start = Buffer.concat([raw.start, chunk.subarray(0, KIND_BYTES)]);
    const isZeros = chunk[0] === 0 && chunk.equals(ZEROS.subarray(0, chunk.length));
    // The remainder keeps the units of wide text aligned.
    yield isZeros && zeros >= KEPT_ZEROS ? chunk.subarray(0, chunk.length % 4) : chunk;
    zeros = isZeros ? zeros + chunk.length : 0;
    if (zeros > paddingBytes) {
      refusing(name)(
        `has more than ${sizeText(paddingBytes)} of zero bytes in a row. Remove them with \`tr -d '\\0'\`.`,
      );
    }
  }
}
