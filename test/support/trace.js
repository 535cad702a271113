// Reads traces through the real reader, with no store behind it.
import { unpackEvents } from '../../dist/src/formats/event-packing.js';
import { textFormat } from '../../dist/src/formats/index.js';
import { lossSentence, worded } from '../../dist/src/reports/wording/losses.js';
import { sourceOf } from './read.js';

/** Gives all captures in order. A trace is the reader's verdict on it, and its chunks as they would be stored. */
export async function readAll(text, chunkBytes) {
  const captures = [];
  const notes = [];
  const trace = () => {
    const result = { kind: 'trace', chunks: [], eventCount: 0 };
    return {
      add({ count }, packed) {
        result.chunks.push({ firstEvent: result.eventCount + 1, eventCount: count, events: packed.slice() });
        result.eventCount += count;
      },
      finish: (ending) => captures.push(Object.assign(result, worded(ending))),
    };
  };
  const sink = {
    trace,
    capture: (capture) => captures.push(worded(capture)),
    note: (note) => notes.push(note),
    loss: (loss) => notes.push(lossSentence(loss)),
  };
  return { ...(await textFormat.read(sourceOf(text, chunkBytes), sink)), captures, notes };
}

/** The only capture of a text. */
export async function readTrace(text, chunkBytes) {
  const { captures, lines } = await readAll(text, chunkBytes);
  if (captures.length !== 1) throw new Error(`${captures.length} captures`);
  return { ...captures[0], lines };
}

export const eventsOf = ({ events }) => unpackEvents(events);
