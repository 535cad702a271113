// Builds elements. Text from a capture only ever becomes a text node.
import { printable } from '../base/printable.js';
import { formatCount } from '../reports/units.js';

export type Child = Node | string | null | undefined | false;
type Attributes = Record<string, string | number | boolean | undefined>;

const LONG_HEADLINE = 100;

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: (Child | Child[])[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    // The page's policy forbids style attributes, but not styles that a script sets.
    if (name === 'style') element.style.cssText = String(value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : String(value));
  }
  for (const child of children.flat()) if (child) element.append(typeof child === 'string' ? printable(child) : child);
  return element;
}

/** A sentence in which options and commands stand in backticks. */
export const prose = (text: string): Child[] =>
  text.split('`').map((part, index) => (index % 2 === 1 ? h('code', {}, part) : part));

/** It can scroll sideways, so the keyboard must reach it. */
export const preformatted = (lines: string[]) =>
  lines.length > 0 &&
  h(
    'pre',
    { tabindex: 0 },
    lines.map((line) => h('div', {}, line)),
  );

/** `tone` is a colour class: errors, leaks, unknown, live, clean or soft. */
export const remark = (label: string, text: string, tone = 'soft') =>
  h('p', { class: 'remark' }, h('b', { class: tone }, `${label}: `), prose(text));

/** The first sentence on a snapshot goes on to list its figures, which would make a heading of four lines. */
export function headline(text: string, tone: string): HTMLElement {
  const colon = text.length > LONG_HEADLINE ? text.indexOf(': ') : -1;
  if (colon < 0) return h('h1', { class: tone }, text);
  return h('h1', { class: tone }, text.slice(0, colon + 2), h('span', {}, text.slice(colon + 2)));
}

/** Says why there is nothing to draw, and what to run. */
export const emptyView = (why: string, advice: string[]) =>
  h(
    'div',
    { class: 'card empty' },
    h('p', {}, prose(why)),
    advice.map((step) => remark('Next', step, 'live')),
  );

/** A row of buttons of which one is pressed. */
export function choice<Value extends string>(
  label: string,
  titles: Record<Value, string>,
  current: Value,
  onChoose: (value: Value) => void,
): HTMLElement {
  const buttons = (Object.keys(titles) as Value[]).map((value) => {
    const button = h('button', { type: 'button', 'aria-pressed': String(value === current) }, titles[value]);
    button.onclick = () => {
      for (const each of buttons) each.setAttribute('aria-pressed', String(each === button));
      onChoose(value);
    };
    return button;
  });
  return h('div', { class: 'choice', role: 'group', 'aria-label': label }, buttons);
}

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
