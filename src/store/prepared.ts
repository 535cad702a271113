import type { Database, Statement } from 'better-sqlite3';

/** A call into SQLite costs more than inserting a row does, so rows are inserted in batches. */
const BATCH_ROWS = 64;

export type SqlValue = string | number | null;

const statements = new WeakMap<Database, Map<string, Statement>>();

/**
 * For SQL that runs once for each capture. A statement holds kilobytes outside the JavaScript heap, where the garbage
 * collector does not count them, so new ones would pile up. Callers share it: none may iterate over it.
 */
export function prepared<Values extends unknown[] = unknown[], Row = unknown>(db: Database, sql: string) {
  let known = statements.get(db);
  if (!known) statements.set(db, (known = new Map<string, Statement>()));
  if (!known.has(sql)) known.set(sql, db.prepare(sql));
  return known.get(sql) as unknown as Statement<Values, Row>;
}

/** Inserts rows of one capture. `values` has those of the other `columns`, row after row. */
export function insertRows(db: Database, table: string, captureId: number, columns: string[], values: SqlValue[]) {
  const row = `(@captureId${', ?'.repeat(columns.length)})`;
  const insert = (rows: number) =>
    prepared(db, `INSERT INTO ${table} (capture_id, ${columns.join()}) VALUES ${Array(rows).fill(row).join()}`);
  const step = BATCH_ROWS * columns.length;
  let fullBatch: Statement | undefined;
  for (let at = 0; at < values.length; at += step) {
    const batch = values.slice(at, at + step);
    const statement = batch.length < step ? insert(batch.length / columns.length) : (fullBatch ??= insert(BATCH_ROWS));
    // As arguments, since the driver reads the items of an array more slowly.
    statement.run({ captureId }, ...batch);
  }
}
