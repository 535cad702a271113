// A protobuf tombstone is turned into the text that debuggerd writes beside it, so that both are read by the same rules.
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { UserError } from '../../base/user-error.js';
import type { ByteInput } from '../../input/input.js';
import { sizeText } from '../../input/limits.js';
import { hasLoss, lossOf } from '../../model/loss.js';
import type { CaptureSink, Format, TextFormat } from '../format.js';
import { bigintOf, messageType, type Uint64 } from '../protobuf.js';

/** One with 250 threads and the whole log has about 1 MiB. */
const MAX_BYTES = 64 << 20;

const SCHEMA = `
  message Tombstone {
    optional uint32 arch = 1;
    optional string build_fingerprint = 2;
    optional string timestamp = 4;
    optional uint32 pid = 5;
    optional uint32 tid = 6;
    repeated string command_line = 9;
    optional Signal signal = 10;
    optional string abort_message = 14;
    repeated Cause causes = 15;
    repeated ThreadEntry threads = 16;
    repeated LogBuffer log_buffers = 18;
    optional uint32 guest_arch = 24;
    repeated ThreadEntry guest_threads = 25;
  }
  message Signal {
    optional int32 number = 1;
    optional string name = 2;
    optional int32 code = 3;
    optional string code_name = 4;
    optional bool has_fault_address = 8;
    optional uint64 fault_address = 9;
  }
  message Cause { optional string text = 1; optional MemoryError error = 2; }
  message MemoryError { optional HeapObject block = 3; }
  message HeapObject { repeated Frame allocation = 4; repeated Frame free = 6; }
  message ThreadEntry { optional uint32 tid = 1; optional Thread thread = 2; }
  message Thread { optional string name = 2; repeated Register registers = 3; repeated Frame frames = 4; }
  message Register { optional string name = 1; optional uint64 value = 2; }
  message Frame {
    optional uint64 pc = 1;
    optional string name = 4;
    optional uint64 name_offset = 5;
    optional string path = 6;
    optional uint64 map_offset = 7;
    optional string build_id = 8;
  }
  message LogBuffer { optional string name = 1; repeated LogEntry entries = 2; }
  message LogEntry {
    optional string time = 1;
    optional uint32 pid = 2;
    optional uint32 tid = 3;
    optional uint32 priority = 4;
    optional string tag = 5;
    optional string message = 6;
  }`;

type Frame = Record<'pc' | 'nameOffset' | 'mapOffset', Uint64> & Record<'name' | 'path' | 'buildId', string>;
type LogEntry = Record<'pid' | 'tid' | 'priority', number> & Record<'time' | 'tag' | 'message', string>;
type Signal = Record<'number' | 'code', number> &
  Record<'name' | 'codeName', string> & { hasFaultAddress: boolean; faultAddress: Uint64 };

interface Thread {
  name: string;
  registers: { name: string; value: Uint64 }[];
  frames: Frame[];
}

interface Tombstone
  extends
    Record<'arch' | 'guestArch' | 'pid' | 'tid', number>,
    Record<'buildFingerprint' | 'timestamp' | 'abortMessage', string>,
    Record<'threads' | 'guestThreads', { tid: number; thread: Thread | null }[]> {
  commandLine: string[];
  signal: Signal | null;
  causes: { text: string; error: { block: Record<'allocation' | 'free', Frame[]> | null } | null }[];
  logBuffers: { name: string; entries: LogEntry[] }[];
}

const ARCHITECTURES = ['arm', 'arm64', 'x86', 'x86_64', 'riscv64'];
const PRIORITIES = '??VDIWEF';

const hexOf = (value: Uint64) => bigintOf(value).toString(16);
const wordOf = (value: Uint64) => hexOf(value).padStart(16, '0');

function frameLine({ pc, name, nameOffset, path, mapOffset, buildId }: Frame, index: number): string {
  const notes = [
    bigintOf(mapOffset) > 0n && `offset 0x${hexOf(mapOffset)}`,
    name && `${name}+${bigintOf(nameOffset)}`,
    buildId && `BuildId: ${buildId}`,
  ].flatMap((note) => (note ? ` (${note})` : []));
  return `#${String(index).padStart(2, '0')} pc ${wordOf(pc)}  ${path || '<unknown>'}${notes.join('')}`;
}

const stackLines = (heading: string, frames: Frame[] = []) =>
  frames.length > 0 ? [heading, ...frames.map(frameLine)] : [];

function signalLine({ number, name, code, codeName, hasFaultAddress, faultAddress }: Signal): string {
  const fault = hasFaultAddress ? `0x${wordOf(faultAddress)}` : '--------';
  return `signal ${number} (${name}), code ${code} (${codeName}), fault addr ${fault}`;
}

/** Only a sanitizer's has more to tell after its first line. The Android runtime's can hold the stacks of all threads. */
function abortLines(message: string): string[] {
  const kept = message.includes('Sanitizer: ') ? message : message.trimStart().split('\n', 1)[0];
  return kept ? `Abort message: '${kept}'`.split('\n') : [];
}

