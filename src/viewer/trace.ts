// The view of a trace: its timeline, sizes, threads and lifetimes.

import uPlot from 'uplot';
import type { Replay } from '../model/replay.js';
import { formatBytes, formatCount, formatDuration, formatShare, plural } from '../reports/units.js';
import { activityOf, irregularitiesOf, lifetimeRows, shortLivedOf, sizeClassLabel } from '../reports/wording/traces.js';
import { barChart, type Bar } from './bars.js';
import { emptyView, h, remark, type Child } from './dom.js';
import { colorOf, linkTo } from './page.js';

const TIMELINE_HEIGHT = 280;
const POWERS_OF_TWO = Array.from({ length: 60 }, (_, power) => 2 ** power);

const SHOWN_THREADS = 20;
const TOTALS = ['Allocated', 'Calls', 'Live at the end'];

/** Times can run backwards between threads, and some records have none. Then events are the clock. */
function isTimed({ timeline }: Replay): boolean {
  return (
    timeline.every(
      ({ elapsedNs }, index) => elapsedNs !== null && elapsedNs >= (timeline[index - 1]?.elapsedNs ?? 0),
    ) && timeline.at(-1)?.elapsedNs !== 0
  );
}

function timelineChart(replay: Replay): HTMLElement {
  const { timeline, peakBytes, peakEvent, id } = replay;
  const timed = isTimed(replay);
  const formatMoment = timed ? formatDuration : formatCount;
  const peakIndex = timeline.findIndex(({ event }) => event >= peakEvent);
  const data: uPlot.AlignedData = [
    timeline.map(({ event, elapsedNs }) => (timed ? elapsedNs! : event)),
    timeline.map((point) => point.peakBytes),
    timeline.map((point) => point.liveBytes),
    timeline.map((_, index) => (index === peakIndex ? peakBytes : null)),
  ];
  const [accent, soft, line, bad, shade] = ['accent', 'soft', 'line', 'bad', 'shade'].map(colorOf);
  const shown = (format: (value: number) => string) => (_: uPlot, value: number | null) =>
    value === null ? '–' : format(value);
  const axis = (format: (value: number) => string): uPlot.Axis => ({
    stroke: soft,
    grid: { stroke: line, width: 1 },
    ticks: { show: false },
    values: (_, values) => values.map((value) => (Number.isInteger(value) ? format(value) : '')),
  });
  const bytes = { value: shown(formatBytes), points: { show: false } };
  const options: Omit<uPlot.Options, 'width' | 'height'> = {
    scales: { x: { time: false }, y: { range: [0, peakBytes * 1.08 || 1] } },
    axes: [
      { ...axis(formatMoment), space: 90 },
      { ...axis(formatBytes), size: 72, incrs: POWERS_OF_TWO },
    ],
    series: [
      { label: timed ? 'Time' : 'Event', value: shown(formatMoment) },
      { ...bytes, label: 'Highest since the point before', stroke: soft, dash: [3, 3] },
      { ...bytes, label: 'Live', stroke: accent, fill: shade, width: 2 },
      { label: 'Peak', stroke: bad, value: () => formatBytes(peakBytes), points: { show: true, size: 11, fill: bad } },
    ],
  };

  const peak = `The peak is ${formatBytes(peakBytes)}, at event ${formatCount(peakEvent)}.`;
  const chart = h('div', { class: 'timeline', role: 'img', 'aria-label': `A chart of live bytes. ${peak}` });
  // The width is known only once the chart is in the page.
  let plot: uPlot | undefined;
  const observer = new ResizeObserver(() => {
    const size = { width: chart.clientWidth, height: TIMELINE_HEIGHT };
    if (!chart.isConnected) {
      observer.disconnect();
      plot?.destroy();
    } else if (!plot) requestAnimationFrame(() => (plot ??= new uPlot({ ...options, ...size }, data, chart)));
    else if (plot.width !== size.width) plot.setSize(size);
  });
  observer.observe(chart);
  const link = h('a', { href: linkTo({ capture: id, view: 'peak' }) }, 'See what was live then.');
  return h(
    'div',
    {},
    chart,
    h('p', {}, `${peak} `, link, h('span', { class: 'soft' }, ' Drag to zoom in, and double-click to zoom out.')),
  );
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

export function traceView(replay: Replay): Child[] {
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
    card(h('h2', {}, 'Live bytes over time'), timelineChart(replay)),
    h(
      'div',
      { class: 'columns tops' },
      card(barChart('Sizes', ['Block size', ...TOTALS], sizes)),
      card(threadChart(replay)),
      card(...lifetimeChart(replay)),
    ),
  ];
}
