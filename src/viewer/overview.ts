// The page's navigation, and the overview of all captures.

import { groupsOf, withHeldUnderLeaks } from '../analysis/explore/heap.js';
import { culpritOf } from '../analysis/stacks/blame.js';
import { bytesWithHeld } from '../analysis/stacks/fold.js';
import { holdsLiveMemory } from '../analysis/verdict.js';
import { profileOf } from '../model/capture.js';
import type { Frame } from '../model/stack.js';
import type { PageCapture, Priority } from '../reports/html/page-data.js';
import { formatBytes, formatCount, inProcesses } from '../reports/units.js';
import { NO_CAPTURES_ADVICE } from '../reports/wording/advice.js';
import { explain } from '../reports/wording/errors.js';
import { leakClues, leakHeading } from '../reports/wording/leaks.js';
import { MEASURE_TITLES, type DumpSeries } from '../reports/wording/profiles.js';
import { kindNameOf, processName } from '../reports/wording/verdict.js';
import { barChart, shareChart } from './bars.js';
import { captureViews, titleOf, warningsOf } from './capture-views.js';
import { emptyView, h, headline, paged, prose, remark, type Child } from './dom.js';
import { ownerLabel } from './heap/labels.js';
import { residentCharts, seriesChart } from './holders/resident.js';
import { errorOf, frames, heapOf, linkTo, page } from './page.js';
import { frameView } from './stack.js';
import { timelineChart } from './trace.js';

const BARS = 6;
const DUMP_BARS = 12;
const CAPTURES_AT_ONCE = 10;

const captureName = ({ head }: PageCapture) =>
  `${head.id}. ${processName(head) || head.source.replace(/.*[/\\]/, '')}, ${kindNameOf(head)}`;

function captureChoice(current?: PageCapture): HTMLElement {
  const options = page.captures.map((one) =>
    h('option', { value: one.head.id, selected: one === current }, captureName(one)),
  );
  const select = h('select', { 'aria-label': 'Capture' }, h('option', { value: '' }, 'All captures'), options);
  select.onchange = () => {
    location.hash = linkTo({ capture: select.value || null });
  };
  return select;
}

export function navigation(current?: PageCapture, currentView?: string): HTMLElement[] {
  if (page.captures.length === 0) return [];
  const capture = page.captures.length === 1 ? page.captures[0] : current;
  const tab = (title: string, href: string, isCurrent: boolean) =>
    h('a', { href, 'aria-current': isCurrent && 'page' }, title);
  const tabs =
    capture &&
    captureViews(capture).map(({ title, name }) =>
      tab(title, linkTo({ capture: capture.head.id, view: name }), name === currentView),
    );
  const nav = h('nav', { 'aria-label': 'Views' }, tab('Overview', '#', !current), tabs);
  return page.captures.length > 1 ? [captureChoice(current), nav] : [nav];
}

/** The blocks that matter most in a capture. Most programs free nearly all before they end, so a trace's are its peak's. */
function mainBlocksOf({ head, memory, trace }: PageCapture) {
  if (trace) return { heap: heapOf(trace.peak), view: 'peak', title: 'At the peak', bytes: trace.replay.peakBytes };
  const title = holdsLiveMemory(head) ? MEASURE_TITLES[profileOf(head)?.measure ?? 'live'] : 'Leak';
  return { heap: heapOf(memory), view: 'memory', title, bytes: head.bytes };
}

function priorityCard(priority: Priority): HTMLElement {
  const capture = page.captures[priority.capture]!;
  const card = (title: string, route: Record<string, string | number>, text: string, frame: Frame | null) =>
    h(
      'li',
      { class: 'card' },
      h('h3', {}, h('a', { href: linkTo({ capture: capture.head.id, ...route }) }, title)),
      h('p', {}, text),
      frame && h('div', { class: 'blame' }, frameView(frame, frames.sourceLines(frame))),
      page.captures.length > 1 && h('p', { class: 'soft' }, captureName(capture)),
    );
  if ('error' in priority) {
    const packed = capture.errors[priority.error]!;
    const error = errorOf(packed);
    const { title, meaning } = explain(error);
    const frame = culpritOf(error);
    return card(
      (error.count > 1 ? `${title}, ${formatCount(error.count)} times` : title) + inProcesses(packed.processes),
      { view: 'errors', error: priority.error },
      meaning,
      frame,
    );
  }
  const { heap, view, title, bytes } = mainBlocksOf(capture);
  const row = heap.rows[priority.row]!;
  return card(
    `${title}: ${formatBytes(bytesWithHeld(row))}`,
    { view, row: priority.row },
    [leakHeading(row, { ...capture.head, bytes }), ...leakClues(row)].join('. '),
    row.owner,
  );
}

