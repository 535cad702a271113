// A flame graph and a table of what holds a snapshot's blocks. All their state is in the URL's fragment.
import {
  holderBoxes,
  holderNodes,
  lineageOf,
  outlineOf,
  type HolderNode,
  type HolderUnit,
} from '../../analysis/explore/holder-tree.js';
import { isSumOfSmall } from '../../model/heap.js';
import type { PageSnapshot } from '../../reports/html/page-data.js';
import { formatShare, inBlocks, plural } from '../../reports/units.js';
import { emptyView, h, remark, type Child } from '../dom.js';
import { FLAME_HELP, flameGraph, HUES, leastWidth } from '../flame-graph.js';
import { formatsFor, UNITS } from '../heap/labels.js';
import { recordRoute, routeChoice, routedChoice, routeValue, searchField } from '../page.js';
import { boxName, cluesOf, nodeName, searchTextOf } from './labels.js';
import { holderTable } from './table.js';

/** The table lists every row right under the zoomed box, and deeper ones that have this part of it. */
const LEAST_LISTED = 0.01;
const LEGEND = 'Each holder has a colour. Under a box is what it points to, as wide as all that this keeps alive.';

function colorOf(node: HolderNode): string {
  const { holder, row } = node;
  if (!holder || isSumOfSmall(holder) || row?.shape === 'other') return '--strength: 0';
  const [root, top] = lineageOf(node);
  return `--hue: ${HUES[root!.children.indexOf(top!) % HUES.length]!}; --strength: ${row ? 0.4 : 0.8}`;
}

export function holdersView({ holders, omittedRows }: PageSnapshot): Child[] {
  if (holders.length === 0)
    return [emptyView('No reachable block is live.', ['The overview shows where the resident memory is.'])];
  const nodes = holderNodes(holders);
  const root = nodes[0]!;
  const [graph, table] = [h('div'), h('div')];
  const status = h('p', { role: 'status' });
  const search = searchField('Holder, type, text or allocating function', draw);

  function zoomTo({ index }: HolderNode): void {
    recordRoute({ zoom: index || null }, true);
    draw();
    graph.querySelector<HTMLElement>('.node[tabindex="0"]')?.focus();
  }

  function draw(): void {
    const unit: HolderUnit = routeChoice('unit', UNITS);
    const zoomed = nodes[Number(routeValue('zoom'))] ?? root;
    const text = search.value.trim().toLowerCase();
    const under = outlineOf(zoomed, unit, () => true);
    const matches = new Set(text ? under.filter((node) => searchTextOf(node).toLowerCase().includes(text)) : []);
    const towardsMatches = new Set([...matches].flatMap(lineageOf));
    const isInMatch = (node: HolderNode | null) => node !== null && lineageOf(node).some((one) => matches.has(one));

    const amountOf = (node: HolderNode) =>
      `${formatsFor(false)[unit](node[unit])} (${formatShare(node[unit], root[unit])})`;
    graph.replaceChildren(
      flameGraph(holderBoxes(zoomed, unit, leastWidth()), {
        zoomDepth: zoomed.depth,
        lookOf: ({ node }) => ({
          label: `${boxName(node)} ${amountOf(node)}`,
          color: colorOf(node),
          isMatch: matches.has(node),
          isAside: text !== '' && !towardsMatches.has(node) && !isInMatch(node),
        }),
        detailOf: ({ node }) => ({ amount: amountOf(node), name: nodeName(node), place: cluesOf(node).join(', ') }),
        onZoom: ({ node }) => {
          zoomTo(node);
        },
      }),
    );

    const isLarge = (node: HolderNode) => node.parent === zoomed || node[unit] >= LEAST_LISTED * zoomed[unit];
    const isShown = (node: HolderNode) =>
      text ? towardsMatches.has(node) || (isInMatch(node) && isLarge(node)) : isLarge(node);
    const listed = outlineOf(zoomed, unit, isShown).filter((node) => node !== root);
    const counted = text ? [...matches].filter(({ parent }) => !isInMatch(parent)) : [zoomed];
    const sum = (field: HolderUnit) => counted.reduce((total, node) => total + node[field], 0);
    const scope = text
      ? 'Kept alive by what matches the search'
      : zoomed === root
        ? 'In the graph'
        : 'In the zoomed box';
    status.textContent = `${scope}: ${inBlocks(sum('bytes'), sum('blocks'))}.`;
    table.replaceChildren(
      counted.length > 0
        ? holderTable(listed, root.bytes, zoomTo)
        : emptyView('Nothing here has such a name, type or text.', ['Clear the search, or zoom out.']),
    );
  }

  draw();
  const measure = routedChoice('unit', 'Measure', UNITS, draw);
  const omitted = `To keep this file small, the ${plural(omittedRows, 'smallest row')} count only in the rows above them. The totals are exact. \`--json\` gives every row.`;
  return [
    omittedRows > 0 && remark('Merged', omitted, 'unknown'),
    h(
      'section',
      { class: 'card' },
      h('div', { class: 'toolbar' }, search, measure),
      graph,
      h('p', { class: 'soft small' }, `${LEGEND} ${FLAME_HELP}`),
    ),
    h('section', { class: 'card' }, status, table),
  ];
}
