// The table of a heap's stacks, functions or libraries, and the details of an opened row.

import {
  functionsOf,
  groupsOf,
  type GroupBy,
  type Heap,
  type OpenRow,
  type RowGroup,
} from '../../analysis/explore/heap.js';
import { bytesWithHeld, totalOf } from '../../analysis/stacks/fold.js';
import { formatBytes, formatCount, formatShare, inBlocks, plural } from '../../reports/units.js';
import { contentsPicture } from '../../reports/wording/bytes.js';
import { changeHistory } from '../../reports/wording/changes.js';
import { leakClues, mayCountTwice } from '../../reports/wording/leaks.js';
import { countTitle } from '../../reports/wording/profiles.js';
import { h, paged, preformatted, type Child } from '../dom.js';
import { recordRoute, routeValue } from '../page.js';
import { placeOf, stackView } from '../stack.js';
import { formatsFor, ownerLabel, shortName } from './labels.js';

const ROWS_AT_ONCE = 50;
/** Stacks with one blamed frame differ in their callers. */
const CALLERS = 2;
export const GROUP_TITLES: Record<GroupBy, string> = { stack: 'Stack', function: 'Function', library: 'Library' };

/** The few words that tell a stack's row from others. */
function tagsOf({ change, zygoteBytes, mergedStacks }: OpenRow): HTMLElement[] {
  const tags = [
    change?.everyTime && 'grew every time',
    (change?.status === 'new' || change?.status === 'gone') && change.status,
    zygoteBytes > 0 && 'zygote',
    mergedStacks && `${plural(mergedStacks, 'stack')} merged`,
  ];
  return tags.flatMap((tag) => (tag ? h('span', { class: 'tag' }, tag) : []));
}

function sentencesOn(row: OpenRow): string[] {
  const { address, referencedBytes, referencedBlocks, allocatedBytes, change } = row;
  const [minSize, maxSize] = [row.minSize ?? 0, row.maxSize ?? 0];
  const sizes = minSize < maxSize ? `${formatBytes(minSize)} to ${formatBytes(maxSize)}` : formatBytes(minSize);
  return [
    change && `From capture to capture: ${changeHistory(change)}.`,
    maxSize > 0 && `Block size: ${sizes}.`,
    allocatedBytes && `It allocated ${formatBytes(allocatedBytes)} in all.`,
    address && `The first is at ${address}.`,
    !change &&
      referencedBlocks > 0 &&
      (mayCountTwice(row)
        ? `Its blocks point to ${inBlocks(referencedBytes, referencedBlocks)}, counted for each of them. In a cycle, those are its own.`
        : `Keeps alive ${inBlocks(referencedBytes, referencedBlocks)}, which nothing reachable points to.`),
    ...leakClues(row).map((clue) => `${clue}.`),
  ].filter((sentence) => typeof sentence === 'string');
}

function rowDetails(heap: Heap, row: OpenRow): Child[] {
  const frames = heap.framesOf(row);
  const hasStack = frames.some(({ pc }) => pc !== '0x0');
  return [
    h('p', {}, sentencesOn(row).join(' ')),
    preformatted(contentsPicture(row.contents)),
    hasStack && stackView(frames),
  ];
}

export interface TableOptions {
  by: GroupBy;
  isDiff: boolean;
  /** `block` or `sample`. */
  counted: string;
  /** The stacks are paths from holders, as in a diff of heap snapshots. Their far end tells the most. */
  arePaths: boolean;
  /** What shares are taken of. */
  wholeBytes: number;
  /** Whether a share includes what a leak keeps alive. */
  countsHeld: boolean;
  onSearch: (text: string) => void;
  onZoom: (row: OpenRow) => void;
}

interface Column {
  /** As the URL's fragment spells it. */
  key: string;
  title: string;
  value: (group: RowGroup) => number;
  format: (value: number) => string;
  /** Left out on a narrow screen. */
  isMinor?: boolean;
}

function columnsFor(rows: OpenRow[], { by, isDiff, counted, wholeBytes, countsHeld }: TableOptions): Column[] {
  const formats = formatsFor(isDiff);
  const columns: (Column | false)[] = [
    { key: 'bytes', title: isDiff ? 'Change' : 'Size', value: ({ bytes }) => bytes, format: formats.bytes },
    !isDiff && {
      key: 'share',
      title: 'Share',
      value: countsHeld ? bytesWithHeld : ({ bytes }) => bytes,
      format: (bytes) => formatShare(bytes, wholeBytes),
      isMinor: true,
    },
    { key: 'blocks', title: countTitle(counted), value: ({ blocks }) => blocks, format: formats.count },
    rows.some((row) => row.referencedBlocks !== 0) && {
      key: 'held',
      title: 'Keeps alive',
      value: (group) => group.referencedBytes,
      format: formats.bytes,
    },
    by !== 'stack' && {
      key: 'stacks',
      title: 'Stacks',
      value: ({ stacks }) => stacks,
      format: formatCount,
      isMinor: true,
    },
  ];
  return columns.filter((column) => column !== false);
}

const classOf = ({ isMinor }: Column) => (isMinor ? 'number minor' : 'number');

