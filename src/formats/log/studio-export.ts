import { finished } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { LineBlocks } from '../../input/lines.js';
import type { Source } from '../../input/source.js';
import { UserError } from '../../model/user-error.js';
import { BoundedMap } from './bounded-map.js';
import { undecorated } from './decoration.js';
import type { LogParser } from './log-parser.js';
import type { Thread } from './prefix.js';

interface Entry {
  header?: { pid?: unknown; tid?: unknown; tag?: unknown; timestamp?: { seconds?: unknown; nanos?: unknown } | null };
  message?: unknown;
}

/** Android Studio's "Export Logcat to a File": one JSON object. */
export function isStudioExport(head: string): boolean {
  return /^\s*\{\s*"(?:metadata|logcatMessages)"/.test(head) && /"logcatMessages"\s*:\s*\[/.test(head);
}

const idOf = (value: unknown) => (Number.isInteger(value) ? (value as number) : null);

/** Feeds a parser entries whose threads are known. */
function entryReader(log: LogParser) {
  const spokeLast = new BoundedMap<string, boolean>();
  return (header: Entry['header'], message: string) => {
    const { pid, tid, tag, timestamp } = header ?? {};
    const seconds = idOf(timestamp?.seconds);
    const thread: Thread = {
      pid: idOf(pid),
      tid: idOf(tid),
      tag: typeof tag === 'string' ? tag : null,
      time: seconds === null ? null : seconds * 1000 + Math.floor((idOf(timestamp?.nanos) ?? 0) / 1e6),
      stream: '',
    };
    const key = [thread.pid, thread.tid].join();
    const context = { threadOf: () => thread, followsMessage: () => spokeLast.get(key) === true };
    // The time goes into the digest, and tells two runs with the same messages apart.
    const stamp = `${JSON.stringify(timestamp ?? null)} ${thread.pid ?? ''}`;
    for (const line of message.trimEnd().split('\n')) {
      spokeLast.set(key, log.line(undecorated(line).trimEnd(), `${stamp} ${line}`, context) !== null);
    }
  };
}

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
  const readEntry = entryReader(log);
  let entries = 0;
  let refusal: Error | undefined;
  items.on('data', ({ value }: { value: Entry | null }) => {
    entries++;
    if (typeof value?.message !== 'string' || refusal) return;
    try {
      readEntry(value.header, value.message);
    } catch (error) {
      refusal = error as Error;
    }
  });
  const isWhole = Promise.all([finished(json), finished(items)]).then(
    () => true,
    () => false,
  );
  for await (const block of blocks) {
    if (refusal) break;
    if (json.destroyed) continue;
    await new Promise((resolve) => json.write(block, resolve));
    // A stream that fails drops what it has buffered, so the entries so far are let through first.
    await setImmediate();
  }
  json.end();
  const wasWhole = await isWhole;
  if (refusal) throw refusal;
  if (!wasWhole) {
    const problem = `The Android Studio export is cut off or damaged after entry ${entries}.`;
    if (entries === 0) throw new UserError(`${source.name}: ${problem} Export the log again.`);
    log.cutOff(problem);
  }
  return blocks.lines;
}
