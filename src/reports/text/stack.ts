import { blameOf } from '../../analysis/blame.js';
import { withoutStartUp } from '../../analysis/start-up.js';
import { NO_SOURCE, type SourceLines } from '../../model/source.js';
import type { Frame } from '../../model/stack.js';
import { printable, type Palette } from '../terminal.js';
import { plural } from '../units.js';
import { describeFrame } from '../wording/frames.js';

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
