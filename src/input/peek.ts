export interface Peeked {
  /** At most the bytes that were asked for. */
  start: Buffer;
  /** The whole stream, `start` included. */
  chunks: AsyncIterable<Buffer>;
}

/** How long a live pipe gets, from its first bytes, to give a fuller start. */
const PATIENCE_MS = 250;

/**
 * Looks at the start of a stream without using it up. With `willDo`, a stream that is slow to give `wantedBytes`
 * is left alone as soon as that accepts what it has given.
 */
export async function peek(
  stream: AsyncIterable<Buffer>,
  wantedBytes: number,
  willDo?: (start: Buffer) => boolean,
): Promise<Peeked> {
  const iterator = stream[Symbol.asyncIterator]();
  const held: Buffer[] = [];
  let heldBytes = 0;
  let pending: Promise<IteratorResult<Buffer>> | undefined;
  let timer: NodeJS.Timeout | undefined;
  let patience: Promise<null> | undefined;
  const start = () => Buffer.concat(held, Math.min(heldBytes, wantedBytes));

  try {
    while (heldBytes < wantedBytes) {
      pending = iterator.next();
      const result = await (patience && willDo?.(start()) ? Promise.race([patience, pending]) : pending);
      if (result === null || result.done) break;
      pending = undefined;
      held.push(result.value);
      heldBytes += result.value.length;
      if (willDo) patience ??= new Promise((resolve) => (timer = setTimeout(resolve, PATIENCE_MS, null)));
    }
  } finally {
    clearTimeout(timer);
  }

  async function* chunks() {
    yield* held.splice(0);
    for (let next = await (pending ?? iterator.next()); !next.done; next = await iterator.next()) yield next.value;
  }
  return { start: start(), chunks: chunks() };
}
