// The charts that account for a process's resident size: in one snapshot, and along a series.
import { holderNodes } from '../../analysis/explore/holder-tree.js';
import { totalOf } from '../../analysis/stacks/fold.js';
import { snapshotOf } from '../../model/capture.js';
import {
  holderLabel,
  MEMORY_PARTS,
  partsOf,
  type HolderGrowth,
  type MemoryPart,
  type Trend,
} from '../../model/heap.js';
import type { CaptureHead } from '../../model/report.js';
import type { PageSeries, PageSnapshot } from '../../reports/html/page-data.js';
import { formatBytes, formatCount, formatDuration, plural } from '../../reports/units.js';
import { holderName, holderPlace, PART_NAMES } from '../../reports/wording/heap.js';
import { barChart, bytesOfAll, shareChart, type Bar, type Share } from '../bars.js';
import { h, type Child } from '../dom.js';
import { formatsFor } from '../heap/labels.js';
import { linkTo, routeChoice, routedChoice } from '../page.js';
import { stackedTimeline, type Band } from '../timeline.js';

const BARS = 7;
const EVERY_TIME = 'grew every time';
const DIVISIONS = { holders: 'By holder', parts: 'Resident only' };
const UNTOUCHED = 'Holders also count pages that were never written to, so the total can be above the resident size.';
/** As a part of the resident size. */
const NOTICEABLE = 0.05;

const partName = (part: MemoryPart | 'resident') => PART_NAMES[part].replace(/^./, (first) => first.toUpperCase());
const holdersLink = ({ id }: CaptureHead, zoom: number | null = null) => linkTo({ capture: id, view: 'holders', zoom });

function divisionChart(caption: string, title: string, shares: Share[], href?: string): HTMLElement {
  const wholeBytes = bytesOfAll(shares);
  return shareChart(`${caption}: ${formatBytes(wholeBytes)}`, title, shares, { limit: BARS, wholeBytes, href });
}

export function residentCharts(head: CaptureHead, { holders }: PageSnapshot): HTMLElement {
  const { memory, mappings } = snapshotOf(head);
  const { residentBytes, swappedBytes, trimmableBytes, mappedBytes } = memory;
  const bytesOf = partsOf(memory);
  const parts = MEMORY_PARTS.filter((part) => bytesOf[part] > 0)
    .map((part) => ({
      label: partName(part),
      bytes: bytesOf[part],
      note:
        part === 'free' && trimmableBytes !== null
          ? `(malloc_trim could give back ${formatBytes(trimmableBytes)})`
          : '',
    }))
    .sort((a, b) => b.bytes - a.bytes);
  const largest = holderNodes(holders)[0]!.children.map(({ holder, bytes, index }) => ({
    label: holderName(holder!),
    note: holderPlace(holder!),
    href: holdersLink(head, index),
    bytes,
  }));
  const mapped = mappings.map(({ name, bytes, count }) => ({
    label: name,
    note: `(${plural(count, 'mapping')})`,
    bytes,
  }));
  return h(
    'div',
    { class: 'columns' },
    divisionChart(swappedBytes > 0 ? 'Resident or swapped out' : 'Resident', 'Part', parts),
    totalOf(holders).bytes > 0 && divisionChart('What holds the live blocks', 'Holder', largest, holdersLink(head)),
    mappedBytes >= NOTICEABLE * residentBytes && divisionChart('Own mappings', 'Name', mapped),
  );
}

/** A holder that the last snapshot lacks has no link. */
function holderLinks(head: CaptureHead, { holders }: PageSnapshot): (holder: HolderGrowth) => string | undefined {
  const nodes = holderNodes(holders)[0]!.children;
  return (wanted) => {
    const node = nodes.find(({ holder }) => holderLabel(holder!) === holderLabel(wanted));
    return node && holdersLink(head, node.index);
  };
}

const tagOf = ({ everyTime }: Trend) => (everyTime ? EVERY_TIME : undefined);

