import type { PackedError } from '../reports/html/page-data.js';
import { errorHeading, explain, labelledStacks, NO_ERROR_STACKS } from '../reports/wording/errors.js';
import { blockPicture } from './block-picture.js';
import { emptyView, h, remark } from './dom.js';
import { errorOf } from './page.js';
import { paged } from './paged.js';
import { routeValue } from './route.js';
import { stackView } from './stack.js';

const CARDS_AT_ONCE = 25;

function errorCard(packed: PackedError, isLinked: boolean): HTMLElement {
  const error = errorOf(packed);
  const { meaning, next } = explain(error);
  const stacks = labelledStacks(error).map(({ label, frames }) => h('div', {}, h('h3', {}, label), stackView(frames)));
  return h(
    'article',
    { class: 'card', 'data-linked': isLinked },
    h('h2', {}, h('span', { class: 'errors' }, errorHeading(error)), ' ', h('span', { class: 'tag' }, error.kind)),
    h('p', {}, meaning),
    blockPicture(error),
    stacks.length > 0 ? h('div', { class: 'columns' }, stacks) : h('p', { class: 'soft' }, NO_ERROR_STACKS),
    remark('Next', next, 'live'),
  );
}

export function errorsView(errors: PackedError[]): HTMLElement {
  if (errors.length === 0) {
    return emptyView('No memory errors were logged.', [
      'Errors are found only by the checks that are on. Use `guard free_track backtrace`: `mdtool options` prints the commands for a device, and on Linux `mdtool run -- PROGRAM` turns them on.',
    ]);
  }
  const linked = Number(routeValue('error') ?? -1);
  const cards = h('div');
  const count = linked >= CARDS_AT_ONCE ? linked + 1 : CARDS_AT_ONCE;
  return h(
    'div',
    {},
    cards,
    paged(cards, errors, count, (error, index) => [errorCard(error, index === linked)]),
  );
}
