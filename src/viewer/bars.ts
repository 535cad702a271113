import { formatBytes, formatCount, formatShare } from '../reports/units.js';
import { h } from './dom.js';

export interface Bar {
  label: string;
  /** The whole of a label that was shortened. */
  title?: string;
  href?: string;
  /** Stand after the label. */
  note?: string;
  tag?: string;
  value: number;
  figures: string[];
}

/** A bar chart that is also a table, so that its figures can be read and copied. `titles` starts with the labels'. */
export function barChart(caption: string, titles: string[], bars: Bar[]): HTMLElement {
  const largest = bars.reduce((most, { value }) => Math.max(most, value), 1);
  const rows = bars.map(({ label, title, href, note, tag, value, figures }) =>
    h(
      'tr',
      {},
      h(
        'th',
        { scope: 'row', title },
        href ? h('a', { href }, label) : label,
        note && h('span', { class: 'soft small' }, ` ${note}`),
        tag && h('span', { class: 'tag' }, tag),
        h('div', { class: 'bar', style: `width: ${(100 * value) / largest}%` }),
      ),
      figures.map((figure) => h('td', { class: 'number' }, figure)),
    ),
  );
  const heads = titles.map((title, index) => h('th', { scope: 'col', class: index > 0 && 'number' }, title));
  return h(
    'table',
    { class: 'bars' },
    h('caption', {}, caption),
    h('thead', {}, h('tr', {}, heads)),
    h('tbody', {}, rows),
  );
}

export type Share = Omit<Bar, 'value' | 'figures'> & { bytes: number };

export const bytesOfAll = (shares: Share[]) => shares.reduce((sum, { bytes }) => sum + bytes, 0);

/** At most `limit` bars. If there are more `shares`, the last bar sums the rest and leads to `href`. */
export function shareChart(
  caption: string,
  title: string,
  shares: Share[],
  { limit, wholeBytes, href }: { limit: number; wholeBytes: number; href?: string },
): HTMLElement {
  const shown = shares.slice(0, shares.length > limit ? limit - 1 : limit);
  const rest = shares.slice(shown.length);
  if (rest.length > 0) shown.push({ label: `${formatCount(rest.length)} more`, href, bytes: bytesOfAll(rest) });
  const bars = shown.map(({ bytes, ...bar }) => ({
    ...bar,
    value: bytes,
    figures: [formatBytes(bytes), formatShare(bytes, wholeBytes)],
  }));
  return barChart(caption, [title, 'Size', 'Share'], bars);
}
