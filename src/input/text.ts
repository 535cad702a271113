// Reads an input or a whole file as text.
import { createReadStream } from 'node:fs';
import { UserError } from '../base/user-error.js';
import { NEWLINE, peek, START_BYTES } from './chunks.js';
import { Decoding, UNMARKED, WIDE_LINE } from './decode.js';
import { systemProblem } from './files.js';
import { refusing, type ByteInput, type Input, type Problem } from './input.js';
import { sizeText } from './limits.js';
import { binaryProblem, knownKindProblem, ownReportProblem } from './not-captures.js';

/** Its chunks are clean UTF-8 with LF line ends. */
export interface TextInput extends Input {
  /** The start of the text, for recognizing its format: up to 64 KiB, or what a live pipe has given so far. */
  head: string;
  /** What has not decoded so far. */
  decoding?: Decoding | undefined;
}

const ZEROS = Buffer.alloc(1 << 20);
/** Enough of a long run of zeros to be seen as padding, whatever the encoding. */
const KEPT_ZEROS = 1 << 12;

/** Null if the input is refused. */
export async function asText(input: ByteInput): Promise<TextInput | null> {
  const { name, path, isLive, start, allowReuse } = input;
  const refuse = (problem: Problem) => {
    input.refuse(problem);
    return null;
  };
  const decoding = new Decoding(start, input.context.encoding);
  const { sample } = decoding;
  // Binary data is slow to clean, and a bug report has much of it.
  const notText = knownKindProblem(start) ?? (WIDE_LINE.test(sample) ? UNMARKED : binaryProblem(start, sample));
  if (notText !== null) return refuse(notText);

  // A live pipe has had its time to give a fuller start.
  const text = await peek(decoding.read(withShortPadding(input)), START_BYTES, isLive ? holdsWholeLine : undefined, 0);
  const head = new TextDecoder().decode(text.start, { stream: true });
  const unusable = binaryProblem(start, head) ?? ownReportProblem(head);
  if (unusable !== null) return refuse(unusable);

  async function* chunks() {
    yield* withLineLimit(input, text.chunks, head);
    for (const remark of decoding.remarks) input.context.note(name, remark);
  }
  return { name, path, isLive, allowReuse, head, decoding, chunks: chunks() };
}

function holdsWholeLine(start: Buffer): boolean {
  const firstWord = start.toString('latin1').search(/\w/);
  return firstWord >= 0 && start.includes('\n', firstWord);
}

/** Passes over chunks of zeros quickly. */
async function* withShortPadding({ name, chunks, context }: ByteInput) {
  const { paddingBytes } = context.budget.limits;
  let zeros = 0;
  for await (const chunk of chunks) {
    const isZeros = chunk[0] === 0 && chunk.equals(ZEROS.subarray(0, chunk.length));
    // The remainder keeps the units of UTF-16 and UTF-32 aligned.
    yield isZeros && zeros >= KEPT_ZEROS ? chunk.subarray(0, chunk.length % 4) : chunk;
    zeros = isZeros ? zeros + chunk.length : 0;
    if (zeros > paddingBytes) {
      refusing(name)(
        `has more than ${sizeText(paddingBytes)} of zero bytes in a row. Remove them with \`tr -d '\\0'\`.`,
      );
    }
  }
}

async function* withLineLimit(input: ByteInput, chunks: AsyncIterable<Buffer>, head: string) {
  const { lineBytes } = input.context.budget.limits;
  // JSON needs no line ends, and is not read by lines.
  const maxLineBytes = /^\s*\{\s*"/.test(head) ? Infinity : lineBytes;
  let openLineBytes = 0;
  for await (const chunk of chunks) {
    const end = chunk.lastIndexOf(NEWLINE) + 1;
    openLineBytes = chunk.length - end + (end > 0 ? 0 : openLineBytes);
    if (openLineBytes > maxLineBytes) {
      refusing(input.name)(
        `has a line of more than ${sizeText(lineBytes)}, which no log, dump or trace has. Check the file.`,
      );
    }
    yield chunk;
  }
  input.endsBetweenRecords = openLineBytes === 0;
}

/** A whole file. `role` names it in a message: "The baseline". */
export async function readTextFile(role: string, file: string, encoding?: string) {
  try {
    const bytes = await peek(createReadStream(file), START_BYTES);
    const decoding = new Decoding(bytes.start, encoding);
    const chunks: Buffer[] = [];
    for await (const chunk of decoding.read(bytes.chunks)) chunks.push(chunk);
    return { chunks, decoding };
  } catch (error) {
    const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw new UserError(`${role} ${file} ${isMissing ? 'does not exist. Check the path.' : systemProblem(error)}`);
  }
}
