import { existsSync, readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { workspace } from '../support/mdtool.js';
import { heapDump, leakLog, trace } from '../support/samples.js';

const totals = ({ captures }) => captures.map(({ id, kind, bytes, blocks }) => [id, kind, bytes, blocks]);

t.test('kinds come from content, and captures keep the order of the input', async (t) => {
  const { mdtool, json } = workspace(t, { a: leakLog(9, [30, 20]) + leakLog(5, [7]), b: heapDump, c: trace });
  t.match(mdtool(['ingest', 'a', 'b', 'c']), { status: 0, stdout: /Capture 1, log of player \(pid 9\): 50 B leaked/ });
  t.same(totals(json(['captures'])), [
    [1, 'log', 50, 2],
    [2, 'log', 7, 1],
    [3, 'heapdump', 400, 4],
    [4, 'trace', 24, 1],
  ]);
});

t.test('the same content adds nothing, also packed or on standard input', async (t) => {
  for (const content of [leakLog(9, [30]), heapDump, trace]) {
    const { mdtool, json } = workspace(t, { plain: content, packed: gzipSync(content) });
    t.notMatch(mdtool(['ingest', 'plain']).stdout, /already/);
    t.match(mdtool(['ingest', 'packed']).stdout, /already stored: nothing was added/);
    t.match(mdtool(['ingest', '-'], { input: content }).stdout, /standard input: .*already stored/);
    t.equal(json(['captures']).captures.length, 1);
  }
});

t.test('two equal dumps in one file are two captures', async (t) => {
  const { mdtool, json } = workspace(t, { both: heapDump + heapDump });
  mdtool(['ingest', 'both', 'both']);
  t.same(totals(json(['captures'])), [
    [1, 'heapdump', 400, 4],
    [2, 'heapdump', 400, 4],
  ]);
});

t.test('bad input exits with 2, names the file and leaves the database as it was', async (t) => {
  const { mdtool, file } = workspace(t, {
    'heap.txt': heapDump,
    'core.bin': Buffer.from(Array.from({ length: 4096 }, (_, index) => (index * index) % 256)),
    'off.txt': 'Native heap dump not available. To enable, run these commands (requires root):\n',
  });
  t.equal(mdtool(['ingest', 'missing.txt']).status, 2);
  t.notOk(existsSync(file('mdtool.db')), 'no database is made for nothing');

  mdtool(['ingest', 'heap.txt']);
  const before = readFileSync(file('mdtool.db'));
  for (const name of ['missing.txt', 'core.bin', 'off.txt']) {
    const { status, stderr } = mdtool(['ingest', name]);
    t.match({ status, stderr }, { status: 2, stderr: name });
    t.notMatch(stderr, /^\s+at /m, 'no stack trace');
  }
  t.ok(readFileSync(file('mdtool.db')).equals(before));
});

t.test('one bad file does not stop the others', async (t) => {
  const { mdtool, json } = workspace(t, { 'heap.txt': heapDump });
  t.match(mdtool(['ingest', 'missing.txt', 'heap.txt']), { status: 2, stdout: /Capture 1/, stderr: /missing.txt/ });
  t.equal(json(['captures']).captures.length, 1);
});

t.test('a gzip file that is cut off gives a partial capture', async (t) => {
  const long = Array.from({ length: 5000 }, (_, index) => `7: malloc 0x${(index + 1).toString(16)}0 8\n`).join('');
  const { json } = workspace(t, { cut: gzipSync(long).subarray(0, 6000) });
  const [capture] = json(['ingest', 'cut']).files[0].captures;
  t.ok(capture.partial);
  t.ok(capture.blocks > 0 && capture.blocks < 5000);
});

t.test('text with nothing to find is no error, and says why', async (t) => {
  const { mdtool, json } = workspace(t, { quiet: 'one\ntwo\nthree\n' });
  t.match(mdtool(['ingest', 'quiet']), { status: 0, stdout: /read 3 lines, found no captures\.\n +\S/ });
  t.same(json(['report']).captures, []);
});

t.test('--db wins over MDTOOL_DB, which wins over the default', async (t) => {
  const { mdtool, file } = workspace(t, { 'heap.txt': heapDump });
  const env = { MDTOOL_DB: 'from-env.db' };
  const present = () => ['from-flag.db', 'from-env.db', 'mdtool.db'].filter((name) => existsSync(file(name)));
  mdtool(['ingest', 'heap.txt', '--db', 'from-flag.db'], { env });
  t.same(present(), ['from-flag.db']);
  mdtool(['ingest', 'heap.txt'], { env });
  t.same(present(), ['from-flag.db', 'from-env.db']);
});

t.test('a name in a code page is refused, and --encoding names the right one', async (t) => {
  const { mdtool, json } = workspace(t, {
    log: Buffer.from(leakLog(9, [30]).replace('player', '\xe8\xe3\xf0\xe0'), 'latin1'),
  });
  t.match(mdtool(['ingest', 'log']), { status: 2, stderr: /--encoding/ });
  t.match(json(['report', 'log', '--encoding', 'windows-1251']).captures, [{ program: 'игра', bytes: 30 }]);
});

t.test('an unusable file in a folder does not stop the others', async (t) => {
  const off = 'Native heap dump not available. To enable, run these commands (requires root):\n';
  const { json } = workspace(t, { a: off, b: heapDump });
  t.match(json(['ingest', '.']).files, [{ captures: [{ bytes: 400 }], notes: [/backtrace/] }]);
});
