// What the exports share: the names of frames, and the doubts about a capture.
import { blameOf } from '../../analysis/stacks/blame.js';
import { outcomeOf } from '../../analysis/verdict.js';
import { profileOf, samplingOf, type ErrorKind, type StackRole } from '../../model/capture.js';
import { isCaughtAccess, type CaptureHead, type ErrorReport } from '../../model/report.js';
import type { Frame } from '../../model/stack.js';
import { errorHeading } from '../wording/errors.js';
import { describeFrame } from '../wording/leaks.js';
import { samplingSentence } from '../wording/profiles.js';
import { captureTitle, captureVerdict, overallVerdict } from '../wording/verdict.js';

/** Damage is found long after it is done, so the stack that found it tells the least. */
const TELLING_STACK: Partial<Record<ErrorKind, StackRole>> = {
  'front-guard': 'allocation',
  'rear-guard': 'allocation',
  'write-after-free': 'free',
  'corrupted-header': 'free',
};

/** The function in full, since a program reads it; else `libapp.so+0x1f0`. */
export const frameName = (frame: Frame) => frame.function ?? describeFrame(frame).name;

/** The frame to look at first. In a stack of nothing but wrappers, the innermost. */
export const blamedFrame = (frames: Frame[]): Frame | undefined => frames[blameOf(frames) ?? 0];

/** A frame stands in many stacks, and is converted once. */
export function oncePerFrame<Result>(convert: (frame: Frame) => Result): (frame: Frame) => Result {
  const results = new Map<Frame, Result>();
  return (frame) => {
    let result = results.get(frame);
    if (result === undefined) results.set(frame, (result = convert(frame)));
    return result;
  };
}

/** The one stack that stands for an error. */
export function mainStack(error: ErrorReport): Frame[] {
  const { kind, stacks } = error;
  const role = isCaughtAccess(error) ? 'failure' : (TELLING_STACK[kind] ?? 'failure');
  const choices = [stacks[role], stacks.allocation, stacks.free, stacks.failure];
  return choices.find((frames) => frames.length > 0) ?? [];
}

export const titledVerdict = (head: CaptureHead) => `${captureTitle(head)}: ${captureVerdict(head).text}`;

const isInDoubt = (head: CaptureHead) => head.partial || outcomeOf(head) === 'unknown';

/** The doubts and errors to write into the exported file. */
export function caveatsOf(head: CaptureHead): string[] {
  return [
    ...(isInDoubt(head) || profileOf(head) ? [captureVerdict(head).text] : []),
    ...(samplingOf(head) > 0 ? [samplingSentence(head)] : []),
    ...head.errors.map((error) => `Error: ${errorHeading(error)}`),
    ...head.warnings.map((warning) => `Warning: ${warning}`),
  ];
}

/** Warnings for the user: a line for each capture whose graph would mislead. */
export function profileWarnings(heads: CaptureHead[]): string[] {
  if (heads.length === 0) return [overallVerdict([]).text];
  return heads
    .filter((head) => isInDoubt(head) || head.errors.length + head.warnings.length > 0)
    .map((head) =>
      [titledVerdict(head), ...head.warnings, `A graph shows only bytes: see \`mdtool report ${head.id}\`.`].join(' '),
    );
}
