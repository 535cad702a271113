// What `replay` prints.

import { blameOf } from '../../analysis/stacks/blame.js';
import { printable } from '../../base/printable.js';
import type { AddressHistory, AddressStep, Replay, StackRanking } from '../../model/replay.js';
import { NO_STACK, type StackId } from '../../model/stack.js';
import { palette } from '../terminal.js';
import { formatBytes, formatCount, formatDuration, formatShare, inBlocks, plural } from '../units.js';
import { describeFrame } from '../wording/leaks.js';
import {
  activityOf,
  irregularitiesOf,
  lifetimeRows,
  moment,
  replayVerdict,
  shortLivedOf,
  sizeClassLabel,
} from '../wording/traces.js';
import { stackLines } from './entries.js';
import { table } from './layout.js';

const MAX_STACKS = 5;
const FRAMES_FROM_BLAME = 8;

const MAX_ROWS = 10;
const BAR_WIDTH = 30;

const TOTALS = ['Live', 'Live blocks', 'Allocated', 'Allocations'];

function framesText({ stacks }: Replay, stack: StackId): string[] {
  return stackLines(stacks?.[stack] ?? [], palette(false), FRAMES_FROM_BLAME).map((line) => `    ${line}`);
}

/** The frame to look at first, for a table's cell. */
function callerOf({ stacks }: Replay, stack = NO_STACK): string {
  const frames = stacks?.[stack] ?? [];
  const frame = frames[blameOf(frames) ?? 0];
  return frame ? describeFrame(frame).name : '(no stack)';
}

