import uPlot from 'uplot';
import type { Replay } from '../model/replay.js';
import { formatBytes, formatCount, formatDuration } from '../reports/units.js';
import { h } from './dom.js';
import { linkTo } from './route.js';
import { colorOf } from './theme.js';

const HEIGHT = 280;
const POWERS_OF_TWO = Array.from({ length: 60 }, (_, power) => 2 ** power);

/** Times can run backwards between threads, and some records have none. Then events are the clock. */
function isTimed({ timeline }: Replay): boolean {
  return (
    timeline.every(
      ({ elapsedNs }, index) => elapsedNs !== null && elapsedNs >= (timeline[index - 1]?.elapsedNs ?? 0),
    ) && timeline.at(-1)?.elapsedNs !== 0
  );
}

export function timelineChart(replay: Replay): HTMLElement {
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
    const size = { width: chart.clientWidth, height: HEIGHT };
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
