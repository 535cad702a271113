// Feeds text to a reader, with no store in between.
import { sitesOf } from '../../dist/src/model/stack.js';
import { lossSentence, worded } from '../../dist/src/reports/wording/losses.js';

export function sourceOf(text, chunkBytes = Infinity) {
  const bytes = Buffer.from(text);
  let isReused = false;
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += chunkBytes) {
      const chunk = Buffer.from(bytes.subarray(at, at + chunkBytes));
      yield chunk;
      // Holds a reader to its promise.
      if (isReused) chunk.fill('!');
    }
  }
  const allowReuse = () => (isReused = true);
  return { name: 'input.txt', head: bytes.toString('utf8', 0, 1 << 16), chunks: chunks(), allowReuse };
}

export async function read(format, text, chunkBytes) {
  const captures = [];
  const processes = [];
  const notes = [];
  const losses = [];
  const sink = {
    capture: (capture) => captures.push(worded(capture)),
    process: (process) => processes.push(process),
    note: (note) => notes.push(note),
    loss(loss) {
      losses.push(loss);
      notes.push([loss.subject, lossSentence(loss)].filter(Boolean).join(': '));
    },
  };
  return { ...(await format.read(sourceOf(text, chunkBytes), sink)), captures, processes, notes, losses };
}

/** The sites of one of a capture's stacks, innermost first. */
export const stackOf = (capture, stack) => sitesOf(capture.tree, stack).map((site) => capture.sites[site]);
