import { formatCount } from '../reports/units.js';
import { h } from './dom.js';

/** Draws the first `count` items into `list`, and gives a button that draws as many again. */
export function paged<Item>(
  list: HTMLElement,
  items: Item[],
  count: number,
  draw: (item: Item, index: number) => HTMLElement[],
): HTMLElement {
  const button = h('button', { type: 'button', class: 'more' });
  let shown = 0;
  const extend = () => {
    for (const end = Math.min(items.length, shown + count); shown < end; shown++)
      list.append(...draw(items[shown]!, shown));
    button.textContent = `Show more (${formatCount(items.length - shown)} left)`;
    button.hidden = shown === items.length;
  };
  button.onclick = extend;
  extend();
  return button;
}
