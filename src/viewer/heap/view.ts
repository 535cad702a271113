// A flame graph and a table of the same stacks. All their state is in the URL's fragment.
import { flameOf, pathOf, pathTo, rowsUnder, type FlameQuery } from '../../analysis/explore/flame.js';
import {
  functionsOf,
  isUnlisted,
  withHeldUnderLeaks,
  type FunctionId,
  type Heap,
  type OpenRow,
} from '../../analysis/explore/heap.js';
import { totalOf } from '../../analysis/stacks/fold.js';
import { plural } from '../../reports/units.js';
import { countTitle } from '../../reports/wording/profiles.js';
import { emptyView, h, remark } from '../dom.js';
import { FLAME_HELP, leastWidth } from '../flame-graph.js';
import { recordRoute, routeChoice, routedChoice, routeValue, searchField } from '../page.js';
import { formatsFor, UNITS } from './labels.js';
import { stackGraph } from './stack-graph.js';
import { GROUP_TITLES, heapTable } from './table.js';

const DIRECTIONS = { 'top-down': 'Top-down', 'bottom-up': 'Bottom-up' };
const HELD = { held: 'With what they keep alive' };
const ORIGINS = { all: 'All', app: 'App', zygote: 'Zygote' };

const SHARED_BLOCKS = 'Two leaks can keep the same block alive, so the boxes can add up to more than the total.';
const COLORS = 'Each library has a colour.';
const DIFF_COLORS = 'Width is the amount of change. Red grew and blue shrank: the deeper, the more for its size.';

function mergeNote(rows: OpenRow[]): HTMLElement | false {
  const count = rows.reduce((sum, { mergedStacks = 0 }) => sum + mergedStacks, 0);
  const text = `To keep this file small, the ${plural(count, 'smallest stack')} are merged under their blamed function or library, without their callers. The totals are exact. \`--json\` gives every stack.`;
  return count > 0 && remark('Merged', text, 'unknown');
}

export function heapView(heap: Heap, { isDiff = false, arePaths = false, counted = 'block' } = {}): HTMLElement {
  const formats = formatsFor(isDiff, counted);
  const wholeBytes = totalOf(heap.rows).bytes;
  const hasZygote = heap.rows.some(({ zygoteBytes }) => zygoteBytes > 0);
  const hasHeld = heap.rows.some(({ referencedBlocks }) => referencedBlocks !== 0);
  // The first is the default. By its own bytes, the root of a lost tree is a sliver beside the unlisted row.
  const units: Record<string, string> = {
    ...(hasHeld && heap.rows.some(isUnlisted) && HELD),
    ...UNITS,
    blocks: countTitle(counted),
    ...(hasHeld && HELD),
  };
  const [graph, table] = [h('div'), h('div')];
  const status = h('p', { role: 'status' });
  const search = searchField(arePaths ? 'Holder or type' : 'Function, library or file', draw);

  function chosenRows(unit: string): OpenRow[] {
    const origin = hasZygote ? routeChoice('origin', ORIGINS) : 'all';
    const rows = unit === 'held' ? withHeldUnderLeaks(heap.rows) : heap.rows;
    return origin === 'all' ? rows : rows.filter(({ zygoteBytes }) => zygoteBytes > 0 === (origin === 'zygote'));
  }

  function zoomTo(path: FunctionId[]): void {
    recordRoute({ zoom: path.join('.') || null }, true);
    draw();
    graph.querySelector<HTMLElement>('.node[tabindex="0"]')?.focus();
  }

  function searchFor(text: string): void {
    search.value = text;
    recordRoute({ q: text || null });
    draw();
  }

  function draw(): void {
    const unit = routeChoice('unit', units) as FlameQuery['unit'];
    const direction = routeChoice('direction', DIRECTIONS);
    const rows = chosenRows(unit);
    const asked = routeValue('zoom')?.split('.').map(Number) ?? [];
    const zoomed = rowsUnder(rows, { zoom: asked, direction });
    const [zoom, under] = zoomed.length > 0 ? [asked, zoomed] : [[], rows];

    const text = search.value.trim();
    const functions = text ? heap.functionsMatching(text) : null;
    const listed = functions ? under.filter((row) => functionsOf(row).some((id) => functions.has(id))) : under;
    const matches = functions && { functions, rows: new Set(listed) };

    const boxes = flameOf(rows, { unit, direction, zoom, leastWidth: leastWidth() });
    const onZoom = (box: (typeof boxes)[number]) => {
      zoomTo(pathTo(box));
    };
    graph.replaceChildren(stackGraph(boxes, { unit, isDiff, counted, zoomDepth: zoom.length, matches, onZoom }));

    const { bytes, blocks } = totalOf(listed);
    const heldBytes = listed.reduce((sum, row) => sum + row.referencedBytes, 0);
    const scope = [zoom.length > 0 && 'under the zoomed box', text && 'that match the search']
      .filter(Boolean)
      .join(' ');
    const overlap = isDiff || bytes + heldBytes > wholeBytes ? ` ${SHARED_BLOCKS}` : '';
    const held = unit === 'held' ? `, and ${formats.bytes(heldBytes)} kept alive.${overlap}` : '.';
    status.textContent = `${scope ? `Stacks ${scope}` : 'In the graph'}: ${formats.bytes(bytes)} in ${formats.blocks(blocks)}${held}`;
    const onRowZoom = (row: OpenRow) => {
      zoomTo(pathOf(row, direction));
    };
    table.replaceChildren(
      listed.length > 0
        ? heapTable(heap, listed, {
            by: routeChoice('by', GROUP_TITLES),
            isDiff,
            arePaths,
            counted,
            wholeBytes,
            countsHeld: unit === 'held',
            onSearch: searchFor,
            onZoom: onRowZoom,
          })
        : emptyView('No stack here has such a function, library or file.', [
            'Clear the search, or zoom out. Frames have names and files only with `--symbols PATH`.',
          ]),
    );
  }

  draw();
  return h(
    'div',
    {},
    mergeNote(heap.rows),
    h(
      'section',
      { class: 'card' },
      h(
        'div',
        { class: 'toolbar' },
        search,
        routedChoice('unit', 'Measure', units, draw),
        routedChoice('direction', 'Direction', DIRECTIONS, draw),
        hasZygote && routedChoice('origin', 'Origin', ORIGINS, draw),
      ),
      graph,
      h('p', { class: 'soft small' }, `${isDiff ? DIFF_COLORS : COLORS} ${FLAME_HELP}`),
    ),
    h(
      'section',
      { class: 'card' },
      h('div', { class: 'toolbar' }, !arePaths && routedChoice('by', 'Group by', GROUP_TITLES, draw), status),
      table,
    ),
  );
}
