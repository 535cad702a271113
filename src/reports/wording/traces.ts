import type { Lifetimes, Replay } from '../../model/replay.js';
import { formatBytes, formatCount, formatDuration, formatShare, inBlocks, plural } from '../units.js';

const MAX_CASES = 3;

export function moment({ atEvent, events, peakEvent }: Replay): string {
  if (atEvent === events) return 'at the end';
  return atEvent === peakEvent ? 'at the peak' : `after event ${formatCount(atEvent)}`;
}

export function replayVerdict(replay: Replay): string {
  const { liveBytes, liveBlocks, peakBytes, peakBlocks, peakEvent } = replay;
  const live = liveBlocks === 0 ? 'Nothing' : inBlocks(liveBytes, liveBlocks);
  const peak = ` The peak was ${inBlocks(peakBytes, peakBlocks)}, at event ${formatCount(peakEvent)}.`;
  return `${live} is live ${moment(replay)}.${peakEvent > 0 ? peak : ''}`;
}

export function activityOf({ events, threads, durationNs, allocatedBytes, allocations }: Replay): string {
  const time = durationNs === null ? '' : ` over ${formatDuration(durationNs)}`;
  return `${plural(events, 'event')} from ${plural(threads, 'thread')}${time}, which allocated ${inBlocks(allocatedBytes, allocations)}.`;
}

/** For each kind that the trace has, a sentence and then its first cases. */
export function irregularitiesOf(replay: Replay): string[][] {
  const paragraph = <Case extends { event: number; thread: number }>(
    [count, noun, meaning]: [number, string, string],
    cases: Case[] = [],
    detail?: (one: Case) => string,
  ) => {
    const shown = cases.slice(0, MAX_CASES);
    const lines = shown.map((one) => `event ${formatCount(one.event)}, thread ${one.thread}: ${detail!(one)}`);
    if (shown.length > 0 && count > shown.length) lines.push(`and ${formatCount(count - shown.length)} more`);
    return count === 0 ? [] : [`${plural(count, noun)}: ${meaning}`, ...lines];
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
  ].filter((lines) => lines.length > 0);
}

export const sizeClassLabel = ({ maxSize }: { maxSize: number }) => formatBytes(maxSize).replace(/\.0+ /, ' ');

/** In time if every released block has one, else in events. */
export function lifetimeRows({ releasedBlocks, inEvents, inNs }: Lifetimes): { label: string; blocks: number }[] {
  const isTimed = inNs.reduce((sum, { blocks }) => sum + blocks, 0) === releasedBlocks;
  const amount = (value: number) => (isTimed ? formatDuration(value) : plural(value, 'event'));
  return (isTimed ? inNs : inEvents).map(({ from, below, blocks }) => ({
    label: below === null ? `${amount(from)} or more` : `under ${amount(below)}`,
    blocks,
  }));
}

export function shortLivedOf({ shortLived, releasedBlocks }: Lifetimes): string[] {
  if (shortLived.blocks === 0) return [];
  const sizes = shortLived.topSizes
    .slice(0, MAX_CASES)
    .map(({ size, blocks }) => `${formatCount(size)} B (${plural(blocks, 'time')})`);
  return [
    `${plural(shortLived.blocks, 'short-lived block')} (${formatShare(shortLived.blocks, releasedBlocks)}): released by the same thread's next call, so a reused buffer might do.`,
    `Most often ${sizes.join(', ')}.`,
  ];
}
