// Android Studio's "Export Logcat to a File" is one JSON object. It is turned back into the text that logcat prints.
import { finished } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { UserError } from '../base/user-error.js';
import type { TextInput } from '../input/text.js';
import type { ReadCapture } from '../model/capture.js';
import { lossOf, type Loss } from '../model/loss.js';
import type { TextFormat } from './format.js';

interface Entry {
  header?: { pid?: unknown; tid?: unknown; tag?: unknown; timestamp?: { seconds?: unknown; nanos?: unknown } | null };
  message?: unknown;
}

const countOf = (value: unknown) => (Number.isInteger(value) && Number(value) >= 0 ? Number(value) : null);

// 1709979302.120 812 815 E malloc_debug: MESSAGE
function linesOf({ header, message }: Entry): string {
  if (typeof message !== 'string') return '';
  const [pid, tid, seconds] = [header?.pid, header?.tid, header?.timestamp?.seconds].map(countOf);
  const milliseconds = Math.floor((countOf(header?.timestamp?.nanos) ?? 0) / 1e6);
  const time = seconds === null ? '' : `${String(seconds).padStart(10, '0')}.${String(milliseconds).padStart(3, '0')} `;
  const tag = typeof header?.tag === 'string' ? header.tag.slice(0, 64).replace(/[^\w.-]/g, '_') : '';
  const prefix = pid === null ? `E/${tag}: ` : `${time}${pid!} ${tid ?? pid!} E ${tag}: `;
  return `${prefix}${message.trimEnd().replace(/\r?\n/g, () => `\n${prefix}`)}\n`;
}

async function* textOf(input: TextInput, onCut: (loss: Loss) => void): AsyncGenerator<Buffer> {
  // Loaded late, since no other input needs them.
  const [{ parser }, { pick }, { streamArray }] = await Promise.all([
    import('stream-json/parser.js'),
    import('stream-json/filters/pick.js'),
    import('stream-json/streamers/stream-array.js'),
  ]);
  const json = parser.asStream({ streamValues: false });
  const items = json.pipe(pick.asStream({ filter: 'logcatMessages' })).pipe(streamArray.asStream());
  let entries = 0;
  const lines: string[] = [];
  items.on('data', ({ value }: { value: Entry | null }) => {
    entries++;
    lines.push(linesOf(value ?? {}));
  });
  const isWhole = Promise.all([finished(json), finished(items)]).then(
    () => true,
    () => false,
  );
  for await (const chunk of input.chunks) {
    if (json.destroyed) continue;
    await new Promise((resolve) => json.write(chunk, resolve));
    // A stream that fails drops what it has buffered, so the entries so far are let through first.
    await setImmediate();
    yield Buffer.from(lines.splice(0).join(''));
  }
  json.end();
  if (!(await isWhole)) {
    if (entries === 0)
      throw new UserError(
        `${input.name}: The Android Studio export is cut off or damaged after entry 0. Export the log again.`,
      );
    onCut(lossOf('cut-export', { at: entries }));
  }
  yield Buffer.from(lines.join(''));
}

export const studioExportOf = (text: TextFormat): TextFormat => ({
  recognize: (head) => /^\s*\{\s*"(?:metadata|logcatMessages)"/.test(head) && /"logcatMessages"\s*:\s*\[/.test(head),

  read(input, sink) {
    let cut: Loss | undefined;
    const chunks = textOf(input, (loss) => {
      sink.loss((cut = loss));
    });
    const capture = (found: ReadCapture) => {
      sink.capture(cut === undefined ? found : { ...found, losses: [...found.losses, cut] });
    };
    // The head only has to show that this is a log.
    return text.read({ name: input.name, head: 'I/Studio: ', chunks, decoding: input.decoding }, { ...sink, capture });
  },
});