export function seriesChart(head: CaptureHead, snapshot: PageSnapshot, series: PageSeries): HTMLElement {
  const { snapshots, largest, memoryGrowth } = series;
  const linkOf = holderLinks(head, snapshot);
  const partBand = (part: MemoryPart | 'resident'): Band => {
    const trend = memoryGrowth.find((one) => one.part === part)!;
    return { label: partName(part), tag: tagOf(trend), values: trend.series };
  };
  const heldBytes = snapshots.map(({ memory }) => memory.liveBytes - memory.unreachableBytes);
  const holderBands: Band[] = [
    ...largest.map((trend) => ({
      label: holderName(trend),
      href: linkOf(trend),
      tag: tagOf(trend),
      values: trend.series,
    })),
    {
      label: 'Other holders',
      values: heldBytes.map((bytes, at) => largest.reduce((left, trend) => left - trend.series[at]!, bytes)),
      isRest: true,
    },
  ];
  const moments = snapshots.map(({ takenAtMs }) => (takenAtMs - snapshots[0]!.takenAtMs) * 1e6);
  const chart = h('div');
  const draw = () => {
    const byHolder = routeChoice('split', DIVISIONS) === 'holders';
    const bands = MEMORY_PARTS.flatMap((part) => (part === 'held' && byHolder ? holderBands : partBand(part)));
    chart.replaceChildren(
      stackedTimeline({
        label: 'Memory over time',
        moments,
        formatMoment: formatDuration,
        describe: (at) =>
          `Capture ${snapshots[at]!.id}, ${at === 0 ? 'at the start' : `after ${formatDuration(moments[at]!)}`}`,
        bands: bands.filter(({ values }) => values.some(Boolean)),
        totalLabel: 'Total',
        line: partBand('resident'),
        start: snapshots.length - 1,
      }),
    );
  };
  draw();
  const hasUntouched = snapshots.some(
    ({ memory }) => memory.liveBytes - memory.liveResidentBytes > NOTICEABLE * memory.residentBytes,
  );
  const division = routedChoice('split', 'Division', DIVISIONS, draw);
  return h(
    'div',
    {},
    h('div', { class: 'toolbar' }, division, hasUntouched && h('span', { class: 'soft small' }, UNTOUCHED)),
    chart,
  );
}

export function growthCharts(head: CaptureHead, snapshot: PageSnapshot, series: PageSeries): Child[] {
  const { snapshots, changes, changeCount, memoryGrowth, mappingGrowth } = series;
  const linkOf = holderLinks(head, snapshot);
  const bar = (label: string, trend: Trend): Bar => ({
    label,
    tag: tagOf(trend),
    value: Math.max(0, trend.bytes),
    figures: [formatBytes(trend.series[0]!), formatBytes(trend.series.at(-1)!), formatsFor(true).bytes(trend.bytes)],
  });
  const chart = (caption: string, title: string, bars: Bar[]) =>
    barChart(caption, [title, 'First', 'Last', 'Change'], bars);
  const holders = changes
    .toSorted((a, b) => b.bytes - a.bytes)
    .map((trend) => ({ ...bar(holderName(trend), trend), href: linkOf(trend) }));
  const parts = memoryGrowth.map((trend) => bar(partName(trend.part), trend));
  const mappings = mappingGrowth.map((trend) => bar(trend.name, trend));
  const cut = changes.length < changeCount ? ` most (${changes.length} of ${formatCount(changeCount)})` : '';
  const [first, last] = [snapshots[0]!.id, head.id];
  return [
    h('div', { class: 'card' }, h('h2', {}, 'Memory over time'), seriesChart(head, snapshot, series)),
    h(
      'div',
      { class: 'columns tops' },
      h(
        'div',
        { class: 'card' },
        holders.length > 0
          ? chart(`The holders that changed${cut}`, 'Holder', holders)
          : h('p', {}, 'No holder changed.'),
        mappings.length > 0 && chart('The own mappings that grew most', 'Name', mappings),
      ),
      h('div', { class: 'card' }, chart('The resident size and its parts', 'Part', parts)),
    ),
    h(
      'p',
      { class: 'soft' },
      'This page has the paths of the last snapshot. For an earlier one, run ',
      h('code', {}, `mdtool report ${first} --format html`),
      '. For the paths that grew, run ',
      h('code', {}, `mdtool diff ${first} ${last} --format html`),
      '.',
    ),
  ];
}
