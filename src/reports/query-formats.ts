import { printableJson } from '../base/printable.js';
import type { QueryCursor, QueryValue } from '../model/documents.js';
import { csvRow } from './exports/csv.js';
import { table } from './text/layout.js';

/** A table is aligned a page at a time, so that millions of events can stream. */
const PAGE_ROWS = 10_000;

function* asTable({ columns, rows }: QueryCursor): Iterable<string> {
  let page: QueryValue[][] = [];
  const render = () => {
    const isNumeric = (index: number) => page.some((row) => typeof row[index] === 'number');
    const heads = columns.map((title, index) => ({ title, ...(isNumeric(index) && { align: 'right' as const }) }));
    return `${table(
      heads,
      page.map((row) => row.map((value) => String(value ?? ''))),
    )}\n`;
  };
  for (const row of rows) {
    if (page.length === PAGE_ROWS) {
      yield render();
      page = [];
    }
    page.push(row);
  }
  yield render();
}

function* asCsv({ columns, rows }: QueryCursor): Iterable<string> {
  yield csvRow(columns);
  for (const row of rows) yield csvRow(row);
}

/** An array with an object for each row. A name that a join repeats gets a number, so that no value is lost. */
function* asJson({ columns, rows }: QueryCursor): Iterable<string> {
  const keys = columns.map((name, index) => (columns.indexOf(name) === index ? name : `${name}:${index + 1}`));
  let separator = '\n';
  yield '[';
  for (const row of rows) {
    yield separator + printableJson(Object.fromEntries(keys.map((key, index) => [key, row[index]])));
    separator = ',\n';
  }
  yield '\n]\n';
}

export const queryFormats = { table: asTable, csv: asCsv, json: asJson };
