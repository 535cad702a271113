import type { PageCapture } from '../reports/html/page-data.js';
import { KIND_NAMES, processName } from '../reports/wording/verdict.js';
import { captureViews } from './capture-views.js';
import { h } from './dom.js';
import { page } from './page.js';
import { linkTo } from './route.js';

export const captureName = ({ head }: PageCapture) =>
  `${head.id}. ${processName(head) || head.source.replace(/.*[/\\]/, '')}, ${KIND_NAMES[head.kind]}`;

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
