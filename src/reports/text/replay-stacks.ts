import { blameOf } from '../../analysis/blame.js';
import type { AddressStep, Replay, StackRanking } from '../../model/replay.js';
import { NO_STACK, type StackId } from '../../model/stack.js';
import { palette } from '../terminal.js';
import { formatBytes, formatShare, inBlocks, plural } from '../units.js';
import { describeFrame } from '../wording/frames.js';
import { stackLines } from './stack.js';

const MAX_STACKS = 5;
const FRAMES_FROM_BLAME = 8;

function framesText({ stacks }: Replay, stack: StackId): string[] {
  return stackLines(stacks?.[stack] ?? [], palette(false), FRAMES_FROM_BLAME).map((line) => `    ${line}`);
}

/** The frame to look at first, for a table's cell. */
export function callerOf({ stacks }: Replay, stack = NO_STACK): string {
  const frames = stacks?.[stack] ?? [];
  const frame = frames[blameOf(frames) ?? 0];
  return frame ? describeFrame(frame).name : '(no stack)';
}

/** Shares are of `whole`, which counts `figure`. */
export function rankingSection(
  replay: Replay,
  title: string,
  { stackCount, top }: StackRanking,
  [figure, whole]: ['bytes' | 'blocks', number],
): string {
  if (stackCount === 0) return '';
  const shown = top.slice(0, MAX_STACKS);
  const lines = shown.flatMap((totals, index) => [
    `  ${index + 1}. ${inBlocks(totals.bytes, totals.blocks)} (${formatShare(totals[figure], whole)})`,
    ...framesText(replay, totals.stack),
  ]);
  if (stackCount > shown.length) {
    const rest = whole - shown.reduce((sum, totals) => sum + totals[figure], 0);
    const amount = figure === 'bytes' ? formatBytes(rest) : plural(rest, 'block');
    lines.push(`  and ${plural(stackCount - shown.length, 'more stack')} with ${amount}`);
  }
  return [title, ...lines].join('\n');
}

/** A busy address has many steps and few stacks, so each is printed once, under the number that the steps give. */
export function stepStacks(replay: Replay, steps: AddressStep[]): string[] {
  const stacks = new Set(steps.map(({ stack = NO_STACK }) => stack));
  stacks.delete(NO_STACK);
  return Array.from(stacks, (stack) => [`Stack ${stack}`, ...framesText(replay, stack)].join('\n'));
}
