import t from 'tap';
import { frame, functionsOf, logged, readLog } from '../../support/logs.js';

const by = (pid, ...messages) => logged(messages, { pid, tag: 'libmemunreachable' });
const START = 'collecting thread info for process 40...';
const summary = (bytes, blocks) =>
  `${bytes} bytes in ${blocks} allocations unreachable out of 900 bytes in 30 allocations`;
const STRING_FORM = [
  '  100 bytes in 5 unreachable allocations',
  "  ABI: 'x86_64'",
  '',
  '  18 bytes unreachable at 7a10',
  '   referencing 20 unreachable bytes in 1 allocation',
  '   and 32 similar unreachable bytes in 2 allocations',
  '   referencing 30 unreachable bytes in 1 allocation',
  '   contents:',
  '   7a10: 23 30 30 20 20 70 63 20 31 32 ffffff80 00 00 00 00 00 #00  pc 12......',
  '   7a20: 61 62                                           ab',
  frame(0, 'open()'),
];

t.test('the string form, under its meminfo heading', async (t) => {
  for (const chunkBytes of [7, undefined]) {
    const [scan] = (await readLog(['** MEMINFO in pid 40 [org.example] **', STRING_FORM], chunkBytes)).captures;
    t.has(scan, { pid: 40, program: 'org.example', bytes: 100, blocks: 5, partial: false, details: { abi: 'x86_64' } });
    t.has(scan.groups, [{ size: 18, bytes: 50, blocks: 3, referencedBytes: 50, referencedBlocks: 2 }]);
    t.equal(scan.groups[0].contents, '233030202070632031328000000000006162');
    t.same(functionsOf(scan, scan.groups[0].stack), ['open()']);
  }
});

t.test('a logged summary and the string form of the same result are one scan', async (t) => {
  const { captures } = await readLog([
    by(41, START),
    by(40, summary(100, 5)),
    logged(STRING_FORM, { pid: 40, tag: 'App' }),
  ]);
  t.has(captures, { length: 1, 0: { bytes: 100, partial: false, details: { heapBytes: 900, heapBlocks: 30 } } });
});

t.test('several scans of one process: clean, failed, limited, unfinished', async (t) => {
  const { captures } = await readLog([
    [...by(41, START), ...by(40, summary(0, 0))],
    by(42, START, 'failed to attach to thread 43 of process 40: Operation not permitted'),
    logged(['Unreachable check failed, run setenforce 0 and try again.'], { pid: 40 }),
    [...by(44, START), ...by(40, summary(64, 2), '  32 bytes unreachable at 7a10')],
    by(45, START),
  ]);
  t.same(
    captures.map(({ pid, bytes, partial, details }) => [pid, bytes, partial, details.failed === true]),
    [
      [40, 0, false, false],
      [40, 0, true, true],
      [40, 64, true, false],
      [40, 0, true, true],
    ],
  );
  t.match(captures[1].warnings, [/Operation not permitted/]);
});

t.test('a failed string form, and leaks without a summary', async (t) => {
  t.has((await readLog(['Failed to get unreachable memory'])).captures, [{ partial: true, details: { failed: true } }]);
  t.has((await readLog(STRING_FORM.slice(3))).captures, [{ bytes: 50, blocks: 3, partial: true }]);
});
