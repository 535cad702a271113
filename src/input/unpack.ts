import { UserError } from '../model/user-error.js';
import { binaryProblem } from './binary.js';
import type { SeekableFile } from './file-chunks.js';
import { gunzip } from './gzip.js';
import { NEWLINE } from './lines.js';
import { peek } from './peek.js';
import type { Source } from './source.js';
import { decodeText } from './text.js';

/** Layers of gzip and zip around one text. An archive can hold itself, so there must be a limit. */
const MAX_LAYERS = 4;

const INTERRUPTED = 'Reading was interrupted, so the text is cut off.';

/** Bytes of a kind that is not yet known. */
export interface Packed {
  name: string;
  path?: string;
  chunks: AsyncIterable<Buffer>;
  /** Set where `chunks` are the whole of this file. */
  file?: SeekableFile;
  /** A pipe, whose writer may take its time. */
  isLive: boolean;
  /** Ends a live pipe early. */
  signal?: AbortSignal | undefined;
  layers: number;
  /** Shared with the layer that unpacks `chunks`, which fills it in. */
  damage: { sentence: string | null };
  /** Says why these bytes are of no use, completing the sentence "It …". */
  refuse: (problem: string) => void;
}

export type OnSkipped = (name: string, reason: string) => void;

/** What the user named must be usable. */
export function refusing(name: string) {
  return (problem: string): never => {
    throw new UserError(`${name} ${problem}`);
  };
}

/** A member of a folder or an archive need not be. */
export function skipping(name: string, onSkipped: OnSkipped) {
  return (problem: string) => {
    onSkipped(name, `It ${problem}`);
  };
}

/** Takes off each layer of gzip and zip, and gives the texts inside. */
export async function* unpack(packed: Packed, onSkipped: OnSkipped): AsyncGenerator<Source> {
  const { start, chunks } = await peek(packed.chunks, 4);
  const magic = start.toString('hex');
  const isGzip = magic.startsWith('1f8b08');
  const isZip = magic === '504b0304' || magic === '504b0506';

  if (!isGzip && !isZip) yield* textOf({ ...packed, chunks });
  else if (packed.layers === MAX_LAYERS)
    packed.refuse(`is packed more than ${MAX_LAYERS} layers deep. Unpack it first.`);
  else if (isZip) yield* membersOf({ ...packed, chunks }, onSkipped);
  else {
    const inner = gunzip(chunks, (sentence) => (packed.damage.sentence ??= sentence));
    yield* unpack({ ...packed, chunks: inner, file: undefined, layers: packed.layers + 1 }, onSkipped);
  }
}

async function* textOf({ name, path, chunks: bytes, isLive, signal, damage, refuse }: Packed): AsyncGenerator<Source> {
  const { start, head, chunks } = await decodeText(bytes, isLive);
  const isLost = head === '' && damage.sentence !== null;
  const problem = isLost ? 'is cut off or corrupt, and none of it unpacks. Copy it again.' : binaryProblem(start, head);
  if (problem !== null) {
    refuse(problem);
    return;
  }
  let endsInLine = false;
  async function* watched() {
    let last = NEWLINE;
    for await (const chunk of chunks) {
      last = chunk.at(-1) ?? last;
      yield chunk;
    }
    endsInLine = last !== NEWLINE;
  }
  yield {
    name,
    path,
    isLive,
    head,
    chunks: signal ? watched() : chunks,
    get damage() {
      if (signal?.aborted && (endsInLine || damage.sentence !== null)) return INTERRUPTED;
      return damage.sentence;
    },
  };
}

async function* membersOf(archive: Packed, onSkipped: OnSkipped): AsyncGenerator<Source> {
  const { listZip, spool } = await import('./zip.js');
  const file = archive.file ?? (await spool(archive.chunks));
  try {
    const { members, isDamaged } = await listZip(file);
    if (isDamaged && members.length === 0) archive.refuse('is a zip that is cut off or corrupt. Copy it again.');
    else if (isDamaged) onSkipped(`the end of ${archive.name}`, 'It is cut off or corrupt, so members may be missing.');
    for (const member of members) {
      const name = `${archive.name}!/${member.name}`;
      const refuse = skipping(name, onSkipped);
      if ('problem' in member) {
        refuse(member.problem);
        continue;
      }
      const damage: Packed['damage'] = { sentence: null };
      const chunks = member.read((sentence) => (damage.sentence ??= sentence));
      yield* unpack({ name, chunks, isLive: false, layers: archive.layers + 1, damage, refuse }, onSkipped);
    }
  } finally {
    if (file !== archive.file) await file.handle.close();
  }
}
