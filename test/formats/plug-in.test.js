// Formats that the others know nothing of, to hold the interfaces to what docs/internals/readers.md promises.
import { execFileSync } from 'node:child_process';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { LogDraft } from '../../dist/src/formats/captures.js';
import { embeddedFormats } from '../../dist/src/formats/index.js';
import { FrameLineParser } from '../../dist/src/formats/lines/frames.js';
import { textWith } from '../../dist/src/formats/router.js';
import { NO_STACK } from '../../dist/src/model/stack.js';
import { zipOf } from '../input/zip-of.js';
import { frame, leak, logged } from '../support/logs.js';
import { cleanEnv, workspace } from '../support/mdtool.js';
import { read } from '../support/read.js';

function withPoison(seen) {
  const poison = {
    logAnchors: ['poisoned block'],
    open({ captures }) {
      const frames = new FrameLineParser();
      const found = [];
      const line = (text, raw, context) => {
        const { pid, tid, tag } = context.threadOf(text);
        const name = frames.find(text)?.message.site.function;
        if (name) seen.push([pid, tid, tag, name]);
        if (!text.includes('poisoned block')) return null;
        found.push({ pid, order: captures.messages++ });
        return context.threadOf(text);
      };
      const stacks = { allocation: NO_STACK, free: NO_STACK, failure: NO_STACK };
      const error = { kind: 'rear-guard', address: '0x10', size: 1, call: null, count: 1, damagedBytes: [], stacks };
      return {
        log: { wantsEveryLine: false, line },
        end() {
          for (const { pid, order } of found) {
            let log = captures.findLog(pid, order);
            if (!log) captures.add((log = new LogDraft(pid, order)));
            log.order = Math.min(log.order, order);
            log.addError({ ...error }, order);
          }
        },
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

/** Adds a format to the table, and ingests a file. Its magic begins like UTF-16, and each byte after that is a block's size. */
const ingestWithSizes = `
  import { buffer } from 'node:stream/consumers';
  import { formats } from '${new URL('../../dist/src/formats/index.js', import.meta.url)}';
  import { ingest } from '${new URL('../../dist/src/index.js', import.meta.url)}';
  formats.unshift({
    recognize: (start) => start.toString('hex', 0, 4) === 'fffe0153',
    async read({ name, chunks }, sink) {
      const sizes = [...(await buffer(chunks)).subarray(4)];
      sink.capture({
        ...{ kind: 'heapdump', source: name, digest: sizes.join(), pid: null, program: null, details: {} },
        ...{ bytes: sizes.reduce((sum, size) => sum + size), blocks: sizes.length },
        groups: sizes.map((size) => ({ stack: ${NO_STACK}, size, bytes: size, blocks: 1 })),
        ...{ sites: [], tree: { parents: new Int32Array(1), sites: new Int32Array(1) }, errors: [], losses: [], notes: [] },
      });
      return { lines: 0 };
    },
  });
  console.log(JSON.stringify(await ingest([process.argv[1]], { db: process.argv[2] })));`;

t.test('a binary format is one entry in a table, and gets its bytes untouched from any container', async (t) => {
  // Text would lose its zeros, CRs, escapes and invalid bytes.
  const sizes = Buffer.from([0xff, 0xfe, 0x01, 0x53, 13, 10, 0, 0, 27, 91, 109, 200]);
  const log = textOf(logged(leak(1, 1, 24)));
  const zip = zipOf(
    Object.entries({ sizes: gzipSync(sizes), log, elf: '\x7fELF' }).map(([name, content]) => ({ name, content })),
  );
  const ingested = (bytes, isPiped) => {
    const { file } = workspace(t, { input: bytes });
    const flags = ['--input-type=module', '-e', ingestWithSizes, '--', isPiped ? '-' : file('input'), file('db')];
    return JSON.parse(execFileSync(process.execPath, flags, { env: cleanEnv, input: isPiped ? bytes : '' })).files[0];
  };
  const totalsOf = ({ captures }) => captures.map(({ kind, bytes, blocks, partial }) => [kind, bytes, blocks, partial]);
  for (const isPiped of [false, true]) {
    for (const bytes of [sizes, gzipSync(sizes)])
      t.strictSame(totalsOf(ingested(bytes, isPiped)), [['heapdump', 450, 8, false]]);
    const mixed = ingested(zip, isPiped);
    t.strictSame(totalsOf(mixed), [
      ['heapdump', 450, 8, false],
      ['log', 24, 1, false],
    ]);
    t.match(mixed.notes, [/elf: It is a binary file \(an ELF/]);
  }
  t.strictSame(totalsOf(ingested(gzipSync(sizes).subarray(0, -4), false)), [['heapdump', 450, 8, true]]);
});
