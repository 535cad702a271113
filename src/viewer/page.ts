// The page's data, its address and its theme.
import { Heap, PageFrames } from '../analysis/explore/heap.js';
import { byRole } from '../model/capture.js';
import type { ErrorReport } from '../model/report.js';
import type { HeapId, PackedError, PageData } from '../reports/html/page-data.js';
import { choice, h } from './dom.js';

export const page = JSON.parse(document.getElementById('data')!.textContent) as PageData;
export const frames = new PageFrames(page.frames);

const heaps: Heap[] = [];
export const heapOf = (id: HeapId) => (heaps[id] ??= new Heap(page.heaps[id]!, frames));

export const framesOf = (ids: number[]) => ids.map((id) => frames.all[id]!);

export function errorOf({ stacks, ...error }: PackedError): ErrorReport {
  return { ...error, stacks: byRole((role) => framesOf(stacks[role])) };
}

/** The route is the state of the page. It is kept in the URL's fragment. */
export const routeValue = (key: string) => new URLSearchParams(location.hash.slice(1)).get(key);

/** One of the keys of `choices`: the first, unless the fragment names another. */
export function routeChoice<Value extends string>(key: string, choices: Record<Value, string>): Value {
  const values = Object.keys(choices) as Value[];
  return values.find((value) => value === routeValue(key)) ?? values[0]!;
}

/** The present fragment with some keys changed. Null removes a key. */
function routeWith(changes: Record<string, string | number | null>, from = location.hash.slice(1)): string {
  const route = new URLSearchParams(from);
  for (const [key, value] of Object.entries(changes)) {
    if (value === null) route.delete(key);
    else route.set(key, String(value));
  }
  return `#${route.toString()}`;
}

/** A link that starts afresh. Following it draws the page anew. */
export const linkTo = (route: Record<string, string | number | null>) => routeWith(route, '');

/** Records what a view has already drawn, so that it keeps its focus. `isStep` lets the Back button undo it. */
export function recordRoute(changes: Record<string, string | number | null>, isStep = false): void {
  if (isStep) history.pushState(null, '', routeWith(changes));
  else history.replaceState(null, '', routeWith(changes));
}

/** The buttons that set one key of the route. */
export const routedChoice = (key: string, label: string, titles: Record<string, string>, redraw: () => void) =>
  choice(label, titles, routeChoice(key, titles), (value) => {
    // A zoom is a path, which means nothing in the other direction.
    recordRoute({ [key]: value, ...(key === 'direction' && { zoom: null }) });
    redraw();
  });

const SEARCH_DELAY_MS = 120;

/** Its text is the route's `q`. */
export function searchField(placeholder: string, redraw: () => void): HTMLInputElement {
  const search = h('input', { type: 'search', placeholder, 'aria-label': 'Search', value: routeValue('q') ?? '' });
  let timer: number | undefined;
  search.oninput = () => {
    clearTimeout(timer);
    timer = window.setTimeout(() => {
      if (!search.isConnected) return;
      recordRoute({ q: search.value || null });
      redraw();
    }, SEARCH_DELAY_MS);
  };
  return search;
}

const prefersDark = matchMedia('(prefers-color-scheme: dark)');
const { dataset } = document.documentElement;
const isDark = () => (dataset.theme ? dataset.theme === 'dark' : prefersDark.matches);

/** The page follows the system until this is pressed. A canvas keeps its colours, so `redraw` is called on a change. */
export function themeButton(redraw: () => void): HTMLElement {
  const label = () => (isDark() ? 'Light theme' : 'Dark theme');
  const button = h('button', { type: 'button' }, label());
  const update = () => {
    button.textContent = label();
    redraw();
  };
  button.onclick = () => {
    dataset.theme = isDark() ? 'light' : 'dark';
    update();
  };
  prefersDark.addEventListener('change', update);
  return button;
}

/** The present value of one of the style sheet's colours, in a form that a canvas takes. */
export function colorOf(name: string): string {
  const probe = document.body.appendChild(h('span', { style: `color: var(--${name})` }));
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}
