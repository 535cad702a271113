// schemas/report-line.schema.json describes the lines.
import { isSomething } from '../../analysis/stacks/fold.js';
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { printableJson } from '../../base/printable.js';
import { REPORT_SCHEMA_VERSION } from '../../model/report.js';
import { findingsIn } from '../findings.js';
import type { RenderOptions } from '../format.js';
import { unlistedIn } from '../shares.js';
import { captureVerdict, overallVerdict } from '../wording/verdict.js';
import { oncePerFrame } from './common.js';

const line = (record: object) => `${printableJson(record)}\n`;

function* captureLines(capture: FoldedCapture): Iterable<string> {
  const { id, errors, ...summary } = capture.head;
  const { outcome, text } = captureVerdict(capture.head);
  yield line({ record: 'capture', capture: id, outcome, verdict: text, ...summary });
  for (const error of errors) yield line({ record: 'error', capture: id, ...error });
  const jsonOf = oncePerFrame((frame) => printableJson(frame));
  for (const leak of [...capture.leaks, ...capture.freed()]) {
    const { frames, ...figures } = capture.expand(leak);
    const open = printableJson({ record: isSomething(leak) ? 'leak' : 'freed', capture: id, ...figures }).slice(0, -1);
    yield `${open},"frames":[${frames.map(jsonOf).join()}]}\n`;
  }
  const unlisted = unlistedIn(capture);
  if (unlisted) yield line({ record: 'unlisted', capture: id, ...unlisted });
}

export function* render(captures: FoldedCapture[], { verdict }: RenderOptions): Iterable<string> {
  const { outcome, text } = overallVerdict(
    findingsIn(captures, verdict).map(({ head }) => head),
    verdict,
  );
  yield line({ record: 'report', schemaVersion: REPORT_SCHEMA_VERSION, outcome, verdict: text });
  for (const capture of captures) yield* captureLines(capture);
}
