// The page's navigation, and the overview of all captures.

import { groupsOf } from '../analysis/explore/heap.js';
import { culpritOf } from '../analysis/stacks/blame.js';
import { bytesWithHeld, totalOf } from '../analysis/stacks/fold.js';
import type { Frame } from '../model/stack.js';
import type { PageCapture, Priority } from '../reports/html/page-data.js';
import { formatBytes, formatCount, formatShare, inProcesses } from '../reports/units.js';
import { NO_CAPTURES_ADVICE } from '../reports/wording/advice.js';
import { explain } from '../reports/wording/errors.js';
import { leakClues, leakHeading } from '../reports/wording/leaks.js';
import { captureTitle, holdsLiveMemory, kindNameOf, processName } from '../reports/wording/verdict.js';
import { barChart, type Bar } from './bars.js';
import { captureViews, warningsOf } from './capture-views.js';
import { emptyView, h, paged, prose, remark } from './dom.js';
import { ownerLabel } from './heap/labels.js';
import { errorOf, frames, heapOf, linkTo, page } from './page.js';
import { frameView } from './stack.js';

const BARS = 5;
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
  const row = heapOf(capture.memory).rows[priority.row]!;
  const title = `${holdsLiveMemory(capture.head) ? 'Live memory' : 'Leak'}: ${formatBytes(bytesWithHeld(row))}`;
  return card(
    title,
    { view: 'memory', row: priority.row },
    [leakHeading(row, capture.head), ...leakClues(row)].join('. '),
    row.owner,
  );
}

function whereTheBytesAre({ head, memory }: PageCapture, by: 'library' | 'function'): HTMLElement {
  const groups = groupsOf(heapOf(memory).rows, by).sort((a, b) => b.bytes - a.bytes);
  const measured = (value: number) => ({ value, figures: [formatBytes(value), formatShare(value, head.bytes)] });
  const href = linkTo({ capture: head.id, view: 'memory', by });
  const shown = groups.slice(0, groups.length === BARS + 1 ? BARS + 1 : BARS);
  const bars: Bar[] = shown.map(({ first, bytes }) => ({ ...ownerLabel(first.owner, by), ...measured(bytes) }));
  const rest = groups.slice(shown.length);
  if (rest.length > 0) bars.push({ label: `${formatCount(rest.length)} more`, href, ...measured(totalOf(rest).bytes) });
  return barChart(`Where the bytes are, by ${by}`, [by === 'library' ? 'Library' : 'Function', 'Size', 'Share'], bars);
}

function captureCard(capture: PageCapture): HTMLElement[] {
  const { head, verdict, context, advice } = capture;
  const card = h(
    'section',
    { class: 'card' },
    h('h3', {}, h('a', { href: linkTo({ capture: head.id }) }, captureTitle(head))),
    h('p', {}, h('b', { class: verdict.outcome }, verdict.text), ' ', prose(context.join(' '))),
    warningsOf(head),
    head.bytes > 0 &&
      h('div', { class: 'columns' }, whereTheBytesAre(capture, 'library'), whereTheBytesAre(capture, 'function')),
    head.notes.map((note) => remark('Note', note)),
    head.blocks === 0 && advice.map((step) => remark('Next', step, 'live')),
  );
  return [card];
}

export function overview(): HTMLElement {
  const { verdict, priorities, captures } = page;
  const heading = h('h1', { class: verdict.outcome }, verdict.text);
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
