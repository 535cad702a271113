import { h } from './dom.js';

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
