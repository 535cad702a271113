// JSON output with one line for each leak or row.

import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { verdictOn } from '../../analysis/verdict.js';
import { printableJson } from '../../base/printable.js';
import { profileOf } from '../../model/capture.js';
import { REPORT_SCHEMA_VERSION } from '../../model/report.js';
import { jsonArray, type ReportFormat } from '../format.js';
import { oncePerFrame } from './common.js';

/** A row has a `kind` or a `status`, or is a process. A capture has a `kind` too, but also an `id`. */
const isRow = (value: object) => 'checked' in value || (('kind' in value || 'status' in value) && !('id' in value));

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

/** One line for each leak. A frame stands in many stacks, and is turned into text once. */
function* leakLines(capture: FoldedCapture, leaks = capture.leaks): Iterable<string> {
  const textOf = oncePerFrame(printableJson);
  let separator = '';
  for (const leak of leaks) {
    const { frames, ...fields } = capture.expand(leak);
    // Only these two hold a capture's text.
    const json = (fields.type ?? fields.preview) ? printableJson(fields) : JSON.stringify(fields);
    yield `${separator}\n        ${json.slice(0, -1)},"frames":[${frames.map(textOf).join(',')}]}`;
    separator = ',';
  }
  if (separator) yield '\n      ';
}

/** The document of a report, and after its captures the fields of `more`. */
export function* reportJson(
  captures: FoldedCapture[],
  { processes, losses } = verdictOn(captures),
  more: object = {},
): Iterable<string> {
  yield `{\n  "schemaVersion": ${REPORT_SCHEMA_VERSION},\n  "processes": `;
  yield* jsonArray(processes, (process) => `    ${printableJson(process)}`);
  yield ',\n  "captures": [';
  for (const [index, capture] of captures.entries()) {
    const openHead = printableJson(capture.head, 2).slice(0, -'\n}'.length);
    yield `${index > 0 ? ',' : ''}\n${openHead},\n  "leaks": [`.replaceAll('\n', '\n    ');
    yield* leakLines(capture);
    yield ']';
    if (profileOf(capture.head)) {
      yield ',\n      "freed": [';
      yield* leakLines(capture, capture.freed());
      yield ']';
    }
    if (capture.head.kind === 'heap') {
      yield ',\n      "holders": ';
      yield* pieces(capture.expandHolders(), '      ');
    }
    yield '\n    }';
  }
  yield `${captures.length > 0 ? '\n  ]' : ']'},${printableJson({ losses, ...more }, 2).slice(1)}\n`;
}

export const jsonFormat: ReportFormat = { render: (captures, { verdict }) => reportJson(captures, verdict) };