function logLines({ time, pid, tid, priority, tag, message }: LogEntry): string[] {
  const prefix = `${time} ${pid} ${tid} ${PRIORITIES[priority] ?? '?'} ${tag}: `;
  return message.split('\n').map((line) => prefix + line);
}

function* linesOf(tombstone: Tombstone, signal: Signal, isCut: boolean): Generator<string> {
  const { pid, tid, commandLine } = tombstone;
  const [thread, guest] = [tombstone.threads, tombstone.guestThreads].map(
    (threads) => threads.find((entry) => entry.tid === tid)?.thread,
  );
  yield `Build fingerprint: '${tombstone.buildFingerprint}'`;
  yield `ABI: '${ARCHITECTURES[tombstone.arch] ?? 'unknown'}'`;
  if (guest) yield `Guest architecture: '${ARCHITECTURES[tombstone.guestArch] ?? 'unknown'}'`;
  yield `Timestamp: ${tombstone.timestamp}`;
  yield `pid: ${pid}, tid: ${tid}, name: ${thread?.name ?? ''}  >>> ${commandLine[0] ?? '<unknown>'} <<<`;
  yield signalLine(signal);
  for (const { text, error } of tombstone.causes) if (!error) yield `Cause: ${text}`;
  yield* abortLines(tombstone.abortMessage);
  yield thread?.registers.map(({ name, value }) => `${name} ${wordOf(value)}`).join('  ') ?? '';
  yield* thread?.frames.length === 0 && !isCut ? ['Failed to unwind'] : stackLines('backtrace:', thread?.frames);
  for (const { text, error } of tombstone.causes) {
    if (error) yield `Cause: ${text}`;
    yield* stackLines('deallocated by thread <unknown>:', error?.block?.free);
    yield* stackLines('allocated by thread <unknown>:', error?.block?.allocation);
  }
  if (guest) yield* [`Guest thread information for tid: ${tid}`, ...stackLines('backtrace:', guest.frames)];
  for (const { name, entries } of tombstone.logBuffers) yield* [`--------- log ${name}`, ...entries.flatMap(logLines)];
}

/** Its fields begin with the architecture, which 32-bit arm leaves out, and the build fingerprint. */
function recognize(start: Buffer): boolean {
  let at = start[0] === 0x08 && start[1]! >= 1 && start[1]! < ARCHITECTURES.length ? 2 : 0;
  if (start[at++] !== 0x12) return false;
  let length = start[at++] ?? 0;
  if (length >= 0x80) length += ((start[at++] ?? 0) - 1) * 0x80;
  // The revision, the time or the pid comes next.
  const isFollowed = [0x1a, 0x22, 0x28, undefined].includes(start[at + length]);
  return isFollowed && length > 0 && /^[ -~]*$/.test(start.toString('latin1', at, at + length));
}

async function* withinLimit({ chunks }: ByteInput): AsyncGenerator<Buffer> {
  let bytes = 0;
  for await (const chunk of chunks) {
    if ((bytes += chunk.length) > MAX_BYTES) throw new RangeError(`it has more than ${sizeText(MAX_BYTES)}`);
    yield chunk;
  }
}

const COPY_AGAIN = 'Copy it again, as bytes and not as text.';

const tombstoneType = messageType<Tombstone>(SCHEMA, 'Tombstone');

async function read(text: TextFormat, input: ByteInput, sink: CaptureSink) {
  const refuse = (problem: string) => {
    input.refuse(`is a protobuf tombstone that ${problem}. ${COPY_AGAIN}`);
    return { lines: 0 };
  };
  const decoder = await tombstoneType();
  let decoded;
  try {
    decoded = decoder.decodeStart(await buffer(withinLimit(input)), MAX_BYTES);
  } catch (error) {
    if (error instanceof UserError) throw error;
    return refuse(`cannot be read: ${(error as Error).message}`);
  }
  const { message, isCut } = decoded;
  input.endsBetweenRecords = !isCut;
  if (!message.signal) return refuse('is cut off before its signal');
  // A name can hold any character, and must not begin a line of its own.
  const lines = [...linesOf(message, message.signal, isCut)].map((line) => line.replace(/[\p{Cc}\u2028\u2029]/gu, ' '));
  const chunks = Readable.from([Buffer.from(`${lines.join('\n')}\n`)]);
  const capture: CaptureSink['capture'] = (found) => {
    const isMarked = !isCut || hasLoss(found, 'cut-report');
    sink.capture(isMarked ? found : { ...found, losses: [...found.losses, lossOf('cut-report')] });
  };
  await text.read({ name: input.name, head: lines[0]!, chunks }, { ...sink, capture });
  return { lines: 0 };
}

export const protobufTombstoneOf = (text: TextFormat): Format => ({
  recognize,
  read: (input, sink) => read(text, input, sink),
});
