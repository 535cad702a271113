// One numbered error or leak.
import type { CaptureSummary } from '../../model/capture.js';
import type { ErrorReport } from '../../model/report.js';
import type { SourceLines } from '../../model/source.js';
import { inProcesses } from '../repeats.js';
import type { ShownLeak } from '../section.js';
import { printable, type Palette } from '../terminal.js';
import { contentsPicture, damagePicture } from '../wording/bytes.js';
import { errorHeading, explain, labelledStacks, NO_ERROR_STACKS } from '../wording/errors.js';
import { leakClues, leakHeading } from '../wording/leaks.js';
import { indented, paragraph } from './layout.js';
import { FRAMES_FROM_BLAME, stackLines } from './stack.js';

export function errorStackLines(error: ErrorReport, paint: Palette, sourceLines?: SourceLines): string[] {
  const stacks = labelledStacks(error).flatMap(({ label, frames }) => [
    `${printable(label)}:`,
    ...stackLines(frames, paint, FRAMES_FROM_BLAME, sourceLines),
  ]);
  return stacks.length > 0 ? stacks : [paint.dim(NO_ERROR_STACKS)];
}

export function errorLines(
  error: ErrorReport & { processes?: number },
  index: number,
  paint: Palette,
  sourceLines: SourceLines,
): string[] {
  const { meaning, next } = explain(error);
  return [
    '',
    `${index + 1}. ${paint.bold(paint.red(errorHeading(error) + inProcesses(error.processes)))} ${paint.dim(`[${error.kind}]`)}`,
    ...indented([
      ...paragraph(meaning),
      ...indented(damagePicture(error), '  '),
      ...errorStackLines(error, paint, sourceLines),
      ...paragraph(next, 'Next: ', paint.cyan),
    ]),
  ];
}

export function* leakLines(
  leak: ShownLeak,
  index: number,
  head: CaptureSummary,
  paint: Palette,
  sourceLines: SourceLines,
): Iterable<string> {
  const contents = contentsPicture(leak.contents);
  yield* ['', `${index + 1}. ${paint.bold(leakHeading(leak, head) + inProcesses(leak.processes))}`];
  yield* indented(leakClues(leak).map(printable));
  yield* indented(stackLines(leak.frames, paint, FRAMES_FROM_BLAME, sourceLines));
  if (contents.length > 0)
    yield* indented([`First bytes at ${leak.address ?? 'its start'}:`, ...indented(contents, '  ')]);
}
