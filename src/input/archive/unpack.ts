// Takes off each layer of gzip and zip.
import { lossOf } from '../../model/loss.js';
import { NEWLINE, peek, START_BYTES } from '../chunks.js';
import { refusing, type ByteInput, type Packed, type Problem } from '../input.js';
import type { Watcher } from './inflate.js';
import type { ZipMember } from './zip.js';

const MAGIC_BYTES = 4;
const INTERRUPTED = lossOf('interrupted');
const NOTHING_UNPACKS = 'is cut off or corrupt, and none of it unpacks. Copy it again.';
const NO_DIRECTORY = 'is a zip that is cut off or corrupt. Copy it again, or mend it with `zip -FF`.';
const CONVERTED =
  'was damaged by a transfer as text, which turned each LF byte into CR LF. Copy it again as binary: ' +
  'with `adb pull` or `adb exec-out`, not `adb shell cat`.';
/** In a bug report, this member holds the name of the one with the logs. */
const MAIN_ENTRY = 'main_entry.txt';

export async function* unpack(packed: Packed): AsyncGenerator<ByteInput> {
  const willDo = packed.isLive ? (bytes: Buffer) => bytes.length >= MAGIC_BYTES : undefined;
  const { start, chunks } = await peek(packed.chunks, START_BYTES, willDo);
  const magic = start.toString('hex', 0, MAGIC_BYTES);
  const isZip = ['504b0304', '504b0506', '504b0708'].includes(magic);
  if (!isZip && !magic.startsWith('1f8b08')) {
    yield* unpacked({ ...packed, chunks }, start);
    return;
  }
  const { layers } = packed.context.budget.limits;
  if (packed.layers === layers) {
    packed.refuse(`is packed more than ${layers} layers deep. Unpack it first.`);
    return;
  }
  if (hasOnlyCrLf(start)) packed.damage.cause = CONVERTED;
  yield* (isZip ? membersOf : gzipContent)({ ...packed, chunks });
}

/** Bytes that are in no further container. Gives nothing if none of them can be trusted. */
function* unpacked(packed: Packed, start: Buffer): Generator<ByteInput> {
  const { name, path, isLive, layers, damage, context } = packed;
  const isDamaged = () => damage.loss !== null && !context.signal?.aborted;
  if (isDamaged() && (start.length === 0 || damage.cause !== undefined)) {
    packed.refuse(damage.cause ?? NOTHING_UNPACKS);
    return;
  }
  async function* chunks() {
    yield* packed.chunks;
    if (isDamaged() && damage.cause !== undefined) refusing(name)(damage.cause);
  }
  yield {
    name,
    path,
    isLive,
    context,
    start,
    layers,
    chunks: chunks(),
    isRefused: false,
    endsBetweenRecords: false,
    allowReuse() {
      if (packed.file) packed.file.reusesChunks = true;
    },
    refuse(problem) {
      this.isRefused = true;
      packed.refuse(problem);
    },
    get damage() {
      return context.signal?.aborted && (!this.endsBetweenRecords || damage.loss !== null) ? INTERRUPTED : damage.loss;
    },
  };
}

/** In compressed data, one LF in 256 follows a CR. Text that is merely stored has few high bytes. */
function hasOnlyCrLf(bytes: Buffer): boolean {
  const isCompressed = bytes.filter((byte) => byte > 0x7f).length > bytes.length / 8;
  return isCompressed && bytes.includes(NEWLINE) && !/(?<!\r)\n/.test(bytes.toString('latin1'));
}

function watcherOf({ layers, context }: Packed, damage: Packed['damage']): Watcher {
  return {
    onDamage: (loss) => (damage.loss ??= loss),
    onStep(packedBytes, unpackedBytes) {
      context.budget.countUnpacked(layers === 0 ? packedBytes : 0, unpackedBytes);
    },
  };
}

async function* gzipContent(packed: Packed): AsyncGenerator<ByteInput> {
  const { inflate } = await import('./inflate.js');
  const chunks = inflate('gzip', packed.chunks, watcherOf(packed, packed.damage));
  yield* unpack({ ...packed, chunks, file: undefined, layers: packed.layers + 1 });
}

async function* membersOf(archive: Packed): AsyncGenerator<ByteInput> {
  const { context } = archive;
  const { listZip, spool } = await import('./zip.js');
  const file = archive.file ?? (await spool(archive.name, archive.chunks, context.budget));
  try {
    const members = await listZip(file, context.budget);
    if (members === null) {
      archive.refuse(archive.damage.cause ?? NO_DIRECTORY);
      return;
    }
    for (const member of await mainEntryFirst(members, archive)) {
      const name = `${archive.name}!/${member.name}`;
      const refuse = (problem: Problem) => {
        context.skip(name, problem);
      };
      if ('problem' in member) {
        refuse(member.problem);
        continue;
      }
      const damage: Packed['damage'] = { loss: null };
      const { onDamage, onStep } = watcherOf(archive, damage);
      const chunks = member.read(onDamage, onStep);
      yield* unpack({ name, chunks, isLive: false, layers: archive.layers + 1, damage, refuse, context });
    }
  } finally {
    if (file !== archive.file) await file.handle.close();
  }
}

/** A bug report's other texts are read too, since tombstones and saved logs can hold findings that its main one lacks. */
async function mainEntryFirst(members: ZipMember[], archive: Packed): Promise<ZipMember[]> {
  const pointer = members.find(({ name }) => name === MAIN_ENTRY);
  if (!pointer || 'problem' in pointer) return members;
  const mainName = (
    await peek(
      pointer.read(() => undefined),
      256,
    )
  ).start
    .toString()
    .trim();
  const main = members.filter(({ name }) => name === mainName);
  if (main.length === 0)
    archive.context.skip(`${archive.name}!/${mainName}`, "is the bug report's main text, and is missing.");
  return [...main, ...members.filter((member) => member !== pointer && member.name !== mainName)];
}
