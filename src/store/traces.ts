import type { Database, Statement } from 'better-sqlite3';
import type { CaptureId } from '../model/capture.js';
import type { TraceSummary } from '../model/replay.js';
import type { EventChunk, LedgerChunk } from '../model/trace.js';
import type { Store } from './store.js';

const SPAN = 'first_event AS firstEvent, event_count AS eventCount';

/** Writes a trace under the id that the next capture will get, inside the store's transaction. */
export class TraceWriter {
  private readonly id: CaptureId;
  private readonly db: Database;
  private readonly insertEvents: Statement;
  private readonly insertLedger: Statement;

  constructor(store: Store) {
    this.id = store.nextCaptureId();
    this.db = store.db;
    this.insertEvents = this.db.prepare('INSERT INTO trace_chunks VALUES (?, ?, ?, ?)');
    this.insertLedger = this.db.prepare('INSERT INTO trace_ledgers VALUES (?, ?, ?, ?)');
  }

  addChunk({ firstEvent, eventCount, events, ledger }: EventChunk & LedgerChunk): void {
    this.insertEvents.run(this.id, firstEvent, eventCount, events);
    this.insertLedger.run(this.id, firstEvent, eventCount, ledger);
  }

  /** Call once the capture is stored. */
  keep(summary: TraceSummary): void {
    this.db.prepare('INSERT INTO trace_summaries VALUES (?, ?)').run(this.id, JSON.stringify(summary));
  }

  discard(): void {
    this.db.prepare('DELETE FROM trace_chunks WHERE capture_id = ?').run(this.id);
    this.db.prepare('DELETE FROM trace_ledgers WHERE capture_id = ?').run(this.id);
  }
}

export function readTraceSummary(store: Store, id: CaptureId): TraceSummary {
  const select = store.db.prepare<[CaptureId], string>('SELECT summary FROM trace_summaries WHERE capture_id = ?');
  return JSON.parse(select.pluck().get(id)!) as TraceSummary;
}

/** All of a trace's events, in order. `unpackEvents` decodes each chunk. */
export function readEventChunks(store: Store, id: CaptureId): Iterable<EventChunk> {
  const sql = `SELECT ${SPAN}, events FROM trace_chunks WHERE capture_id = ? ORDER BY first_event`;
  return store.db.prepare<[CaptureId], EventChunk>(sql).iterate(id);
}

const BACK_FROM_EVENT = 'WHERE capture_id = ? AND first_event <= ? ORDER BY first_event DESC';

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
