// Boxes are buttons, so that the graph works by keyboard and with a screen reader.
import { h } from './dom.js';

const ROW_PIXELS = 22;
const LEAST_PIXELS = 5;
const MAX_PAGE_PIXELS = 1280;

/** Red is left to growth, and purple to matches. */
export const HUES = [240, 150, 80, 195, 50, 115, 265];
export const FLAME_HELP = 'Click a box to zoom in, and one above it to zoom out. Keys: arrows, Enter, Escape.';

/** The narrowest box that is worth drawing, as a part of the graph's width. */
export const leastWidth = () => LEAST_PIXELS / Math.min(innerWidth, MAX_PAGE_PIXELS);

/** A graph's boxes come level by level. `left` and `width` are parts of the whole width. */
interface Placed {
  parent: Placed | null;
  depth: number;
  left: number;
  width: number;
}

export interface BoxLook {
  label: string;
  /** Sets `--hue` and `--strength`. */
  color: string;
  isMatch: boolean;
  /** It has nothing to do with the search. */
  isAside: boolean;
}

export interface FlameStyle<Box> {
  /** The depth of the box that was zoomed to. */
  zoomDepth: number;
  lookOf: (box: Box) => BoxLook;
  /** The line under the graph. */
  detailOf: (box: Box) => { amount: string; name: string; place: string };
  onZoom: (box: Box) => void;
}

function neighbour(boxes: Placed[], index: number, key: string): number {
  const box = boxes[index]!;
  if (key === 'ArrowUp') return boxes.indexOf(box.parent ?? box);
  if (key === 'ArrowDown') return boxes.findIndex(({ parent }) => parent === box);
  const beside = index + (key === 'ArrowRight' ? 1 : -1);
  return boxes[beside]?.depth === box.depth ? beside : -1;
}

export function flameGraph<Box extends Placed>(boxes: Box[], style: FlameStyle<Box>): HTMLElement {
  const { zoomDepth, lookOf, detailOf, onZoom } = style;
  const detail = h('p', { class: 'flame-detail', tabindex: 0 });
  const describe = (box: Box) => {
    const { amount, name, place } = detailOf(box);
    const where = [h('span', { class: 'name' }, name), ' ', h('span', { class: 'place' }, place)];
    detail.replaceChildren(h('span', {}, h('b', {}, amount), ' ', where));
  };
  const nodes = boxes.map((box, index) => {
    const { label, color, isMatch, isAside } = lookOf(box);
    const place = `left: ${100 * box.left}%; width: ${100 * box.width}%; top: ${box.depth * ROW_PIXELS}px`;
    const node = h(
      'button',
      {
        type: 'button',
        class: ['node', isMatch && 'match', (isAside || box.depth < zoomDepth) && 'aside'].filter(Boolean).join(' '),
        style: `${place}; ${color}`,
        tabindex: index === zoomDepth ? 0 : -1,
      },
      h('span', {}, label),
    );
    node.onclick = () => {
      onZoom(box);
    };
    node.onfocus = node.onpointerenter = () => {
      describe(box);
    };
    node.onkeydown = (event) => {
      if (event.key === 'Escape') onZoom(boxes[Math.max(0, zoomDepth - 1)]!);
      if (!event.key.startsWith('Arrow') || event.altKey) return;
      event.preventDefault();
      const next = nodes[neighbour(boxes, index, event.key)];
      if (!next) return;
      node.tabIndex = -1;
      next.tabIndex = 0;
      next.focus();
    };
    return node;
  });
  describe(boxes[zoomDepth]!);
  const canvas = h('div', { style: `height: ${(boxes.at(-1)!.depth + 1) * ROW_PIXELS}px` }, nodes);
  return h('div', {}, h('div', { class: 'flame', role: 'group', 'aria-label': 'Flame graph' }, canvas), detail);
}
