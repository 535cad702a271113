/** An integer beyond 2^53 is a decimal string, and a blob is hex. */
export type QueryValue = string | number | null;

export interface QueryResult {
  columns: string[];
  rows: QueryValue[][];
}

/** A result whose rows can be read once, while the database is open. */
export interface QueryCursor {
  columns: string[];
  rows: Iterable<QueryValue[]>;
}
