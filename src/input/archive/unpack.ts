import { asText } from '../as-text.js';
import { NEWLINE, peek } from '../chunks.js';
import type { Packed, Problem, TextInput } from '../text-input.js';
import type { Watcher } from './inflate.js';
import type { ZipMember } from './zip.js';

const SAMPLE_BYTES = 1 << 16;
const CONVERTED =
  'was damaged by a transfer as text, which turned each LF byte into CR LF. Copy it again as binary: ' +
  'with `adb pull` or `adb exec-out`, not `adb shell cat`.';
const TRAILING_DATA = 'is other data after the end of its gzip data, and was not read.';
/** In a bug report, this member holds the name of the one with the logs. */
const MAIN_ENTRY = 'main_entry.txt';

/** Takes off each layer of gzip and zip, and gives the texts inside. */
export async function* unpack(packed: Packed): AsyncGenerator<TextInput> {
  const { start, chunks } = await peek(packed.chunks, 4);
  const magic = start.toString('hex');
  const isZip = ['504b0304', '504b0506', '504b0708'].includes(magic);
  if (!isZip && !magic.startsWith('1f8b08')) {
    yield* asText({ ...packed, chunks });
    return;
  }
  const { layers } = packed.context.budget.limits;
  if (packed.layers === layers) {
    packed.refuse(`is packed more than ${layers} layers deep. Unpack it first.`);
    return;
  }
  const sample = await peek(chunks, SAMPLE_BYTES, packed.isLive ? () => true : undefined);
  if (hasOnlyCrLf(sample.start)) packed.damage.cause = CONVERTED;
  yield* (isZip ? membersOf : gzipContent)({ ...packed, chunks: sample.chunks });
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

async function* gzipContent(packed: Packed): AsyncGenerator<TextInput> {
  const { gunzip } = await import('./inflate.js');
  const chunks = gunzip(packed.chunks, watcherOf(packed, packed.damage), () => {
    packed.context.skip(`the end of ${packed.name}`, TRAILING_DATA);
  });
  yield* unpack({ ...packed, chunks, file: undefined, layers: packed.layers + 1 });
}

async function* membersOf(archive: Packed): AsyncGenerator<TextInput> {
  const { context } = archive;
  const { listZip, spool } = await import('./zip.js');
  const file = archive.file ?? (await spool(archive.name, archive.chunks, context.budget));
  try {
    const { members, isDamaged } = await listZip(file, context.budget);
    if (isDamaged && (members.length === 0 || archive.damage.cause !== undefined)) {
      archive.refuse(archive.damage.cause ?? 'is a zip that is cut off or corrupt. Copy it again.');
      return;
    }
    if (isDamaged) context.skip(`the end of ${archive.name}`, 'is cut off or corrupt, so members may be missing.');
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
