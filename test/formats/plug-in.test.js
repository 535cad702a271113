// A format that the others know nothing of, to hold the interface to what docs/internals/readers.md promises.
import t from 'tap';
import { embeddedFormats } from '../../dist/src/formats/index.js';
import { FrameLineParser } from '../../dist/src/formats/lines/frames.js';
import { textWith } from '../../dist/src/formats/router.js';
import { NO_STACK } from '../../dist/src/model/stack.js';
import { frame, leak, logged } from '../support/logs.js';
import { read } from '../support/read.js';

function withPoison(seen) {
  const poison = {
    logAnchors: ['poisoned block'],
    open({ captures }) {
      const frames = new FrameLineParser();
      const found = [];
      const line = (text, raw, context) => {
        const { pid, tid, tag } = context.threadOfLine(text);
        const name = frames.find(text)?.message.site.function;
        if (name) seen.push([pid, tid, tag, name]);
        if (!text.includes('poisoned block')) return null;
        found.push({ pid, order: captures.messages++ });
        return context.threadOfLine(text);
      };
      const stacks = { allocation: NO_STACK, free: NO_STACK, failure: NO_STACK };
      const error = { kind: 'rear-guard', address: '0x10', size: 1, call: null, count: 1, damagedBytes: [], stacks };
      return {
        log: { wantsEveryLine: false, line },
        end: () => found.forEach(({ pid, order }) => captures.logOf(pid, order).addError({ ...error }, order)),
      };
    },
  };
  return textWith([...embeddedFormats, poison]);
}

const poisoned = (pid) => logged(['poisoned block'], { pid, tag: 'other' });
const textOf = (...lines) => `${lines.flat().join('\n')}\n`;

t.test("a new format sees the log's lines, and adds to its captures or makes its own", async (t) => {
  const seen = [];
  const noise = logged(Array(2000).fill('nothing of note'), { tag: 'other' });
  const leaks = logged([...leak(1, 1, 24, 'grow'), frame(1, 'main')], { tid: 71 });
  const { captures } = await read(withPoison(seen), textOf(noise, poisoned(90), leaks, noise, poisoned(70)));
  t.strictSame(seen, [
    [70, 71, 'malloc_debug', 'grow'],
    [70, 71, 'malloc_debug', 'main'],
  ]);
  t.strictSame(
    captures.map(({ kind, pid, bytes, errors }) => [kind, pid, bytes, errors.length]),
    [
      ['log', 90, 0, 1],
      ['log', 70, 24, 1],
    ],
  );
});

t.test('with only its capture, nobody says that nothing was found', async (t) => {
  const { captures, notes } = await read(withPoison([]), textOf(poisoned(90)));
  t.equal(captures.length, 1);
  t.strictSame(notes, []);
});
