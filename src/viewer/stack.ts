import { blameOf } from '../analysis/blame.js';
import type { SourceLines } from '../model/source.js';
import type { Frame } from '../model/stack.js';
import { describeFrame } from '../reports/wording/frames.js';
import { h } from './dom.js';

/** A name that was shortened opens to its whole length. */
function frameName(frame: Frame, name: string): HTMLElement {
  if (frame.function === null || frame.function === name) return h('span', { class: 'name' }, name);
  return h('details', {}, h('summary', { class: 'name' }, name), h('span', { class: 'soft' }, frame.function));
}

/** Innermost first, with the frame to blame marked and its source line quoted. */
export function stackView(frames: Frame[], sourceLines: SourceLines): HTMLElement {
  if (frames.length === 0) return h('p', { class: 'soft' }, 'No stack.');
  const blame = blameOf(frames);
  const items = frames.map((frame, index) => {
    const { name, place } = describeFrame(frame);
    const source = index === blame && sourceLines(frame);
    return h(
      'li',
      { class: index === blame ? 'blame' : undefined },
      frameName(frame, name),
      h('span', { class: 'place', title: frame.library ?? undefined }, place),
      source && h('code', { class: 'source' }, source),
    );
  });
  return h('ol', { class: 'stack', start: 0 }, items);
}
