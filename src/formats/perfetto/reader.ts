// Perfetto traces, of which only the heap profiles are read.
import type { Format } from '../format.js';
import { beginsLikeTrace } from './framing.js';

const CONVERTED =
  'is a Perfetto trace that was damaged by a transfer as text, which turned each LF byte into CR LF. ' +
  'Copy it again as binary: with `adb pull` or `adb exec-out`, not `adb shell cat`.';

const wasConverted = (start: Buffer) =>
  start[0] === 0x0d && beginsLikeTrace(Buffer.from(start.toString('latin1').replaceAll('\r\n', '\n'), 'latin1'));

export const perfettoTraces: Format = {
  recognize: (start) => beginsLikeTrace(start) || wasConverted(start),

  async read(input, sink) {
    if (wasConverted(input.start)) input.refuse(CONVERTED);
    else await (await import('./trace.js')).readTrace(input, sink);
    return { lines: 0 };
  },
};
