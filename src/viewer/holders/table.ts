// The outline of holders and their rows, and the details of an opened one.
import { lineageOf, type HolderNode } from '../../analysis/explore/holder-tree.js';
import { formatBytes, formatCount, formatShare, inBlocks } from '../../reports/units.js';
import { isNotablyShared } from '../../reports/wording/heap.js';
import { h, paged, type Child } from '../dom.js';
import { shortName } from '../heap/labels.js';
import { detailsRow } from '../heap/table.js';
import { frames, framesOf, routeValue } from '../page.js';
import { placeOf, stackView } from '../stack.js';
import { boxName, makerOf, nodeName, placeOfNode, previewOf, sharingOfNode } from './labels.js';

const ROWS_AT_ONCE = 50;
const COLUMNS = [
  ['Keeps alive', 'number'],
  ['Share', 'number minor'],
  ['Blocks', 'number minor'],
] as const;

function detailsOf(node: HolderNode): Child[] {
  const { holder, row } = node;
  const path = lineageOf(node).slice(1).map(boxName);
  const sentences = row
    ? [
        `Held by way of ${path.join(' → ')}.`,
        row.shape !== 'other' && `Its own blocks: ${inBlocks(row.ownBytes, row.ownBlocks)}.`,
        row.isLinked && 'They point to each other, as in a list or a tree.',
        row.type !== null && `Type: ${row.type}.`,
      ]
    : [
        `${holder!.name}${holder!.library === null ? '' : `, in ${holder!.library},`} keeps ${inBlocks(node.bytes, node.blocks)} alive.`,
        holder!.sharedBytes > 0 &&
          'A block that several holders reach is counted under one of them, and stays alive until all let go.',
        holder!.alsoHeldBy.some(({ kind }) => kind === 'thread') && "A thread's stack may hold only a stale pointer.",
      ];
  const stacks = (row?.allocations ?? []).map(({ bytes, blocks, stack }) =>
    h('div', {}, h('b', {}, `${inBlocks(bytes, blocks)} allocated at`), stackView(framesOf(stack))),
  );
  return [h('p', {}, sentences.filter(Boolean).join(' ')), ...stacks];
}

function cluesUnder(node: HolderNode): Child[] {
  const maker = makerOf(node.row);
  const source = maker && frames.sourceLines(maker);
  const above = makerOf(node.parent!.row);
  const isRepeat = above !== null && source === frames.sourceLines(above);
  const [sharing, preview] = [sharingOfNode(node), previewOf(node)];
  return [
    sharing && h('div', { class: `small ${isNotablyShared(node.holder!) ? 'unknown' : 'soft'}` }, `${sharing}.`),
    preview && h('div', { class: 'place' }, preview),
    maker && h('div', { class: 'place' }, `allocated by ${shortName(maker)} ${placeOf(maker)}`),
    source && !isRepeat && h('code', { class: 'source' }, source),
  ];
}

/** `nodes` are in the order of an outline. */
export function holderTable(nodes: HolderNode[], wholeBytes: number, onZoom: (node: HolderNode) => void): HTMLElement {
  const rowsOf = (node: HolderNode) => {
    const button = h('button', { type: 'button', class: 'link name' }, nodeName(node));
    const figures = [formatBytes(node.bytes), formatShare(node.bytes, wholeBytes), formatCount(node.blocks)];
    const row = h(
      'tr',
      { class: node.row ? 'held' : 'holder' },
      h('td', {}, button, ' ', h('span', { class: 'place' }, placeOfNode(node)), h('div', {}, cluesUnder(node))),
      figures.map((figure, column) => h('td', { class: COLUMNS[column]![1] }, figure)),
    );
    const zoom = () => {
      onZoom(node);
    };
    const draw = () => detailsOf(node);
    const details = detailsRow(button, { index: node.index, columns: row.cells.length, draw, zoom });
    for (const { style } of [row, details]) style.setProperty('--depth', String(node.depth - nodes[0]!.depth));
    return [row, details];
  };
  const linked = nodes.findIndex(({ index }) => String(index) === routeValue('row'));
  const body = h('tbody');
  const more = paged(body, nodes, Math.max(ROWS_AT_ONCE, linked + 1), rowsOf);
  const head = h(
    'tr',
    {},
    h('th', { scope: 'col' }, 'Holder, and what it points to'),
    COLUMNS.map(([title, className]) => h('th', { scope: 'col', class: className }, title)),
  );
  return h('div', {}, h('table', { class: 'rows outline' }, h('thead', {}, head), body), more);
}
