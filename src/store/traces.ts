// A trace's events and stacks, in packed chunks.
import Sqlite, { type Database, type Statement } from 'better-sqlite3';
import { putWord, VarintReader } from '../base/varint.js';
import type { CaptureId } from '../model/capture.js';
import type { TraceSummary } from '../model/replay.js';
import type { StackId } from '../model/stack.js';
import type { EventChunk, LedgerChunk, StackOfEvent } from '../model/trace.js';
import type { Store } from './store.js';

const SPAN = 'first_event AS firstEvent, event_count AS eventCount';

const OF_CAPTURE = 'trace_id = (SELECT id FROM traces WHERE capture_id = ?)';

const BACK_FROM_EVENT = `WHERE ${OF_CAPTURE} AND first_event <= ? ORDER BY first_event DESC`;

const CHUNK_EVENTS = 1 << 16;

/** Writes a trace inside the store's transaction. */
export class TraceWriter {
  private readonly id: number | bigint;
  private readonly db: Database;
  private readonly insertEvents: Statement;
  private readonly insertLedger: Statement;

  constructor(store: Store) {
    this.db = store.beginWriting();
    this.id = this.db.prepare('INSERT INTO traces DEFAULT VALUES').run().lastInsertRowid;
    this.insertEvents = this.db.prepare('INSERT INTO trace_chunks VALUES (?, ?, ?, ?)');
    this.insertLedger = this.db.prepare('INSERT INTO trace_ledgers VALUES (?, ?, ?, ?)');
  }

  addChunk({ firstEvent, eventCount, events, ledger }: EventChunk & LedgerChunk): void {
    this.insertEvents.run(this.id, firstEvent, eventCount, events);
    this.insertLedger.run(this.id, firstEvent, eventCount, ledger);
  }

  keep(capture: CaptureId, summary: TraceSummary): void {
    this.db
      .prepare('UPDATE traces SET capture_id = ?, summary = ? WHERE id = ?')
      .run(capture, JSON.stringify(summary), this.id);
  }

  discard(): void {
    this.db.prepare('DELETE FROM traces WHERE id = ?').run(this.id);
  }
}

export function readTraceSummary(store: Store, id: CaptureId): TraceSummary {
  const select = store.db.prepare<[CaptureId], string>('SELECT summary FROM traces WHERE capture_id = ?');
  return JSON.parse(select.pluck().get(id)!) as TraceSummary;
}

/** All of a trace's events, in order. It holds no lock between chunks, so that a slow reader blocks no ingest. */
export function* readEventChunks(store: Store, id: CaptureId): Iterable<EventChunk> {
  const sql = `SELECT ${SPAN}, events FROM trace_chunks WHERE ${OF_CAPTURE} AND first_event > ? ORDER BY first_event`;
  const next = store.db.prepare<[CaptureId, number], EventChunk>(`${sql} LIMIT 1`);
  for (let chunk = next.get(id, 0); chunk; chunk = next.get(id, chunk.firstEvent)) yield chunk;
  // Throws if the capture was removed meanwhile, so that a part cannot pass for the whole.
  store.describeCapture(id);
}

/** The chunk that holds an event. There is none for event 0. */
export function readChunkAt(store: Store, id: CaptureId, event: number): EventChunk | undefined {
  const sql = `SELECT ${SPAN}, events FROM trace_chunks ${BACK_FROM_EVENT} LIMIT 1`;
  return store.db.prepare<[CaptureId, number], EventChunk>(sql).get(id, event);
}

/** The ledger of the chunk that holds an event, then those before it, latest first. */
export function readLedgersBackFrom(store: Store, id: CaptureId, event: number): Iterable<LedgerChunk> {
  const sql = `SELECT ${SPAN}, ledger FROM trace_ledgers ${BACK_FROM_EVENT}`;
  return store.db.prepare<[CaptureId, number], LedgerChunk>(sql).iterate(id, event);
}

type Chunk = EventChunk & LedgerChunk;

/** Holds a trace's chunks outside the store, in a temporary database that leaves no file even after a crash. */
export class TraceSpool {
  private readonly db = new Sqlite('').exec('CREATE TABLE chunks (firstEvent, eventCount, events, ledger)');
  private readonly insert = this.db.prepare('INSERT INTO chunks VALUES (@firstEvent, @eventCount, @events, @ledger)');

  addChunk(chunk: Chunk): void {
    this.insert.run(chunk);
  }

  copyTo(writer: TraceWriter): TraceWriter {
    for (const chunk of this.db.prepare<[], Chunk>('SELECT * FROM chunks ORDER BY rowid').iterate())
      writer.addChunk(chunk);
    return writer;
  }

  close(): void {
    this.db.close();
  }
}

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
