// Perfetto traces, of which only the heap profiles are read.
import type { Format } from '../format.js';
import { beginsLikeTrace } from './framing.js';

export const perfettoTraces: Format = {
  recognize: beginsLikeTrace,

  async read(input, sink) {
    const { readTrace } = await import('./trace.js');
    await readTrace(input, sink);
    return { lines: 0 };
  },
};
