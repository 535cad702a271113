import type { FoldedCapture } from '../../analysis/folded-capture.js';
import { REPORT_SCHEMA_VERSION } from '../../model/report.js';
import type { ReportFormat } from '../report-format.js';
import { printableJson } from '../terminal.js';
import { oncePerFrame } from './frames.js';

/** One line for each leak. A frame stands in many stacks, and is turned into text once. */
function* leakLines(capture: FoldedCapture): Iterable<string> {
  const textOf = oncePerFrame(printableJson);
  let separator = '';
  for (const leak of capture.leaks) {
    const { frames, ...fields } = capture.expand(leak);
    // Only these two hold a capture's text.
    const json = (fields.type ?? fields.preview) ? printableJson(fields) : JSON.stringify(fields);
    yield `${separator}\n        ${json.slice(0, -1)},"frames":[${frames.map(textOf).join(',')}]}`;
    separator = ',';
  }
  if (separator) yield '\n      ';
}

export const jsonFormat: ReportFormat = {
  *render(captures) {
    yield `{\n  "schemaVersion": ${REPORT_SCHEMA_VERSION},\n  "captures": [`;
    for (const [index, capture] of captures.entries()) {
      const openHead = printableJson(capture.head, 2).slice(0, -'\n}'.length);
      yield `${index > 0 ? ',' : ''}\n${openHead},\n  "leaks": [`.replaceAll('\n', '\n    ');
      yield* leakLines(capture);
      yield ']\n    }';
    }
    yield captures.length > 0 ? '\n  ]\n}\n' : ']\n}\n';
  },
};
