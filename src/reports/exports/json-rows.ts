import { printableJson } from '../terminal.js';

/** A row has figures and a sort, as a capture does, but no id. */
const isRow = (value: object) => ('kind' in value || 'status' in value) && !('id' in value);

function* pieces(value: unknown, indent: string): Iterable<string> {
  if (typeof value !== 'object' || value === null || isRow(value) || Object.keys(value).length === 0) {
    yield printableJson(value);
    return;
  }
  const isList = Array.isArray(value);
  let separator = isList ? '[' : '{';
  for (const [key, item] of Object.entries(value)) {
    if (item === undefined) continue;
    yield `${separator}\n${indent}  ${isList ? '' : `${printableJson(key)}: `}`;
    yield* pieces(item, `${indent}  `);
    separator = ',';
  }
  yield `\n${indent}${isList ? ']' : '}'}`;
}

/** A document with one line for each row. In pieces, since the whole can exceed the longest string. */
export function* jsonRows(document: object): Iterable<string> {
  yield* pieces(document, '');
  yield '\n';
}
