// One numbered error or leak, with its stacks.
import { blameOf } from '../../analysis/stacks/blame.js';
import { traitsOf } from '../../analysis/stacks/layers.js';
import { withoutStartUp } from '../../analysis/stacks/start-up.js';
import { printable } from '../../base/printable.js';
import type { CaptureSummary } from '../../model/capture.js';
import type { CaptureHead, ErrorReport, LeakFigures } from '../../model/report.js';
import { NO_SOURCE, type Frame, type SourceLines } from '../../model/stack.js';
import type { ShownLeak } from '../section.js';
import type { Palette } from '../terminal.js';
import { inProcesses, plural } from '../units.js';
import { REACHABLE_TITLE, reachableHeading } from '../wording/advice.js';
import { contentsPicture, damagePicture } from '../wording/bytes.js';
import { errorHeading, explain, labelledStacks, NO_ERROR_STACKS } from '../wording/errors.js';
import { describeFrame, heldPath, leakClues, leakHeading } from '../wording/leaks.js';
import { indented, paragraph } from './layout.js';

export const FRAMES_FROM_BLAME = 32;

/** A stack for the terminal, with `>` at the frame to look at first, and its source line under it. */
export function stackLines(
  stack: Frame[],
  paint: Palette,
  framesFromBlame = FRAMES_FROM_BLAME,
  sourceLines: SourceLines = NO_SOURCE,
): string[] {
  const frames = withoutStartUp(stack);
  if (frames.length === 0) return [paint.dim('  (no stack)')];
  const blame = blameOf(frames);
  const shown = frames.slice(0, (blame ?? 0) + framesFromBlame);
  const lines = shown.map((frame, index) => {
    const { name, place } = describeFrame(frame);
    const call = `${`#${index}`.padEnd(shown.length > 10 ? 3 : 2)} ${printable(name)}`;
    const where = place && `  ${paint.dim(printable(place))}`;
    if (index === blame) return paint.bold(`> ${call}`) + where;
    return `  ${index < (blame ?? 0) ? paint.dim(call) : call}${where}`;
  });
  const source = blame === null ? null : sourceLines(frames[blame]!);
  if (source !== null)
    lines.splice(
      blame! + 1,
      0,
      `       ${paint.dim(`${frames[blame!]!.line ?? ''} |`)} ${paint.cyan(printable(source))}`,
    );
  const hidden = frames.length - shown.length;
  return hidden > 0 ? [...lines, paint.dim(`  … ${plural(hidden, 'outer frame')}, which \`--json\` lists`)] : lines;
}

/** Where an error's stack does not point at the user's code, the reader must not take it to. */
function markRemarks(frames: Frame[]): string[] {
  const blamed = frames[blameOf(frames) ?? -1];
  if (!blamed) return ['  No frame is marked: this stack shows only the runtime.'];
  const isPlatform = traitsOf(blamed).layer === 'platform';
  return isPlatform ? ["  The mark is in the platform's code: no frame of an app is known to have called it."] : [];
}

export function errorStackLines(error: ErrorReport, paint: Palette, sourceLines?: SourceLines): string[] {
  const stacks = labelledStacks(error).flatMap(({ label, frames }) => [
    `${printable(label)}:`,
    ...stackLines(frames, paint, FRAMES_FROM_BLAME, sourceLines),
    ...(frames.length > 0 ? markRemarks(frames).map((remark) => paint.dim(remark)) : []),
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

export function contentsLines({ address, contents }: LeakFigures): string[] {
  const picture = contentsPicture(contents);
  return picture.length > 0 ? [`First bytes at ${address ?? 'its start'}:`, ...indented(picture, '  ')] : [];
}

export function* leakLines(
  leak: ShownLeak,
  index: number,
  head: CaptureSummary,
  paint: Palette,
  sourceLines: SourceLines,
): Iterable<string> {
  yield* ['', `${index + 1}. ${paint.bold(leakHeading(leak, head) + inProcesses(leak.processes))}`];
  yield* indented(leakClues(leak).map(printable));
  yield* indented(
    head.kind === 'heap'
      ? paragraph(heldPath(leak.frames))
      : stackLines(leak.frames, paint, FRAMES_FROM_BLAME, sourceLines),
  );
  yield* indented(contentsLines(leak));
}

/** They are no findings, so they take less room than leaks. */
const REACHABLE_FRAMES = 6;

/** The largest stacks of what a scan at exit found reachable. */
export function* reachableLines(
  head: CaptureHead,
  top: number,
  paint: Palette,
  title: string | null = REACHABLE_TITLE,
): Iterable<string> {
  const shown = head.reachable?.slice(0, top) ?? [];
  if (shown.length === 0) return;
  if (title !== null) yield* ['', paint.bold(printable(title))];
  for (const [index, one] of shown.entries()) {
    yield* ['', `${index + 1}. ${paint.bold(reachableHeading(one, head))}`];
    yield* indented(stackLines(one.frames, paint, REACHABLE_FRAMES, () => one.sourceLine));
  }
}
