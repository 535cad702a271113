import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { printableJson } from '../../base/printable.js';
import type { Frame } from '../../model/stack.js';
import { jsonArray } from '../format.js';
import { samplesOf } from '../shares.js';
import { overallVerdict } from '../wording/verdict.js';
import { frameName, oncePerFrame, titledVerdict } from './common.js';

const SCHEMA = 'https://www.speedscope.app/file-format-schema.json';

function* profile(name: string, samples: ReturnType<typeof samplesOf>, indexOf: (frame: Frame) => number) {
  const weights: number[] = [];
  yield `{"type":"sampled","name":${printableJson(name)},"unit":"bytes","samples":`;
  yield* jsonArray(samples, ({ frames, bytes }) => {
    weights.push(bytes);
    return `[${frames.map(indexOf).reverse().join()}]`;
  });
  const total = weights.reduce((sum, bytes) => sum + bytes, 0);
  yield `,\n"weights":[${weights.join()}],"startValue":0,"endValue":${total}}`;
}

/** One profile for each capture, named by its verdict. The frames come last, when all are known. */
export function* render(captures: FoldedCapture[]): Iterable<string> {
  const indexes = new Map<string, number>();
  const indexOf = oncePerFrame((frame) => {
    const file = frame.file ?? frame.library ?? undefined;
    const json = printableJson({ name: frameName(frame), file, line: frame.line ?? undefined });
    if (!indexes.has(json)) indexes.set(json, indexes.size);
    return indexes.get(json)!;
  });
  const { text } = overallVerdict(captures.map(({ head }) => head));
  yield `{"$schema":"${SCHEMA}","exporter":"mdtool","name":${printableJson(text)},"profiles":[\n`;
  // The viewer opens no file without a profile.
  if (captures.length === 0) yield* profile(text, [], indexOf);
  for (const [index, capture] of captures.entries()) {
    const name = [titledVerdict(capture.head), ...capture.head.warnings].join(' ');
    if (index > 0) yield ',\n';
    yield* profile(name, samplesOf(capture), indexOf);
  }
  yield '],\n"shared":{"frames":';
  yield* jsonArray(indexes.keys(), String);
  yield '}}\n';
}
