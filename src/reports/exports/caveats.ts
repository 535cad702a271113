// What a profile of bytes cannot show, and would make its reader doubt it.
import type { CaptureHead } from '../../model/report.js';
import { errorHeading } from '../wording/errors.js';
import { captureTitle, captureVerdict, outcomeOf, overallVerdict } from '../wording/verdict.js';

export const titledVerdict = (head: CaptureHead) => `${captureTitle(head)}: ${captureVerdict(head).text}`;

const isInDoubt = (head: CaptureHead) => head.partial || outcomeOf(head) === 'unknown';

/** For the file itself. */
export function caveatsOf(head: CaptureHead): string[] {
  return [
    ...(isInDoubt(head) ? [captureVerdict(head).text] : []),
    ...head.errors.map((error) => `Error: ${errorHeading(error)}`),
    ...head.warnings.map((warning) => `Warning: ${warning}`),
  ];
}

/** For the one who exports it: a line for each capture whose graph would mislead. */
export function profileWarnings(heads: CaptureHead[]): string[] {
  if (heads.length === 0) return [overallVerdict([]).text];
  return heads
    .filter((head) => isInDoubt(head) || head.errors.length + head.warnings.length > 0)
    .map((head) =>
      [titledVerdict(head), ...head.warnings, `A graph shows only bytes: see \`mdtool report ${head.id}\`.`].join(' '),
    );
}