function whereTheBytesAre(capture: PageCapture, by: 'library' | 'function'): HTMLElement {
  const { heap, view, bytes } = mainBlocksOf(capture);
  const groups = groupsOf(withHeldUnderLeaks(heap.rows), by);
  const href = linkTo({ capture: capture.head.id, view, by });
  const shares = groups.map((group) => ({ ...ownerLabel(group.first.owner, by), bytes: bytesWithHeld(group) }));
  const subject = capture.trace
    ? 'At the peak'
    : groups.some(({ referencedBytes }) => referencedBytes > 0)
      ? 'Leaks with what they keep alive'
      : 'Where the bytes are';
  const title = by === 'library' ? 'Library' : 'Function';
  return shareChart(`${subject}, by ${by}`, title, shares, { limit: BARS, wholeBytes: bytes, href });
}

function chartsOf(capture: PageCapture): Child[] {
  const { head, trace, snapshot } = capture;
  if (snapshot) {
    const { series, sentence, notes } = snapshot;
    return [
      series && seriesChart(head, snapshot, series),
      series && h('p', {}, h('b', {}, 'At the end: '), sentence),
      residentCharts(head, snapshot),
      h('p', { class: 'soft' }, notes.join(' ')),
    ];
  }
  if (mainBlocksOf(capture).bytes === 0) return [];
  return [
    ...(trace ? timelineChart(trace.replay, trace.owners) : []),
    h('div', { class: 'columns' }, whereTheBytesAre(capture, 'library'), whereTheBytesAre(capture, 'function')),
  ];
}

/** Evenly spaced, with the first and the last. */
function thinned(dumps: DumpSeries): DumpSeries {
  const step = Math.ceil(dumps.length / DUMP_BARS);
  return dumps.filter((_, index) => index % step === 0 || index === dumps.length - 1);
}

const dumpBar = ({ id, bytes }: DumpSeries[number]) => ({
  label: `Capture ${id}`,
  value: bytes,
  figures: [formatBytes(bytes)],
});

function captureCard(capture: PageCapture): HTMLElement[] {
  const { head, verdict, context, advice, snapshot } = capture;
  const isHeadline = snapshot && verdict.text === page.verdict.text;
  const card = h(
    'section',
    { class: 'card' },
    h('h3', {}, h('a', { href: linkTo({ capture: head.id }) }, titleOf(capture))),
    h('p', {}, !isHeadline && h('b', { class: verdict.outcome }, verdict.text), ' ', prose(context.join(' '))),
    warningsOf(head),
    chartsOf(capture),
    head.dumps && barChart('The dumps, in order', ['Dump', 'Size'], thinned(head.dumps).map(dumpBar)),
    head.notes.map((note) => remark('Note', note)),
    (head.blocks === 0 || snapshot) && advice.map((step) => remark('Next', step, 'live')),
  );
  return [card];
}

export function overview(): HTMLElement {
  const { verdict, priorities, captures } = page;
  const heading = headline(verdict.text, verdict.outcome);
  if (captures.length === 0)
    return h('div', {}, heading, emptyView('The input held no malloc debug output.', [NO_CAPTURES_ADVICE]));
  const cards = h('div');
  return h(
    'div',
    {},
    heading,
    priorities.length > 0 && [
      h('h2', {}, 'Look at these first'),
      h('ol', { class: 'columns priorities' }, priorities.map(priorityCard)),
    ],
    h('h2', {}, captures.length > 1 ? 'Captures' : 'The capture'),
    cards,
    paged(cards, captures, CAPTURES_AT_ONCE, captureCard),
    page.leftOut?.map((sentence) => h('p', { class: 'soft' }, prose(sentence))),
  );
}
