import type { Database, Statement } from 'better-sqlite3';
import { prepared } from './prepared.js';

type SqlValue = string | number | null;

/** Crossing into SQLite costs more than a row does, so rows cross in batches. */
const BATCH_ROWS = 64;

export interface RowSource {
  table: string;
  /** Besides `capture_id` and `id`. */
  columns: string[];
  /** The rows get the ids from 0 up to this, which is left out. */
  endId: number;
  /** Appends a row's values, in the order of `columns`. */
  append: (values: SqlValue[], id: number) => void;
}

export function insertRows(db: Database, captureId: number, rows: RowSource): void {
  const { table, columns, endId, append } = rows;
  const placeholders = `(@captureId, ?${', ?'.repeat(columns.length)})`;
  const statementFor = (count: number) =>
    prepared(
      db,
      `INSERT INTO ${table} (capture_id, id, ${columns.join(', ')}) VALUES ${Array(count).fill(placeholders).join()}`,
    );
  let fullBatch: Statement | undefined;
  for (let id = 0; id < endId;) {
    const count = Math.min(BATCH_ROWS, endId - id);
    const values: SqlValue[] = [];
    for (const end = id + count; id < end; id++) {
      values.push(id);
      append(values, id);
    }
    // As arguments, since the driver reads the items of an array more slowly.
    (count === BATCH_ROWS ? (fullBatch ??= statementFor(count)) : statementFor(count)).run({ captureId }, ...values);
  }
}
