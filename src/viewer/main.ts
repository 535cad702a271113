import 'uplot/dist/uPlot.min.css';
import './styles/base.css';
import './styles/charts.css';
import './styles/findings.css';
import { captureViews } from './capture-views.js';
import { diffView } from './diff.js';
import { h } from './dom.js';
import { navigation, overview } from './overview.js';
import { page, routeValue, themeButton } from './page.js';

const main = document.querySelector('main')!;
const menu = h('div', { class: 'menu' });

function draw(): void {
  const asked = Number(routeValue('capture'));
  const capture = page.captures.find(({ head, snapshot }) =>
    [head, head.log, ...(snapshot?.series?.snapshots ?? [])].some((one) => one?.id === asked),
  );
  if (!capture) {
    menu.replaceChildren(...navigation());
    main.replaceChildren(page.diff ? diffView(page.diff) : overview());
    return;
  }
  const views = captureViews(capture);
  const view = views.find(({ name }) => name === routeValue('view')) ?? views[0]!;
  menu.replaceChildren(...navigation(capture, view.name));
  main.replaceChildren(view.draw());
  main.querySelector('[data-linked]')?.scrollIntoView({ block: 'nearest' });
}

main.before(h('header', {}, h('b', {}, 'mdtool'), menu, themeButton(draw)));
draw();
addEventListener('popstate', () => {
  const wasChoosing = document.activeElement?.matches('select');
  scrollTo(0, 0);
  draw();
  // Drawing replaced the focused element. Arrow keys in the list of captures must go on working.
  (wasChoosing ? menu.querySelector('select') : main)?.focus({ preventScroll: true });
});
