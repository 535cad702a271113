import { blameOf } from '../../analysis/blame.js';
import type { ErrorKind, StackRole } from '../../model/memory-error.js';
import type { ErrorReport } from '../../model/report.js';
import type { Frame } from '../../model/stack.js';
import { describeFrame } from '../wording/frames.js';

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

/** Damage is found long after it is done, so the stack that found it tells the least. */
const TELLING_STACK: Record<ErrorKind, StackRole> = {
  'front-guard': 'allocation',
  'rear-guard': 'allocation',
  'write-after-free': 'free',
  'corrupted-header': 'free',
  'freed-pointer': 'failure',
  'unknown-pointer': 'failure',
  'invalid-tag': 'failure',
};

/** The one stack that stands for an error. */
export function mainStack({ kind, stacks }: ErrorReport): Frame[] {
  const choices = [stacks[TELLING_STACK[kind]], stacks.allocation, stacks.free, stacks.failure];
  return choices.find((frames) => frames.length > 0) ?? [];
}
