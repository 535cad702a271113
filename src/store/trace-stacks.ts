import type { CaptureId } from '../model/capture.js';
import type { StackId } from '../model/stack.js';
import type { StackOfEvent } from '../model/trace.js';
import { putWord, VarintReader } from '../model/varint.js';
import type { Store } from './store.js';

const CHUNK_EVENTS = 1 << 16;

export function writeEventStacks(store: Store, id: CaptureId, byEvent: Int32Array): void {
  const insert = store.db.prepare('INSERT INTO trace_stacks VALUES (?, ?, ?, ?)');
  const bytes = new Uint8Array(5 * CHUNK_EVENTS);
  for (let from = 0; from < byEvent.length; from += CHUNK_EVENTS) {
    const stacks = byEvent.subarray(from, from + CHUNK_EVENTS);
    let at = 0;
    for (const stack of stacks) at = putWord(bytes, at, stack);
    insert.run(id, from + 1, stacks.length, bytes.subarray(0, at));
  }
}

/** For a trace that has stacks. It decodes only the chunks that are asked about. */
export function readEventStacks(store: Store, id: CaptureId): StackOfEvent {
  const select = store.db.prepare<[CaptureId, number], { count: number; stacks: Uint8Array }>(
    'SELECT event_count AS count, stacks FROM trace_stacks WHERE capture_id = ? AND first_event = ?',
  );
  const chunks: (Int32Array | undefined)[] = [];
  const load = (chunk: number) => {
    const { count, stacks } = select.get(id, chunk * CHUNK_EVENTS + 1)!;
    const reader = new VarintReader(stacks);
    return new Int32Array(count).map(() => reader.word());
  };
  return (event): StackId => {
    const chunk = Math.floor((event - 1) / CHUNK_EVENTS);
    return (chunks[chunk] ??= load(chunk))[(event - 1) % CHUNK_EVENTS]!;
  };
}
