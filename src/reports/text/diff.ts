import { bytesWithHeld } from '../../analysis/stacks/fold.js';
import { printable } from '../../base/printable.js';
import { profileOf } from '../../model/capture.js';
import type { Diff, RestChange, StackChange } from '../../model/diff.js';
import { palette, type Palette } from '../terminal.js';
import { formatBytes, formatCount } from '../units.js';
import { namingAdvice } from '../wording/advice.js';
import {
  changeCounts,
  changeHeading,
  changeHistory,
  diffVerdict,
  diffWarnings,
  leastExact,
  residentChange,
  restOfChanges,
  samplingCaveat,
  withoutMiddle,
} from '../wording/changes.js';
import { heldPath, leakClues } from '../wording/leaks.js';
import { RECORD_SERIES, unitTitle } from '../wording/profiles.js';
import { processName } from '../wording/verdict.js';
import { stackLines } from './entries.js';
import { closingLines, indented, paragraph, rightAligned, table } from './layout.js';

const FRAMES_FROM_BLAME = 8;

function captureTable({ captures }: Diff): string {
  return table(
    [
      ...rightAligned('Id'),
      { title: 'Kind' },
      ...rightAligned('Total', unitTitle(leastExact({ captures }))),
      { title: 'From' },
    ],
    withoutMiddle(
      captures.map((capture) => [
        String(capture.id),
        capture.kind,
        formatBytes(capture.bytes),
        formatCount(capture.blocks),
        [capture.source, processName(capture)].filter(Boolean).join(', '),
      ]),
      ['…', '', '', '', ''],
    ),
  );
}

function* changeList(title: string, changes: StackChange[], { captures }: Diff, paint: Palette): Iterable<string> {
  if (changes.length > 0) yield* ['', paint.bold(title)];
  for (const [index, change] of changes.entries()) {
    const { status, frames, sourceLine } = change;
    const mark = status === 'new' ? paint.red(' [new]') : status === 'gone' ? paint.green(' [gone]') : '';
    yield* [
      '',
      `${index + 1}. ${paint.bold(changeHeading(change, { captures }))}${mark}  ${paint.dim(changeHistory(change))}`,
    ];
    yield* indented(leakClues(change).map(printable));
    if (captures[0]!.kind === 'heap') yield* indented(paragraph(heldPath(frames)));
    else if (frames.length > 0) yield* indented(stackLines(frames, paint, FRAMES_FROM_BLAME, () => sourceLine));
  }
}

function* diffLines(diff: Diff, paint: Palette): Iterable<string> {
  const { captures, bytes } = diff;
  yield paint.bold((bytes > 0 ? paint.red : paint.green)(diffVerdict(diff)));
  yield* [...paragraph(`${changeCounts(diff)} ${residentChange(diff)}${samplingCaveat(diff)}`), '', captureTable(diff)];
  const warnings = diffWarnings(diff);
  if (warnings.length > 0) yield '';
  for (const warning of warnings) yield* paragraph(warning, 'Warning: ', paint.yellow);

  const stacks = diff.changes.filter((change) => 'frames' in change);
  const steady = stacks.filter(({ everyTime }) => everyTime);
  const grown = stacks.filter((change) => !change.everyTime && bytesWithHeld(change) > 0);
  const same = stacks.filter((change) => bytesWithHeld(change) === 0);
  const shrunk = stacks.filter((change) => bytesWithHeld(change) < 0).reverse();
  yield* changeList('Grew every time', steady, diff, paint);
  yield* changeList(captures.length > 2 ? 'Grew, but not every time' : 'Grew', grown, diff, paint);
  yield* changeList('The same bytes in other blocks', same, diff, paint);
  yield* changeList('Shrank', shrunk, diff, paint);

  const rest = diff.changes.filter((change): change is RestChange => !('frames' in change));
  if (rest.length > 0) yield* ['', ...rest.flatMap((change) => paragraph(restOfChanges(change, diff)))];
  const advice = namingAdvice(
    captures,
    stacks.flatMap(({ frames }) => frames),
  );
  if (captures.length === 2 && grown.length > 0 && captures[0]!.kind === 'heapdump')
    advice.push(
      `A cache grows once, and a leak every time. Repeat the action, and ${profileOf(captures[0]!) ? RECORD_SERIES : 'give `mdtool diff` a third dump'}.`,
    );
  yield* closingLines([], advice, paint);
}

export function* diffText(diff: Diff, color: boolean): Iterable<string> {
  for (const line of diffLines(diff, palette(color))) yield `${line}\n`;
}
