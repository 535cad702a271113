import { constants } from 'node:buffer';
import t from 'tap';
import { previewOf, readScannerOutput } from '../../../dist/src/formats/native/scanner.js';
import { sitesOf } from '../../../dist/src/model/stack.js';

const hex = (text) => Buffer.from(text).toString('hex');
const HEAD = {
  format: 'mdtool-scan',
  version: 1,
  command: 'unreachable',
  pid: 70,
  program: 'café',
  pausedMicroseconds: 812,
  usableSizesOf: 'glibc',
  skippedPages: 0,
  sleepingThreads: 0,
  runningThreads: 0,
  bytes: 48,
  blocks: 2,
  heapBytes: 900,
  heapBlocks: 9,
};
const LEAK = { stack: [], size: 24, address: '0x1000', bytes: 24, blocks: 1, referencedBytes: 0, referencedBlocks: 0 };

const opening = (head) => `${JSON.stringify({ ...HEAD, ...head }).slice(0, -1)},"leaks":[`;
const lines = (items) => items.map((item) => `\n\t${JSON.stringify(item)}`).join(',');
const printed = (head, leaks, frames = []) => `${opening(head)}${lines(leaks)}\n],"frames":[${lines(frames)}\n]}\n`;
const read = (text) => readScannerOutput(Array.from(Buffer.from(text), (byte) => Buffer.of(byte)));

t.test('a scan for leaks, read a byte at a time', async (t) => {
  const named = { pc: '0x10', library: '/a  b (1)', buildId: 'ab', function: 'f("x":[', functionOffset: 4 };
  const leaks = [
    { ...LEAK, stack: [0, 1], type: 'Cart<char const*>' },
    { ...LEAK, samples: ['00', hex('a session\0')] },
  ];
  const { groups, sites, tree, ...capture } = await read(printed({}, leaks, [named, { pc: '0x7f00' }]));
  t.has(capture, { kind: 'unreachable', source: 'process 70', pid: 70, program: 'café', bytes: 48, blocks: 2 });
  t.has(capture.details, { trigger: 'outside', pausedMicroseconds: 812, usableSizesOf: 'glibc', heapBlocks: 9 });
  t.same(capture.losses, []);
  t.has(groups, [{ type: 'Cart<char const*>' }, { stack: 0, contents: '00', preview: 'a session' }]);
  t.has(
    sitesOf(tree, groups[0].stack).map((id) => sites[id]),
    [
      { ...named, pcBase: 'log' },
      { pc: '0x7f00', pcBase: 'absolute', library: null, function: null },
    ],
  );
});

t.test('what the scan could not see or did not list is a loss', async (t) => {
  const { losses } = await read(printed({ skippedPages: 3, sleepingThreads: 2, runningThreads: 1 }, [LEAK]));
  t.same(losses, [
    { kind: 'skipped-pages', count: 3 },
    { kind: 'sleeping-threads', count: 2 },
    { kind: 'running-threads', count: 1 },
    { kind: 'short-list', count: 1, stated: { count: 2 } },
  ]);
});

t.test('a document that is cut anywhere, or of another version, is no result', async (t) => {
  const whole = printed({}, [LEAK, LEAK], [{ pc: '0x1' }]).trimEnd();
  const outcomes = new Set();
  for (let length = 0; length < whole.length; length++)
    outcomes.add(await readScannerOutput([Buffer.from(whole.slice(0, length))]).catch(({ name }) => name));
  t.same([...outcomes], ['SyntaxError']);
  await t.rejects(read(printed({ version: 2 }, [])), SyntaxError);
});

t.test('a document can be longer than the longest string', async (t) => {
  const padded = Buffer.from(`${lines([LEAK])}${' '.repeat(1 << 20)},`);
  const count = Math.ceil(constants.MAX_STRING_LENGTH / padded.length);
  const ending = `${lines([LEAK])}\n],"frames":[\n]}\n`;
  const { groups } = await readScannerOutput([Buffer.from(opening({})), ...Array(count).fill(padded), ending]);
  t.equal(groups.length, count + 1);
});

t.test('previews', async (t) => {
  const pointer = '706f6e6d6c550000';
  t.equal(previewOf(pointer), undefined);
  t.equal(previewOf(pointer + hex('after a link\0')), 'after a link');
  t.equal(previewOf(hex('cut café').slice(0, -2)), 'cut caf');
  t.equal(previewOf(hex('\x1b[2Jgone')), undefined);
});
