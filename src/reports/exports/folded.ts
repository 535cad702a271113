// main;load(char const*);malloc 4096
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { printable } from '../../base/printable.js';
import { samplesOf } from '../shares.js';
import { captureTitle, overallVerdict } from '../wording/verdict.js';
import { caveatsOf, frameName, oncePerFrame } from './common.js';

/** The format has no quoting: `;` would end the frame, and a number at the end would be read as a second weight. */
const escaped = (name: string) =>
  printable(name)
    .replaceAll(';', '\\x3b')
    .replace(/ (?=[\d.]+ *$)/, '\\x20');

/** A line that weighs nothing, since the format has no comments. */
const remark = (text: string) => `[${escaped(text)}] 0\n`;

export function* render(captures: FoldedCapture[]): Iterable<string> {
  if (captures.length === 0) yield remark(overallVerdict([]).text);
  for (const capture of captures) {
    const root = captures.length > 1 ? `${escaped(captureTitle(capture.head))};` : '';
    const nameOf = oncePerFrame((frame) => escaped(frameName(frame)));
    for (const { frames, bytes } of samplesOf(capture)) {
      yield `${root}${frames.map(nameOf).reverse().join(';')} ${bytes}\n`;
    }
    for (const caveat of caveatsOf(capture.head)) yield root + remark(caveat);
  }
}
