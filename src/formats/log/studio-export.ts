import { finished } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { LineBlocks } from '../../input/lines.js';
import type { Source } from '../../input/source.js';
import { UserError } from '../../model/user-error.js';
import type { LogParser } from './log-parser.js';

interface Entry {
  header?: { pid?: unknown; tid?: unknown; tag?: unknown; timestamp?: unknown };
  message?: unknown;
}

/** Android Studio's "Export Logcat to a File": one JSON object. */
export function isStudioExport(head: string): boolean {
  return /^\s*\{\s*"(?:metadata|logcatMessages)"/.test(head) && /"logcatMessages"\s*:\s*\[/.test(head);
}

const idOf = (value: unknown) => (Number.isInteger(value) ? (value as number) : null);

export async function readStudioExport(source: Source, log: LogParser): Promise<number> {
  // Loaded late, since no other log needs them.
  const [{ parser }, { pick }, { streamArray }] = await Promise.all([
    import('stream-json/parser.js'),
    import('stream-json/filters/pick.js'),
    import('stream-json/streamers/stream-array.js'),
  ]);
  const blocks = new LineBlocks(source.chunks);
  const json = parser.asStream({ streamValues: false });
  const items = json.pipe(pick.asStream({ filter: 'logcatMessages' })).pipe(streamArray.asStream());
  let entries = 0;
  items.on('data', ({ value }: { value: Entry | null }) => {
    entries++;
    if (typeof value?.message !== 'string') return;
    const { pid, tid, tag, timestamp } = value.header ?? {};
    const extras = { tag: typeof tag === 'string' ? tag : null, stamp: JSON.stringify(timestamp ?? null) };
    log.entry(idOf(pid), idOf(tid), value.message, extras);
  });
  const isWhole = Promise.all([finished(json), finished(items)]).then(
    () => true,
    () => false,
  );
  for await (const block of blocks) {
    if (json.destroyed) continue;
    await new Promise((resolve) => json.write(block, resolve));
    // A stream that fails drops what it has buffered, so the entries so far are let through first.
    await setImmediate();
  }
  json.end();
  if (!(await isWhole)) {
    const problem = `The Android Studio export is cut off or damaged after entry ${entries}.`;
    if (entries === 0) throw new UserError(`${source.name}: ${problem} Export the log again.`);
    log.cutOff(problem);
  }
  return blocks.lines;
}
