// A stacked chart of bytes over time, beside a table of its figures at one moment.
import uPlot from 'uplot';
import { formatBytes, formatShare } from '../reports/units.js';
import { h, type Child } from './dom.js';
import { colorOf } from './page.js';

const POWERS_OF_TWO = Array.from({ length: 60 }, (_, power) => 2 ** power);
const BAND_COLORS = 12;
const PAGE_STEP = 10;
const HELP =
  'Point at a moment to read its figures, or use the arrow keys. Drag to zoom in, and double-click to zoom out.';

export interface Band {
  label: string;
  href?: string;
  tag?: string;
  /** Bytes at each moment. */
  values: number[];
  /** It sums what has no band of its own, and is grey. */
  isRest?: boolean;
}

export interface Timeline {
  label: string;
  moments: number[];
  formatMoment: (moment: number) => string;
  /** The title of the figures at one moment. */
  describe: (index: number) => string;
  /** From the top down. */
  bands: Band[];
  totalLabel: string;
  /** Drawn over the bands, and not part of their sum. */
  line: Band;
  /** The moment whose figures show until another is chosen. */
  start: number;
  peak?: { index: number; bytes: number };
}

const colorName = ({ isRest }: Band, index: number) => `band-${isRest ? 'rest' : index % BAND_COLORS}`;
const totalAt = (bands: Band[], at: number) => bands.reduce((sum, { values }) => sum + values[at]!, 0);

function plotOf(timeline: Timeline, chart: HTMLElement, onPoint: (index: number | null) => void): uPlot {
  const { moments, formatMoment, bands, line, peak } = timeline;
  const [text, soft, grid, bad] = ['text', 'soft', 'line', 'bad'].map(colorOf);
  // Each band is filled down to zero, and those below it are painted over it.
  const layers = bands.map((band, index) => ({
    color: colorOf(colorName(band, index)),
    tops: moments.map((_, at) => totalAt(bands.slice(index), at)),
  }));
  const highest = [...line.values, ...(layers[0]?.tops ?? [])].reduce((most, bytes) => Math.max(most, bytes), 0);
  const axis = (format: (value: number) => string): uPlot.Axis => ({
    stroke: soft,
    grid: { stroke: grid, width: 1 },
    ticks: { show: false },
    values: (_, values) => values.map((value) => (Number.isInteger(value) ? format(value) : '')),
  });
  const points = { show: false };
  const options: uPlot.Options = {
    width: chart.clientWidth,
    height: chart.clientHeight,
    legend: { show: false },
    cursor: { y: false, points },
    hooks: {
      setCursor: [
        ({ cursor }) => {
          onPoint(cursor.idx ?? null);
        },
      ],
    },
    scales: { x: { time: false }, y: { range: [0, highest * 1.08 || 1] } },
    axes: [
      { ...axis((moment) => (moment === 0 ? '0' : formatMoment(moment))), space: 90, size: 30 },
      { ...axis(formatBytes), size: 72, incrs: POWERS_OF_TWO },
    ],
    series: [
      {},
      ...layers.map(({ color }) => ({ stroke: color, fill: color, points })),
      { stroke: text, dash: [4, 3], width: 1.5, points },
      { stroke: bad, points: { show: true, size: 11, fill: bad } },
    ],
  };
  const peaks = moments.map((_, index) => (index === peak?.index ? peak.bytes : null));
  return new uPlot(options, [moments, ...layers.map(({ tops }) => tops), line.values, peaks], chart);
}

const nameOf = ({ label, href, tag }: Band) => [
  href ? h('a', { href }, label) : label,
  tag && h('span', { class: 'tag' }, tag),
];

/** The legend is a table, so that no figure is told by the canvas or by colour alone. */
function legendOf({ bands, totalLabel, line, describe }: Timeline): [table: HTMLElement, show: (at: number) => void] {
  const row = (label: Child[], valueAt: (at: number) => number, hasShare: boolean, className?: string) => {
    const [size, share] = [h('td', { class: 'number' }), h('td', { class: 'number minor' })];
    const show = (at: number) => {
      size.textContent = formatBytes(valueAt(at));
      share.textContent = hasShare && valueAt(at) > 0 ? formatShare(valueAt(at), totalAt(bands, at)) : '';
    };
    return { element: h('tr', { class: className }, h('th', { scope: 'row' }, label), size, share), show };
  };
  const isDivided = bands.length > 1 || bands[0]?.label !== totalLabel;
  const rows = bands.map((band, index) => {
    const swatch = h('i', { class: 'swatch', style: `background: var(--${colorName(band, index)})` });
    return row([swatch, ...nameOf(band)], (at) => band.values[at]!, isDivided);
  });
  if (isDivided) rows.push(row([totalLabel], (at) => totalAt(bands, at), false, 'total'));
  rows.push(row([h('i', { class: 'swatch dashed' }), ...nameOf(line)], (at) => line.values[at]!, false));
  const caption = h('caption');
  const body = h('tbody', {}, ...rows.map(({ element }) => element));
  const show = (at: number) => {
    caption.textContent = describe(at);
    for (const each of rows) each.show(at);
  };
  return [h('table', { class: 'bars legend' }, caption, body), show];
}

export function stackedTimeline(timeline: Timeline): HTMLElement {
  const { label, moments, describe, bands, start } = timeline;
  const last = moments.length - 1;
  const [legend, showFigures] = legendOf(timeline);
  const chart = h('div', {
    class: 'timeline',
    tabindex: 0,
    role: 'slider',
    'aria-label': label,
    'aria-valuemin': 0,
    'aria-valuemax': last,
  });
  let [chosen, shown] = [start, start];
  const show = (index: number | null) => {
    shown = index ?? chosen;
    chart.ariaValueNow = String(shown);
    chart.ariaValueText = `${describe(shown)}: ${formatBytes(totalAt(bands, shown))}`;
    showFigures(shown);
  };
  show(start);

  // The width is known only once the chart is in the page.
  let plot: uPlot | undefined;
  const observer = new ResizeObserver(() => {
    if (!chart.isConnected) {
      observer.disconnect();
      plot?.destroy();
    } else if (!plot) requestAnimationFrame(() => (plot ??= plotOf(timeline, chart, show)));
    else if (plot.width !== chart.clientWidth) plot.setSize({ width: chart.clientWidth, height: plot.height });
  });
  observer.observe(chart);

  chart.onkeydown = (event) => {
    const steps: Record<string, number | undefined> = {
      ArrowLeft: -1,
      ArrowDown: -1,
      ArrowRight: 1,
      ArrowUp: 1,
      PageDown: -PAGE_STEP,
      PageUp: PAGE_STEP,
      Home: -last,
      End: last,
    };
    const step = steps[event.key];
    if (step === undefined || event.altKey) return;
    event.preventDefault();
    chosen = Math.max(0, Math.min(last, shown + step));
    // With the hook, moments that share a pixel could not be told apart.
    plot?.setCursor({ left: plot.valToPos(moments[chosen]!, 'x'), top: 0 }, false);
    show(chosen);
  };
  return h('div', { class: 'charted' }, h('div', {}, chart, h('p', { class: 'soft small' }, HELP)), legend);
}
