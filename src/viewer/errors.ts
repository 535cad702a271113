// The view of memory errors: a card for each, with a picture of the block.

import { isCaughtAccess, type ErrorReport } from '../model/report.js';
import type { FindingsHead } from '../reports/findings.js';
import type { PackedError } from '../reports/html/page-data.js';
import { inProcesses, plural } from '../reports/units.js';
import { accessOffsetOf, damagePicture, isOfFreedBlock } from '../reports/wording/bytes.js';
import { isMallocDebugs } from '../reports/wording/crashes.js';
import { errorHeading, explain, labelledStacks, NO_ERROR_STACKS } from '../reports/wording/errors.js';
import { scopeSentences } from '../reports/wording/scope.js';
import { emptyView, h, paged, preformatted, remark } from './dom.js';
import { errorOf, routeValue } from './page.js';
import { stackView } from './stack.js';

/** The default length of a guard. A log does not give it, so damage further out stretches it. */
const GUARD_BYTES = 32;

const CARDS_AT_ONCE = 25;

/** Each run of damaged bytes, as a mark across a part that covers `length` bytes from `start`. */
function marks(offsets: number[], start: number, length: number): HTMLElement[] {
  const runs: [first: number, count: number][] = [];
  for (const offset of offsets.filter((one) => one >= start && one < start + length)) {
    const run = runs.at(-1);
    if (run && run[0] + run[1] === offset) run[1]++;
    else runs.push([offset, 1]);
  }
  return runs.map(([first, count]) =>
    h('i', { style: `left: ${(100 * (first - start)) / length}%; width: ${(100 * count) / length}%` }),
  );
}

/** A block between its guards, with the damage marked where it lies. The parts are not to one scale. */
function blockPicture(error: ErrorReport): HTMLElement {
  const { kind, size, address, damagedBytes } = error;
  const offsets = damagedBytes.map(({ offset }) => offset).sort((a, b) => a - b);
  const [first = 0, last = 0] = [offsets[0], offsets.at(-1)];
  const end = size ?? (kind === 'rear-guard' ? first : last + 1);
  const part = (name: string, label: string, isBad: boolean, damage: HTMLElement[] = []) =>
    h('div', { class: `${name}${isBad ? ' bad' : ''}` }, label, damage);

  const isFreed = kind === 'write-after-free' || kind === 'freed-pointer' || kind === 'corrupted-header';
  const body = `${isFreed ? 'freed block' : 'block'}${size === null ? '' : ` of ${plural(size, 'byte')}`} at ${address}`;
  const front = Math.max(GUARD_BYTES, -first);
  const parts =
    kind === 'unknown-pointer'
      ? [part('bytes', `no live block starts at ${address}`, true)]
      : [
          part('header', 'header', kind === 'invalid-tag' || kind === 'corrupted-header'),
          part('guard', 'front guard', kind === 'front-guard', marks(offsets, -front, front)),
          part('bytes', body, kind === 'write-after-free' || kind === 'freed-pointer', marks(offsets, 0, end)),
          part(
            'guard',
            'rear guard',
            kind === 'rear-guard',
            marks(offsets, end, Math.max(GUARD_BYTES, last + 1 - end)),
          ),
        ];
  return h('figure', {}, h('div', { class: 'block' }, parts), preformatted(damagePicture(error)));
}

const hasGuards = (error: ErrorReport) =>
  error.kind !== 'crash' && error.kind !== 'mismatched-free' && isMallocDebugs(error) && !isCaughtAccess(error);

/** A block between its neighbours, with the access marked. With no block there is nothing to draw. */
function accessPicture(error: ErrorReport): HTMLElement | null {
  const { size, address } = error;
  if (size === null) return null;
  const offset = accessOffsetOf(error);
  const part = (name: string, label: string, start: number, length: number) => {
    const mark = marks(offset === null ? [] : [offset], start, length);
    return h('div', { class: `${name}${mark.length > 0 ? ' bad' : ''}` }, label, mark);
  };
  const before = Math.max(GUARD_BYTES, -(offset ?? 0));
  const parts = [
    part('guard', 'before', -before, before),
    part('bytes', `${isOfFreedBlock(error) ? 'freed ' : ''}block of ${plural(size, 'byte')} at ${address}`, 0, size),
    part('guard', 'after', size, Math.max(GUARD_BYTES, (offset ?? 0) + 1 - size)),
  ];
  return h('figure', {}, h('div', { class: 'block' }, parts), preformatted(damagePicture(error)));
}

function errorCard(packed: PackedError, isLinked: boolean): HTMLElement {
  const error = errorOf(packed);
  const { meaning, next } = explain(error);
  const stacks = labelledStacks(error).map(({ label, frames }) => h('div', {}, h('h3', {}, label), stackView(frames)));
  return h(
    'article',
    { class: 'card', 'data-linked': isLinked },
    h(
      'h2',
      {},
      h('span', { class: 'errors' }, errorHeading(error) + inProcesses(packed.processes)),
      ' ',
      h('span', { class: 'tag' }, error.kind),
    ),
    h('p', {}, meaning),
    hasGuards(error) ? blockPicture(error) : accessPicture(error),
    stacks.length > 0 ? h('div', { class: 'columns' }, stacks) : h('p', { class: 'soft' }, NO_ERROR_STACKS),
    remark('Next', next, 'live'),
  );
}

export function errorsView(errors: PackedError[], head: FindingsHead): HTMLElement {
  if (errors.length === 0) {
    return emptyView(
      ['No memory errors were logged.', ...scopeSentences(head.process ? [head.process] : [])].join(' '),
      [
        'Errors are found only by the checks that are on. Use `guard free_track backtrace`: `mdtool options` prints the commands for a device, and on Linux `mdtool run -- PROGRAM` turns them on.',
      ],
    );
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
