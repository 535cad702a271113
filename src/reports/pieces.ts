import type { Pieces } from './report-format.js';

const BATCH_LENGTH = 1 << 16;

function* joined(texts: Iterable<string>): Iterable<string> {
  let batch = '';
  for (const text of texts) {
    batch += text;
    if (batch.length < BATCH_LENGTH) continue;
    yield batch;
    batch = '';
  }
  if (batch) yield batch;
}

/** Joins small pieces, since each write is a system call. Those that come asynchronously are large already. */
export function batched(pieces: Pieces): Pieces {
  return Symbol.asyncIterator in pieces ? pieces : joined(pieces);
}

/** A JSON array with one item on each line. */
export function* jsonArray<Item>(items: Iterable<Item>, toJson: (item: Item) => string): Iterable<string> {
  let separator = '';
  yield '[';
  for (const item of items) {
    yield `${separator}\n${toJson(item)}`;
    separator = ',';
  }
  yield ']';
}
