import type { QueryCursor, QueryResult } from '../model/query.js';
import { queryFormats, type QueryFormatName } from '../reports/query-formats.js';
import { QueryDatabase } from '../store/query-database.js';
import { withStore, type OperationOptions } from './options.js';
import { viewSources } from './query-views.js';
import { writeStream } from './write-file.js';

function withCursor<T>(sql: string, options: OperationOptions, use: (cursor: QueryCursor) => Promise<T> | T) {
  return withStore(options, async (store) => {
    const database = new QueryDatabase(viewSources(store));
    try {
      return await use(database.select(sql));
    } finally {
      database.close();
    }
  });
}

/** Runs one SELECT statement over the views of docs/query.md. */
export function query(sql: string, options: OperationOptions = {}): Promise<QueryResult> {
  return withCursor(sql, options, ({ columns, rows }) => ({ columns, rows: [...rows] }));
}

/** The same, streamed to standard output. */
export function writeQuery(sql: string, format: QueryFormatName, options: OperationOptions = {}): Promise<void> {
  return withCursor(sql, options, async (cursor) => {
    const pieces = queryFormats[format](cursor);
    try {
      await writeStream(process.stdout, pieces);
    } finally {
      // A reader that has left must not keep the statement open.
      pieces[Symbol.iterator]().return?.();
    }
  });
}
