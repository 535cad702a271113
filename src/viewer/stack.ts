import { blameOf } from '../analysis/stacks/blame.js';
import type { Frame } from '../model/stack.js';
import { describeFrame } from '../reports/wording/leaks.js';
import { h, type Child } from './dom.js';
import { frames as pageFrames } from './page.js';

/** A name that was shortened opens to its whole length. */
function frameName(frame: Frame, name: string): HTMLElement {
  if (frame.function === null || frame.function === name) return h('span', { class: 'name' }, name);
  return h('details', {}, h('summary', { class: 'name' }, name), h('span', { class: 'place' }, frame.function));
}

/** A frame that stands in for a stack, such as `[8 bytes, no stack]`, is nowhere. */
export const placeOf = (frame: Frame) => (frame.pc === '0x0' ? '' : describeFrame(frame).place);

export function frameView(frame: Frame, sourceLine: string | null): Child[] {
  return [
    frameName(frame, describeFrame(frame).name),
    ' ',
    h('span', { class: 'place', title: frame.library ?? undefined }, placeOf(frame)),
    sourceLine && h('code', { class: 'source' }, sourceLine),
  ];
}

/** Innermost first, with the frame to blame marked and its source line quoted. */
export function stackView(frames: Frame[], sourceLines = pageFrames.sourceLines): HTMLElement {
  const blame = blameOf(frames);
  const items = frames.map((frame, index) =>
    h('li', { class: index === blame && 'blame' }, frameView(frame, index === blame ? sourceLines(frame) : null)),
  );
  return h('ol', { class: 'stack', start: 0 }, items);
}