/** Shares are of `whole`, which counts `figure`. */
function rankingSection(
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
function stepStacks(replay: Replay, steps: AddressStep[]): string[] {
  const stacks = new Set(steps.map(({ stack = NO_STACK }) => stack));
  stacks.delete(NO_STACK);
  return Array.from(stacks, (stack) => [`Stack ${stack}`, ...framesText(replay, stack)].join('\n'));
}

/** The verdict, then either one address's history or the whole picture. */
export function replayText(replay: Replay): string {
  const sections = replay.history
    ? [historySection(replay, replay.history), ...stepStacks(replay, replay.history.steps)]
    : [
        ...irregularities(replay),
        ...liveStackSections(replay),
        timelineSection(replay),
        ...liveSections(replay),
        threadSection(replay),
        sizeSection(replay),
        ...lifetimeSections(replay),
        shortLivedStackSection(replay),
        nextSteps(replay),
      ];
  return `${[verdict(replay), ...sections].filter(Boolean).join('\n\n')}\n`;
}

const indent = (text: string) => text.replace(/^/gm, '  ');
const bar = (part: number, whole: number) => '█'.repeat(whole > 0 ? Math.round((BAR_WIDTH * part) / whole) : 0);

/** A titled table, or nothing if it has no rows. A column whose title starts with `<` holds text, not numbers. */
function section(title: string, titles: string[], rows: string[][]): string {
  const columns = titles.map((name) =>
    name.startsWith('<') ? { title: name.slice(1) } : { title: name, align: 'right' as const },
  );
  return rows.length === 0 ? '' : `${title}\n${indent(table(columns, rows))}`;
}

const verdict = (replay: Replay) =>
  `${replayVerdict(replay)}\nCapture ${replay.id}, ${printable(replay.source)}${replay.partial ? ' (partial)' : ''}: ${activityOf(replay)}`;

const irregularities = (replay: Replay) => irregularitiesOf(replay).map((lines) => lines.join('\n  '));

function timelineSection({ timeline, peakBytes, durationNs }: Replay): string {
  const count = Math.min(MAX_ROWS, timeline.length);
  const edge = (row: number) => Math.round((row * timeline.length) / count);
  const rows = Array.from({ length: count }, (_, row) => {
    const points = timeline.slice(edge(row), edge(row + 1));
    const { event, elapsedNs, liveBytes } = points.at(-1)!;
    const highest = Math.max(...points.map((point) => point.peakBytes));
    const time = durationNs === null ? [] : [elapsedNs === null ? '' : formatDuration(elapsedNs)];
    const bars = bar(liveBytes, peakBytes).padEnd(bar(highest, peakBytes).length, '░');
    return [formatCount(event), ...time, formatBytes(liveBytes), formatBytes(highest), bars];
  });
  const titles = ['Up to event', ...(durationNs === null ? [] : ['Time']), 'Live', 'Highest', '<'];
  return peakBytes === 0 ? '' : section('Timeline', titles, rows);
}

function liveStackSections(replay: Replay): string[] {
  const { byStack, liveBytes, peakBytes, atEvent, peakEvent } = replay;
  if (!byStack) return [];
  return [
    rankingSection(replay, `Live ${moment(replay)}, by stack`, byStack.live, ['bytes', liveBytes]),
    atEvent === peakEvent
      ? ''
      : rankingSection(replay, 'Live at the peak, by stack', byStack.peak, ['bytes', peakBytes]),
  ];
}

function shortLivedStackSection(replay: Replay): string {
  const { byStack, lifetimes } = replay;
  if (!byStack) return '';
  return rankingSection(replay, 'Short-lived blocks, by stack', byStack.shortLived, [
    'blocks',
    lifetimes.shortLived.blocks,
  ]);
}

function liveSections(replay: Replay): string[] {
  const blocks = replay.largestBlocks
    .slice(0, MAX_ROWS)
    .map(({ size, address, event, thread, stack }) => [
      formatBytes(size),
      address,
      formatCount(event),
      String(thread),
      ...(replay.stacks ? [callerOf(replay, stack)] : []),
    ]);
  const sizes = replay.topLiveSizes
    .slice(0, MAX_ROWS)
    .map(({ size, liveBlocks, liveBytes }) => [
      `${formatCount(size)} B`,
      formatCount(liveBlocks),
      formatBytes(liveBytes),
      formatShare(liveBytes, replay.liveBytes),
    ]);
  return [
    section(
      `Largest blocks live ${moment(replay)}`,
      ['Size', '<Address', 'From event', 'Thread', ...(replay.stacks ? ['<Allocated by'] : [])],
      blocks,
    ),
    section(`Sizes that hold the most ${moment(replay)}`, ['Size', 'Blocks', 'Live', 'Share'], sizes),
  ];
}

function totals(row: Replay['bySize' | 'byThread'][number]): string[] {
  const { liveBytes, liveBlocks, allocatedBytes, allocations } = row;
  return [formatBytes(liveBytes), formatCount(liveBlocks), formatBytes(allocatedBytes), formatCount(allocations)];
}

function threadSection({ byThread }: Replay): string {
  const rows = byThread
    .slice(0, MAX_ROWS)
    .map((row) => [String(row.thread), ...totals(row), formatCount(row.releases)]);
  const others = byThread.slice(MAX_ROWS);
  const otherBytes = others.reduce((sum, { liveBytes }) => sum + liveBytes, 0);
  const rest = `\n  and ${plural(others.length, 'more thread')} with ${formatBytes(otherBytes)} live; --json lists all`;
  return section('By thread', ['Thread', ...TOTALS, 'Releases'], rows) + (others.length > 0 ? rest : '');
}

function sizeSection({ bySize }: Replay): string {
  const rows = bySize.map((row) => [sizeClassLabel(row), ...totals(row)]);
  return section('By size', ['Up to', ...TOTALS], rows);
}

function lifetimeSections({ lifetimes }: Replay): string[] {
  const { releasedBlocks } = lifetimes;
  const rows = lifetimeRows(lifetimes).map(({ label, blocks }) => [
    label,
    formatCount(blocks),
    formatShare(blocks, releasedBlocks),
    bar(blocks, releasedBlocks),
  ]);
  return [
    section('Lifetimes of released blocks', ['<Lived', 'Blocks', 'Share', '<'], rows),
    shortLivedOf(lifetimes).join('\n  '),
  ];
}

function nextSteps({ id, atEvent, peakEvent, largestBlocks, firstUnknownFrees, stacks }: Replay): string {
  const address = (firstUnknownFrees[0] ?? largestBlocks[0])?.address;
  const steps = [
    peakEvent > 0 && atEvent !== peakEvent && `\`mdtool replay ${id} --at peak\` shows what was live at the peak.`,
    address && `\`mdtool replay ${id} --address ${address}\` shows that address's history.`,
    largestBlocks.length > 0 &&
      (stacks
        ? `\`mdtool report ${id}\` shows more of the stacks that are live at the end.`
        : 'This trace has no stacks: a heap dump taken with the backtrace option shows who allocated.'),
  ].filter(Boolean);
  return steps.length === 0 ? '' : `Next\n${indent(steps.join('\n'))}`;
}

function describeStep({ effect, size, blockEvent, otherAddress }: AddressStep): string {
  const bytes = `${formatCount(size ?? 0)} B`;
  const block = blockEvent === null ? 'the block' : `the ${bytes} from event ${formatCount(blockEvent)}`;
  const move = (direction: string) => (otherAddress ? `, moved ${direction} ${otherAddress}` : '');
  return {
    allocated: `allocated ${bytes}${move('from')}`,
    reused: `allocated ${bytes}${move('from')}, before any record released the block that was here`,
    released: `released ${block}${move('to')}`,
    'late-release': `released ${block}${move('to')}; written late, after the address was reused`,
    'unknown-free': `unknown free: no block was live here${move('to')}`,
    kept: `failed, and kept ${block}`,
  }[effect];
}

function historySection(replay: Replay, { address, steps, live }: AddressHistory): string {
  if (steps.length === 0) return `No event names ${address}. A trace names only the first byte of each block.`;
  const isTimed = steps.some(({ elapsedNs }) => elapsedNs !== null);
  const isRetagged = steps.some((step) => step.address !== address);
  const rows = steps.map((step) => [
    formatCount(step.event),
    ...(isTimed ? [step.elapsedNs === null ? '' : formatDuration(step.elapsedNs)] : []),
    String(step.thread),
    step.call,
    ...(isRetagged ? [step.address] : []),
    ...(replay.stacks ? [step.stack ? String(step.stack) : ''] : []),
    describeStep(step),
  ]);
  const titles = [
    'Event',
    ...(isTimed ? ['Time'] : []),
    'Thread',
    '<Call',
    ...(isRetagged ? ['<Pointer'] : []),
    ...(replay.stacks ? ['Stack'] : []),
    '<Effect',
  ];
  const state = live
    .map(({ size, event }) => `the ${formatCount(size)} B from event ${formatCount(event)}`)
    .join(' and ');
  return `${section(`History of ${address}`, titles, rows)}\n\nLive here ${moment(replay)}: ${state || 'nothing'}.`;
}
