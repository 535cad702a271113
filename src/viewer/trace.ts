import type { Replay } from '../model/replay.js';
import { formatBytes, formatCount, formatShare, plural } from '../reports/units.js';
import { activityOf, irregularitiesOf, lifetimeRows, shortLivedOf, sizeClassLabel } from '../reports/wording/traces.js';
import { barChart, type Bar } from './bars.js';
import { emptyView, h, remark, type Child } from './dom.js';
import { timelineChart } from './timeline.js';

const THREADS = 20;
const TOTALS = ['Allocated', 'Calls', 'Live at the end'];

type Totals = Pick<Replay['bySize'][number], 'allocatedBytes' | 'allocations' | 'liveBytes'>;

function totalsBar(label: string, rows: Totals[]): Bar {
  const sum = (field: keyof Totals) => rows.reduce((total, row) => total + row[field], 0);
  const value = sum('allocatedBytes');
  return {
    label,
    value,
    figures: [formatBytes(value), formatCount(sum('allocations')), formatBytes(sum('liveBytes'))],
  };
}

function threadChart({ byThread }: Replay): HTMLElement {
  const threads = byThread.toSorted((a, b) => b.allocatedBytes - a.allocatedBytes);
  const bars = threads.slice(0, THREADS).map((row) => totalsBar(String(row.thread), [row]));
  const rest = threads.slice(THREADS);
  if (rest.length > 0) bars.push(totalsBar(plural(rest.length, 'more thread'), rest));
  return barChart('Threads', ['Thread', ...TOTALS], bars);
}

function lifetimeChart({ lifetimes }: Replay): Child[] {
  if (lifetimes.releasedBlocks === 0)
    return [h('h3', {}, 'Lifetimes'), h('p', {}, 'No block was both allocated and released in this trace.')];
  const bars = lifetimeRows(lifetimes).map(({ label, blocks }) => ({
    label,
    value: blocks,
    figures: [formatCount(blocks), formatShare(blocks, lifetimes.releasedBlocks)],
  }));
  return [
    barChart('Lifetimes of released blocks', ['Lived', 'Blocks', 'Share'], bars),
    h('p', {}, shortLivedOf(lifetimes).join(' ')),
  ];
}

export function traceView(replay: Replay): Child[] {
  const notes = irregularitiesOf(replay).map(([sentence = '', ...cases]) =>
    remark('Note', cases.length > 0 ? `${sentence} First: ${cases.join('; ')}.` : sentence),
  );
  if (replay.allocations === 0)
    return [
      ...notes,
      emptyView('The trace has no allocations.', ['Record for longer: raise the count in `record_allocs=N`.']),
    ];
  const sizes = replay.bySize.map((row) => totalsBar(`up to ${sizeClassLabel(row)}`, [row]));
  const card = (...children: Child[]) => h('div', { class: 'card' }, children);
  return [
    h('p', {}, activityOf(replay)),
    ...notes,
    card(h('h2', {}, 'Live bytes over time'), timelineChart(replay)),
    h(
      'div',
      { class: 'columns tops' },
      card(barChart('Sizes', ['Block size', ...TOTALS], sizes)),
      card(threadChart(replay)),
      card(...lifetimeChart(replay)),
    ),
  ];
}
