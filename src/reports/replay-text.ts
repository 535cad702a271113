import type { AddressHistory, AddressStep, LifetimeBucket, Replay } from '../model/replay.js';
import { callerOf, rankingSection, stepStacks } from './replay-stacks-text.js';
import { table } from './table.js';
import { printable } from './terminal.js';
import { formatBytes, formatCount, formatShare, plural } from './units.js';

const MAX_ROWS = 10;
const MAX_CASES = 3;
const BAR_WIDTH = 30;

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
const inBlocks = (bytes: number, blocks: number) => `${formatBytes(bytes)} in ${plural(blocks, 'block')}`;
const bar = (part: number, whole: number) => '█'.repeat(whole > 0 ? Math.round((BAR_WIDTH * part) / whole) : 0);

function formatDuration(ns: number): string {
  const unit = Math.min(3, Math.floor((String(Math.round(ns)).length - 1) / 3));
  return `${formatCount(Number((ns / 1000 ** unit).toPrecision(3)))} ${['ns', 'µs', 'ms', 's'][unit]!}`;
}

/** A titled table, or nothing if it has no rows. A column whose title starts with `<` holds text, not numbers. */
function section(title: string, titles: string[], rows: string[][]): string {
  const columns = titles.map((name) =>
    name.startsWith('<') ? { title: name.slice(1) } : { title: name, align: 'right' as const },
  );
  return rows.length === 0 ? '' : `${title}\n${indent(table(columns, rows))}`;
}

function moment({ atEvent, events, peakEvent }: Replay): string {
  if (atEvent === events) return 'at the end';
  return atEvent === peakEvent ? 'at the peak' : `after event ${formatCount(atEvent)}`;
}

function verdict(replay: Replay): string {
  const { liveBytes, liveBlocks, peakBytes, peakBlocks, peakEvent, durationNs } = replay;
  const live = liveBlocks === 0 ? 'Nothing' : inBlocks(liveBytes, liveBlocks);
  const peak = ` The peak was ${inBlocks(peakBytes, peakBlocks)}, at event ${formatCount(peakEvent)}.`;
  return [
    `${live} is live ${moment(replay)}.${peakEvent > 0 ? peak : ''}`,
    `Capture ${replay.id}, ${printable(replay.source)}${replay.partial ? ' (partial)' : ''}: ` +
      `${plural(replay.events, 'event')} from ${plural(replay.threads, 'thread')}` +
      `${durationNs === null ? '' : ` over ${formatDuration(durationNs)}`}, ` +
      `which allocated ${inBlocks(replay.allocatedBytes, replay.allocations)}.`,
  ].join('\n');
}

function irregularities(replay: Replay): string[] {
  const paragraph = <Case extends { event: number; thread: number }>(
    [count, noun, meaning]: [number, string, string],
    cases: Case[] = [],
    detail?: (one: Case) => string,
  ) => {
    const shown = cases.slice(0, MAX_CASES);
    const lines = shown.map((one) => `  event ${formatCount(one.event)}, thread ${one.thread}: ${detail!(one)}`);
    if (shown.length > 0 && count > shown.length) lines.push(`  and ${formatCount(count - shown.length)} more`);
    return count === 0 ? '' : [`${plural(count, noun)}: ${meaning}`, ...lines].join('\n');
  };
  return [
    paragraph(
      [replay.failedAllocations, 'failed allocation', 'the call returned null.'],
      replay.firstFailedAllocations,
      ({ size }) => `asked for ${formatBytes(size)}`,
    ),
    paragraph(
      [replay.unknownFrees, 'unknown free', 'normal if the trace starts in mid-run; otherwise a double or wild free.'],
      replay.firstUnknownFrees,
      ({ address }) => address,
    ),
    paragraph(
      [
        replay.repairedRaces,
        'repaired race',
        'a free was written after its address was reused. The totals allow for it.',
      ],
      replay.firstRepairedRaces,
      ({ address, reusedAtEvent }) => `${address}, reused at event ${formatCount(reusedAtEvent)}`,
    ),
    paragraph([
      replay.missingFrees,
      'missing free',
      'a live address was reused, and no record released the old block. It counts as freed.',
    ]),
  ];
}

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

const TOTALS = ['Live', 'Live blocks', 'Allocated', 'Allocations'];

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
  const rows = bySize.map((row) => [formatBytes(row.maxSize).replace(/\.0+ /, ' '), ...totals(row)]);
  return section('By size', ['Up to', ...TOTALS], rows);
}

function lifetimeSections({ lifetimes }: Replay): string[] {
  const { releasedBlocks, inEvents, inNs, shortLived } = lifetimes;
  const isTimed = inNs.reduce((sum, { blocks }) => sum + blocks, 0) === releasedBlocks;
  const amount = (value: number) => (isTimed ? formatDuration(value) : plural(value, 'event'));
  const row = ({ from, below, blocks }: LifetimeBucket) => [
    below === null ? `${amount(from)} or more` : `under ${amount(below)}`,
    formatCount(blocks),
    formatShare(blocks, releasedBlocks),
    bar(blocks, releasedBlocks),
  ];
  const sizes = shortLived.topSizes
    .slice(0, MAX_CASES)
    .map(({ size, blocks }) => `${formatCount(size)} B (${plural(blocks, 'time')})`);
  return [
    section('Lifetimes of released blocks', ['<Lived', 'Blocks', 'Share', '<'], (isTimed ? inNs : inEvents).map(row)),
    shortLived.blocks === 0
      ? ''
      : `${plural(shortLived.blocks, 'short-lived block')} (${formatShare(shortLived.blocks, releasedBlocks)}): ` +
        `released by the same thread's next call, so a reused buffer might do.\n  Most often ${sizes.join(', ')}.`,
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
