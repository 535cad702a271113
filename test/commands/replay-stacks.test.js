import { gzipSync } from 'node:zlib';
import t from 'tap';
import { ingest, replay, traceAt } from '../../dist/src/index.js';
import { workspace } from '../support/mdtool.js';
import { stackOf } from '../support/read.js';
import { schemaErrors } from '../support/schemas.js';

const trace = '5: malloc 0x10 8\n5: malloc 0x20 900\n5: free 0x20\n5: malloc 0x20 8\n5: malloc 0x30 2\n';

const stackFile = (events) =>
  [
    ...['mdtool trace stacks v1', `Events: ${events.length}`, 'Build id of /x/demo: ab01'],
    ...['main', 'keep', 'scratch'].map((name, n) => `frame ${n + 7} #0  pc 0000${n}100  /x/demo (${name}+8)`),
    ...['stack 40 8 7', 'stack 5000000000 9 7'],
    ...Array.from(
      { length: Math.ceil(events.length / 1000) },
      (_, n) => `events ${events.slice(1000 * n, 1000 * n + 1000).join(' ')}`,
    ),
    'END\n',
  ].join('\n');
const stacks = stackFile([40, 5e9, 0, 40, 0]);

t.test('replay and report show a trace by stack', async (t) => {
  const { mdtool, json } = workspace(t, { a: trace, 'a.stacks': stacks });
  const text = mdtool(['replay', 'a', 'a.stacks']);
  t.equal(text.stderr, '');
  t.match(
    text.stdout,
    /at the end, by stack\n {2}1\. 16 B in 2 blocks.*\n +> #0 keep[^]*peak, by stack\n.*900 B.*\n.*scratch/,
  );
  t.match(text.stdout, /Allocated by\n.*keep[^]*Short-lived blocks, by stack\n.*\n.*scratch/);
  t.match(mdtool(['replay', '--address', '20']).stdout, /Stack \d+\n.*scratch[^]*Stack \d+\n.*keep/);
  const document = json(['replay', '--at', 'peak', '--address', '20']);
  t.same(schemaErrors('replay', document), []);
  t.equal(document.stacks[document.byStack.live.top[0].stack][0].function, 'scratch');
  t.match(json(['report']).captures, [{ leaks: [{ bytes: 16, frames: [{ function: 'keep' }] }, { bytes: 2 }] }]);
});

t.test('however the two files are named, they are one capture', async (t) => {
  const { file } = workspace(t, { a: trace, 'a.stacks': stacks });
  const packed = workspace(t, { 'a.gz': gzipSync(trace), 'a.stacks.gz': gzipSync(stacks) });
  const options = { db: file('test.db') };
  for (const names of [[file('a.stacks'), file('a')], [packed.folder]]) {
    const { files } = await ingest(names, options);
    t.match(files, [{ captures: [{ id: 1, details: { hasStacks: true } }] }]);
    t.strictSame(
      files.map(({ notes }) => notes),
      [[]],
    );
  }
  t.match((await ingest([file('a.stacks')], options)).files[0].notes, [/holds the stacks of a trace/]);
  const other = workspace(t, { a: trace, 'a.stacks': stackFile([40, 40, 0, 40, 0]) });
  t.equal((await replay(other.file('a'), options)).id, 2, 'other stacks make another capture');
});

t.test('a stack file that does not fit costs only the stacks', async (t) => {
  const damaged = [
    [stackFile([40]), /for 1 events, and the trace has 5/],
    [stacks.replace('END\n', ''), /cut off/],
    [stacks.replace('events 40', 'events 41'), /line 9 names an unknown stack, 41/],
    [stacks.replace('stack 40 8', 'stack 40 3'), /unknown frame, 3/],
    [stacks.replace('v1', 'v2'), /does not begin/],
    [stacks.replace('END', 'x'.repeat(3 << 20)), /too long/],
    ['', /cannot be used/],
  ];
  for (const [content, warning] of damaged) {
    const { file } = workspace(t, { a: trace, 'a.stacks': content });
    const result = await replay(file('a'), { db: file('test.db') });
    t.match(result, { liveBytes: 18, byStack: undefined, warnings: [warning] });
  }
});

t.test('the live groups at any event of a long trace', async (t) => {
  const events = Array.from({ length: 70_000 }, (_, n) => (n % 7 === 0 ? 5e9 : 40));
  const long = events.map((_, n) => `5: malloc 0x${(16 * n + 16).toString(16)} 8\n`).join('');
  const { file } = workspace(t, { a: long, 'a.stacks': stackFile(events) });
  for (const at of [7, 69_993, 70_000]) {
    const live = await traceAt(file('a'), { db: file('test.db'), at });
    t.strictSame(
      live.groups.map(({ stack, blocks }) => [stackOf(live, stack)[0].function, blocks]),
      [
        ['keep', (6 * at) / 7],
        ['scratch', at / 7],
      ],
    );
    t.match(live, { bytes: 8 * at, sites: [{ buildId: 'ab01', pcBase: 'log' }] });
  }
});
