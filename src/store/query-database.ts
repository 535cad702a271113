import { readFileSync } from 'node:fs';
import Sqlite, { type Statement } from 'better-sqlite3';
import { packageRoot } from '../base/paths.js';
import { UserError } from '../base/user-error.js';
import type { CaptureId } from '../model/capture.js';
import type { QueryCursor, QueryValue } from '../model/documents.js';

type Rows = Iterable<QueryValue[]>;

/** The rows of each view, in the order of its columns in schemas/views.sql. */
export interface ViewRows {
  tables: Record<string, () => Rows>;
  events: (capture: CaptureId) => Generator<QueryValue[]>;
}

const EVENT_COLUMNS = 'event thread call address old_address size alignment start_ns end_ns stack_id'.split(' ');
const ONLY_SELECT = 'A query only reads: give one SELECT statement.';

/** The database that a user's SQL sees. */
export class QueryDatabase {
  private readonly db = new Sqlite(':memory:');

  constructor(private readonly sources: ViewRows) {
    this.db.table('unpacked_events', {
      columns: EVENT_COLUMNS,
      parameters: ['capture'],
      *rows(capture: unknown) {
        yield* sources.events(Number(capture));
      },
    });
    this.db.exec(readFileSync(new URL('schemas/views.sql', packageRoot), 'utf8'));
  }

  select(sql: string): QueryCursor {
    const statement = this.prepare(sql);
    // A large dump has a million frames, so only what the statement names is filled. The events need the captures.
    for (const [table, rows] of Object.entries(this.sources.tables)) {
      if (table === 'captures' || new RegExp(`\\b${table}\\b`, 'i').test(sql)) this.fill(table, rows());
    }
    return { columns: statement.columns().map(({ name }) => name), rows: this.rowsOf(statement) };
  }

  close(): void {
    this.db.close();
  }

  private prepare(sql: string): Statement<[], unknown[]> {
    let statement;
    try {
      statement = this.db.prepare<[], unknown[]>(sql);
    } catch (error) {
      throw this.explain(error);
    }
    if (!statement.reader || !statement.readonly) throw new UserError(ONLY_SELECT);
    return statement.raw().safeIntegers();
  }

  private fill(table: string, rows: Rows): void {
    const columns = this.db.prepare(`SELECT * FROM ${table}`).columns();
    const insert = this.db.prepare(`INSERT INTO ${table} VALUES (${columns.map(() => '?').join()})`);
    this.db.transaction(() => {
      for (const row of rows) insert.run(...row);
    })();
  }

  private *rowsOf(statement: Statement<[], unknown[]>): Rows {
    try {
      for (const row of statement.iterate()) yield row.map(plainValue);
    } catch (error) {
      throw this.explain(error);
    }
  }

  private explain(error: unknown): unknown {
    // The driver's own errors are about the statement's shape: none, several, or one with parameters.
    if (error instanceof RangeError || (error instanceof TypeError && error.message.includes('parameter'))) {
      return new UserError(`${error.message}. ${ONLY_SELECT}`);
    }
    if (!(error instanceof Sqlite.SqliteError) || !/^SQLITE_(ERROR|TOOBIG|MISMATCH)/.test(error.code)) return error;
    const views = [...Object.keys(this.sources.tables), 'events'].map((view) => {
      const columns = this.db.prepare(`SELECT * FROM ${view}`).columns();
      return `\n  ${view}(${columns.map(({ name }) => name).join(', ')})`;
    });
    const help = error.message.startsWith('no such') ? ` The views are:${views.join('')}` : '';
    return new UserError(`The query failed: ${error.message}.${help}`);
  }
}

function plainValue(value: unknown): QueryValue {
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  return Buffer.isBuffer(value) ? value.toString('hex') : (value as QueryValue);
}
