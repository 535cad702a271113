import type { PageData } from '../reports/html/page-data.js';
import { formatBytes, formatCount } from '../reports/units.js';
import { changeCounts, diffWarnings, leastExact, residentChange, samplingCaveat } from '../reports/wording/changes.js';
import { unitOf, unitTitle } from '../reports/wording/profiles.js';
import { captureTitle } from '../reports/wording/verdict.js';
import { barChart } from './bars.js';
import { warningsOf } from './capture-views.js';
import { emptyView, h } from './dom.js';
import { heapView } from './heap/view.js';
import { heapOf, page } from './page.js';

export function diffView(diff: NonNullable<PageData['diff']>): HTMLElement {
  const heap = heapOf(0);
  const totals = diff.captures.map((capture) => ({
    label: captureTitle({ ...capture, errors: [] }),
    value: capture.bytes,
    figures: [formatBytes(capture.bytes), formatCount(capture.blocks)],
  }));
  return h(
    'div',
    {},
    h('h1', { class: page.verdict.outcome }, page.verdict.text),
    h('p', {}, changeCounts(diff), ' ', residentChange(diff), samplingCaveat(diff)),
    warningsOf({ warnings: diffWarnings(diff) }),
    h(
      'div',
      { class: 'card' },
      barChart('The captures, in order', ['Capture', 'Size', unitTitle(leastExact(diff))], totals),
    ),
    heap.rows.length > 0
      ? heapView(heap, { isDiff: true, arePaths: diff.captures[0]!.kind === 'heap', counted: unitOf(leastExact(diff)) })
      : emptyView('Every stack holds the same blocks in the first capture and in the last.', [
          'Repeat the suspect action, take another capture, and run `mdtool diff` with it.',
        ]),
  );
}
