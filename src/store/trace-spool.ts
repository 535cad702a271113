import Sqlite from 'better-sqlite3';
import type { EventChunk, LedgerChunk } from '../model/trace.js';
import type { TraceWriter } from './traces.js';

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