function groupRows(heap: Heap, { first }: RowGroup, cells: HTMLElement[], options: TableOptions): HTMLElement[] {
  const { by, onSearch, onZoom } = options;
  const { owner } = first;
  const { label, title } = ownerLabel(owner, by === 'library' ? by : 'function');
  const button = h('button', { type: 'button', class: 'link name', title }, label);
  const outward = by === 'stack' ? [...functionsOf(first)].slice(first.ownerDepth + 1) : [];
  const callers = options.arePaths ? outward : outward.slice(0, CALLERS);
  const trail = callers.map((id) => ` ← ${shortName(heap.frames.all[id]!)}`).join('');
  const source = heap.frames.sourceLines(owner);
  const where: Child[] = [
    ' ',
    h('span', { class: 'place' }, placeOf(owner) + trail),
    source && h('code', { class: 'source' }, source),
  ];
  const row = h('tr', {}, h('td', {}, button, by === 'stack' && tagsOf(first), by !== 'library' && where), cells);
  if (by !== 'stack') {
    button.onclick = () => {
      onSearch(title);
    };
    return [row];
  }

  const zoom = () => {
    onZoom(first);
  };
  const draw = () => rowDetails(heap, first);
  return [row, detailsRow(button, { index: first.index, columns: row.cells.length, draw, zoom })];
}

interface Details {
  /** The route's `row` while they are open. */
  index: number;
  columns: number;
  draw: () => Child[];
  zoom: () => void;
}

/** The row of a table that `button` opens and closes. */
export function detailsRow(button: HTMLElement, { index, columns, draw, zoom }: Details): HTMLElement {
  const details = h('tr', { class: 'details', hidden: true });
  const setOpen = (isOpen: boolean) => {
    button.ariaExpanded = String(isOpen);
    details.hidden = !isOpen;
    if (!isOpen) return;
    const show = h('button', { type: 'button' }, 'Show in the graph');
    show.onclick = zoom;
    details.replaceChildren(h('td', { colspan: columns }, draw(), show));
  };
  button.onclick = () => {
    setOpen(details.hidden === true);
    recordRoute({ row: details.hidden ? null : index });
  };
  setOpen(routeValue('row') === String(index));
  details.toggleAttribute('data-linked', !details.hidden);
  return details;
}

/** `sort=blocks` puts the most first, and `sort=-blocks` the fewest. With no sort, what a leak keeps alive counts too. */
function sorted(groups: RowGroup[], columns: Column[], by: GroupBy): RowGroup[] {
  const sort = routeValue('sort') ?? '';
  const key = sort.replace(/^-/, '');
  const sign = key === sort ? 1 : -1;
  const column = columns.find((one) => one.key === key);
  if (column) return groups.toSorted((a, b) => sign * (column.value(b) - column.value(a)));
  if (key !== 'name') return groups;
  const { compare } = new Intl.Collator();
  const named = groups.map((group) => ({
    group,
    ...ownerLabel(group.first.owner, by === 'library' ? by : 'function'),
  }));
  return named.sort((a, b) => sign * compare(b.label, a.label)).map(({ group }) => group);
}

export function heapTable(heap: Heap, rows: OpenRow[], options: TableOptions): HTMLElement {
  const groups = groupsOf(rows, options.by);
  const columns = columnsFor(heap.rows, options);
  const container = h('div');

  const heading = (key: string, title: string, className?: string) => {
    const sort = routeValue('sort');
    const button = h('button', { type: 'button', class: 'link', 'data-key': key }, title);
    const firstSort = key === 'name' ? '-name' : key;
    button.onclick = () => {
      recordRoute({ sort: sort !== firstSort ? firstSort : key === 'name' ? key : `-${key}` });
      draw();
      container.querySelector<HTMLElement>(`[data-key=${key}]`)?.focus();
    };
    const order = sort === key ? 'descending' : sort === `-${key}` && 'ascending';
    return h('th', { scope: 'col', class: className, 'aria-sort': order }, button);
  };
  const cellsOf = (group: RowGroup, shown = columns) =>
    columns.map((column) =>
      h('td', { class: classOf(column) }, shown.includes(column) && column.format(column.value(group))),
    );

  function draw(): void {
    const ordered = sorted(groups, columns, options.by);
    const linkedRow = Number(routeValue('row') ?? -1);
    const linked = ordered.findIndex(({ first }) => first.index === linkedRow);
    const body = h('tbody');
    const more = paged(body, ordered, Math.max(ROWS_AT_ONCE, linked + 1), (group) =>
      groupRows(heap, group, cellsOf(group), options),
    );
    const head = [
      heading('name', options.arePaths ? 'Blocks, and what holds them' : GROUP_TITLES[options.by]),
      ...columns.map((column) => heading(column.key, column.title, classOf(column))),
    ];
    // Leaks can keep the same blocks alive, so what counts those has no sum.
    const summed = columns.filter(({ key, value }) => key !== 'held' && key !== 'stacks' && value !== bytesWithHeld);
    const total = cellsOf({ ...groups[0]!, ...totalOf(groups) }, summed);
    const foot = h('tr', {}, h('th', { scope: 'row' }, `Total of ${formatCount(groups.length)}`), total);
    container.replaceChildren(
      h('table', { class: 'rows' }, h('thead', {}, h('tr', {}, head)), body, h('tfoot', {}, foot)),
      more,
    );
  }
  draw();
  return container;
}
