import type { Database, Statement } from 'better-sqlite3';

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
