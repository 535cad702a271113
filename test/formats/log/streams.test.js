import { PassThrough } from 'node:stream';
import t from 'tap';
import { worded } from '../../../dist/src/reports/wording/losses.js';
import { textFormat } from '../../../dist/src/formats/index.js';
import { BANNER, frame, functionsOf, leak, logged, readLog } from '../../support/logs.js';

const HEADLINE = '+++ ALLOCATION 0x10 UNKNOWN POINTER (free)';
const REPORT = [HEADLINE, 'Backtrace at time of failure:', frame(0, 'a')];
const identical = (count) => logged([`uid=10153(org.example) identical ${count} lines`], { tag: 'chatty' });
const at = (time, lines) => lines.map((line) => line.replace('09:41:07', time));
const only = async (lines) => (await readLog(lines)).captures[0];

t.test("chatty's identical lines", async (t) => {
  const other = logged(['tick'], { pid: 9, tag: 'App' });
  t.has(await only([logged([HEADLINE]), other, identical(3), logged([HEADLINE])]), {
    errors: [{ count: 5 }],
    partial: false,
  });
  const own = logged(['tick'], { tag: 'App' });
  t.has(await only([logged([HEADLINE]), own, identical(3), own]), { errors: [{ count: 1 }], partial: false });
  const deep = await only([logged(REPORT), identical(2), logged([frame(0, 'a'), frame(1, 'b')])]);
  t.same([functionsOf(deep, deep.errors[0].stacks.failure).join(''), deep.partial], ['aaaab', false]);
  t.match(await only([logged(leak(1, 1, 8)), identical(2)]), { partial: true, warnings: [/identical/] });
});

t.test('lines that expired before the first message', async (t) => {
  t.has(await only([logged(['uid=1(x) expire 3 lines'], { tag: 'chatty' }), logged(REPORT)]), { partial: true });
});

t.test('a reused pid', async (t) => {
  const died = logged(['Process org.example (pid 70) has died: fg TOP'], { pid: 9, tag: 'ActivityManager' });
  const errorCounts = async (lines) => (await readLog(lines)).captures.map(({ errors }) => errors[0]?.count ?? 0);
  t.same(await errorCounts([logged(REPORT), died, logged(REPORT)]), [1, 1]);
  t.same(await errorCounts([logged(leak(1, 1, 8)), at('09:50:00', logged(REPORT))]), [0, 1]);
  t.same(await errorCounts([logged(leak(1, 1, 8)), logged(REPORT)]), [1]);
});

t.test('a second copy counts once, and a real repeat twice', async (t) => {
  const twice = [logged(REPORT), logged(REPORT), at('09:41:08', logged(REPORT))].flat();
  for (const between of [[], ['--------- beginning of main'], ['--------- tail end of log main']]) {
    const { captures, notes } = await readLog([twice, between, twice, at('09:41:09', logged(REPORT))]);
    t.match([captures, notes], [[{ errors: [{ count: 4 }], partial: false }], [/count once/]]);
  }
});

t.test('examples that share their times are not copies of each other', async (t) => {
  const example = (address) => [logged([HEADLINE.replace('0x10', address)]), at('09:41:08', logged(REPORT.slice(1)))];
  t.has(await only([...example('0x10'), ...example('0x20')]), {
    errors: { length: 1, 0: { count: 2 } },
    partial: false,
  });
});

t.test('limits', async (t) => {
  const frames = Array.from({ length: 5000 }, (_, index) => `#${index}  pc 1000  /bin/x`);
  const capture = await only([HEADLINE, frames]);
  t.same([functionsOf(capture, capture.errors[0].stacks.failure).length, capture.partial], [4096, true]);
  await t.rejects(readLog([Array(50_001).fill('x: malloc debug enabled')]), /more than 50000 runs/);
});

t.test('a live pipe shows each finding once, before it ends', async (t) => {
  const chunks = new PassThrough();
  const sightings = new PassThrough({ objectMode: true });
  const captures = [];
  const reading = textFormat.read(
    { name: 'pipe', head: '', chunks },
    {
      capture: (capture) => captures.push(capture),
      note() {},
      loss() {},
      onFinding: (sighting) => sightings.write(sighting),
    },
  );
  const seen = sightings[Symbol.asyncIterator]();
  const scan = (message) => logged([message], { tag: 'libmemunreachable' });
  const steps = [
    [logged(['demo: malloc debug enabled']), { type: 'note', pid: 70, program: 'demo', text: /enabled/ }],
    [logged([BANNER, ...REPORT, BANNER]), { type: 'error', error: { stacks: { failure: [{ function: 'a' }] } } }],
    [logged([...REPORT, '#01  pc 1000  /bin/x']), { type: 'error', error: { stacks: { failure: { length: 2 } } } }],
    [logged([frame(2, 'late'), ...leak(1, 2, 8), ...leak(2, 2, 4)]), { type: 'leaks', bytes: 12, blocks: 2 }],
    [scan('8 bytes in 1 allocation unreachable out of 9 bytes in 2 allocations'), { type: 'scan', bytes: 8 }],
    [scan('failed to clone child: no memory'), { type: 'loss', loss: { kind: 'scan-refused' } }],
    [logged(['other: unknown option gaurd'], { pid: 5 }), { type: 'loss', pid: 5, loss: { detail: /gaurd/ } }],
  ];
  for (const [lines, sighting] of steps) {
    chunks.write(`${lines.join('\n')}\n`);
    t.match((await seen.next()).value, sighting);
  }
  chunks.end();
  await reading;
  sightings.end();
  t.equal((await seen.next()).done, true);
  t.strictSame(
    captures.map(worded),
    (await readLog(steps.map(([lines]) => lines))).captures.map((it) => ({
      ...it,
      source: 'pipe',
      process: { ...it.process, source: 'pipe' },
    })),
  );
});
