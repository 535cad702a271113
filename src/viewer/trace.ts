// The view of a trace: its timeline, sizes, threads and lifetimes.

import { functionOf } from '../analysis/stacks/frames.js';
import type { OwnerTimeline, Replay } from '../model/replay.js';
import { formatBytes, formatCount, formatDuration, formatShare, plural } from '../reports/units.js';
import { activityOf, irregularitiesOf, lifetimeRows, shortLivedOf, sizeClassLabel } from '../reports/wording/traces.js';
import { barChart, type Bar } from './bars.js';
import { emptyView, h, remark, type Child } from './dom.js';
import { shortName } from './heap/labels.js';
import { linkTo } from './page.js';
import { stackedTimeline, type Band } from './timeline.js';

const SHOWN_THREADS = 20;
const TOTALS = ['Allocated', 'Calls', 'Live at the end'];

type Points = OwnerTimeline['points'];

/** Times can run backwards between threads, and some records have none. Then events are the clock. */
function isTimed(points: Points): boolean {
  return (
    points.every(({ elapsedNs }, index) => elapsedNs !== null && elapsedNs >= (points[index - 1]?.elapsedNs ?? 0)) &&
    points.at(-1)?.elapsedNs !== 0
  );
}

function ownerBands({ id }: Replay, { points, owners }: OwnerTimeline, peakIndex: number): Band[] {
  const bands = owners.map(({ frame, caller, bytes }): Band => ({
    label: shortName(frame) + (caller ? `${caller.isDirect ? '' : ' ← …'} ← ${shortName(caller.frame)}` : ''),
    href: bytes[peakIndex] ? linkTo({ capture: id, view: 'peak', q: functionOf(caller?.frame ?? frame) }) : undefined,
    values: bytes,
  }));
  const rest = points.map(({ liveBytes }, at) => owners.reduce((left, { bytes }) => left - bytes[at]!, liveBytes));
  return rest.some(Boolean) ? [...bands, { label: 'All others', values: rest, isRest: true }] : bands;
}

export function timelineChart(replay: Replay, owners?: OwnerTimeline): Child[] {
  const { peakBytes, peakEvent, id } = replay;
  const points: Points = owners?.points ?? replay.timeline;
  const timed = isTimed(points);
  const peakIndex = points.findIndex(({ event }) => event >= peakEvent);
  const live = points.map(({ liveBytes }) => liveBytes);
  const chart = stackedTimeline({
    label: 'Live bytes over time',
    moments: points.map(({ event, elapsedNs }) => (timed ? elapsedNs! : event)),
    formatMoment: timed ? formatDuration : formatCount,
    describe: (index) =>
      `${points[index]!.event === peakEvent ? 'At the peak, after' : 'After'} event ${formatCount(points[index]!.event)}`,
    bands: owners ? ownerBands(replay, owners, peakIndex) : [{ label: 'Live', values: live }],
    totalLabel: 'Live',
    line: { label: 'Highest since the point before', values: points.map((point) => point.peakBytes) },
    start: peakIndex,
    peak: { index: peakIndex, bytes: peakBytes },
  });
  const link = h('a', { href: linkTo({ capture: id, view: 'peak' }) }, 'See what was live then.');
  return [chart, h('p', {}, `The peak is ${formatBytes(peakBytes)}, at event ${formatCount(peakEvent)}. `, link)];
}

type Totals = Pick<Replay['bySize'][number], 'allocatedBytes' | 'allocations' | 'liveBytes'>;

function totalsBar(label: string, rows: Totals[]): Bar {
  const sum = (field: keyof Totals) => rows.reduce((total, row) => total + row[field], 0);
  const value = sum('allocatedBytes');
  return {
    label,
    value,
    figures: [formatBytes(value), formatCount(sum('allocations')), formatBytes(sum('liveBytes'))],
  };
}

function threadChart({ byThread }: Replay): HTMLElement {
  const threads = byThread.toSorted((a, b) => b.allocatedBytes - a.allocatedBytes);
  const bars = threads.slice(0, SHOWN_THREADS).map((row) => totalsBar(String(row.thread), [row]));
  const rest = threads.slice(SHOWN_THREADS);
  if (rest.length > 0) bars.push(totalsBar(plural(rest.length, 'more thread'), rest));
  return barChart('Threads', ['Thread', ...TOTALS], bars);
}

function lifetimeChart({ lifetimes }: Replay): Child[] {
  if (lifetimes.releasedBlocks === 0)
    return [h('h3', {}, 'Lifetimes'), h('p', {}, 'No block was both allocated and released in this trace.')];
  const bars = lifetimeRows(lifetimes).map(({ label, blocks }) => ({
    label,
    value: blocks,
    figures: [formatCount(blocks), formatShare(blocks, lifetimes.releasedBlocks)],
  }));
  return [
    barChart('Lifetimes of released blocks', ['Lived', 'Blocks', 'Share'], bars),
    h('p', {}, shortLivedOf(lifetimes).join(' ')),
  ];
}

export function traceView(replay: Replay, owners?: OwnerTimeline): Child[] {
  const notes = irregularitiesOf(replay).map(([sentence = '', ...cases]) =>
    remark('Note', cases.length > 0 ? `${sentence} First: ${cases.join('; ')}.` : sentence),
  );
  if (replay.allocations === 0)
    return [
      ...notes,
      emptyView('The trace has no allocations.', ['Record for longer: raise the count in `record_allocs=N`.']),
    ];
  const sizes = replay.bySize.map((row) => totalsBar(`up to ${sizeClassLabel(row)}`, [row]));
  const card = (...children: Child[]) => h('div', { class: 'card' }, children);
  return [
    h('p', {}, activityOf(replay)),
    ...notes,
    card(
      h('h2', {}, `Live bytes over time${owners ? ', by who allocated them' : ''}`),
      ...timelineChart(replay, owners),
    ),
    h(
      'div',
      { class: 'columns tops' },
      card(barChart('Sizes', ['Block size', ...TOTALS], sizes)),
      card(threadChart(replay)),
      card(...lifetimeChart(replay)),
    ),
  ];
}
