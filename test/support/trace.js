// Reads traces through the real reader, with no store behind it.
import { traceFormat } from '../../dist/src/formats/trace/index.js';
import { unpackEvents } from '../../dist/src/model/trace-packing.js';
import { sourceOf } from './read.js';

/** Gives the reader's verdict on the text, and its chunks as they would be stored. */
export async function readTrace(text, chunkBytes) {
  const result = { chunks: [], eventCount: 0 };
  const sink = {
    add({ count }, packed) {
      result.chunks.push({ firstEvent: result.eventCount + 1, eventCount: count, events: packed });
      result.eventCount += count;
    },
    finish: (ending) => Object.assign(result, ending),
  };
  const { lines } = await traceFormat.read(sourceOf(text, chunkBytes), { trace: () => sink });
  return { ...result, lines };
}

export const eventsOf = ({ events }) => unpackEvents(events);
