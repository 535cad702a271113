import t from 'tap';
import { BANNER, frame, functionsOf, leak, logged, readLog } from '../../support/logs.js';
import { studioExportOf } from './log-layouts.js';

const HEADLINE = '+++ ALLOCATION 0x10 UNKNOWN POINTER (free)';
const FAILURE = 'Backtrace at time of failure:';

t.test('one error, however it was retyped', async (t) => {
  for (const [name, lines] of Object.entries({
    'after prose': [`So then we get ${HEADLINE}`, FAILURE, frame(0, 'a')],
    'quoted in the title too': [`Why do I get ${HEADLINE}?`, '', HEADLINE, FAILURE, frame(0, 'a')],
    'with remarks': [`${HEADLINE} <-- here`, FAILURE, `${frame(0, 'a')} <-- my code (I think)`],
    'in other case': ['Allocation 0x10 unknown pointer (free)', 'backtrace at the time of failure', frame(0, 'a')],
    'with no heading': [HEADLINE, frame(0, 'a'), 'Thanks'],
    joined: [`${BANNER} ${HEADLINE} ${FAILURE} ${frame(0, 'a')} ${BANNER}`],
    'above a crash': [HEADLINE, FAILURE, frame(0, 'a'), '#01 pc 0004e40c  /lib/libc.so (abort+4) (BuildId: 9f2c)'],
    'run into the next entry': [logged([HEADLINE, FAILURE]), logged([frame(0, 'a'), 'hello']).join('')],
  })) {
    const { captures } = await readLog(lines);
    t.has(captures, { length: 1, 0: { errors: { length: 1, 0: { kind: 'unknown-pointer', count: 1 } } } }, name);
    t.same(functionsOf(captures[0], captures[0].errors[0].stacks.failure), ['a'], name);
  }
});

t.test('frames that lack a pc or a library', async (t) => {
  for (const [line, pc, library, name] of [
    ['#00  … libx.so (Ring::drop()+24)', '0x0', 'libx.so', 'Ring::drop()'],
    ['#00  pc ...  /lib/libx.so (a+8)', '0x0', '/lib/libx.so', 'a'],
    ['#00  pc 0000...a100  /lib/libx.so (a+8)', '0x0', '/lib/libx.so', 'a'],
    ['#00  /lib/libx.so', '0x0', '/lib/libx.so', null],
    ['#00  0000a100  /lib/libx.so (a+8)', '0xa100', '/lib/libx.so', 'a'],
    ['#00  pc 0000a100  ... (a+8)', '0xa100', null, 'a'],
    ['#00  pc 0000a100  Ring::drop(int, int)+24', '0xa100', null, 'Ring::drop(int, int)'],
    ['#00  (a+8)', '0x0', null, 'a'],
    ['#00  a+8', '0x0', null, 'a'],
  ]) {
    const { captures } = await readLog([HEADLINE, FAILURE, line, frame(1, 'b')]);
    t.has(captures, [{ partial: false, sites: [{ pc, library, function: name }, { function: 'b' }] }], line);
  }
  for (const prose of ['#1 libx.so is to blame', '#1 (I think)', '#1 0x4f3a10aa in main a.c:3']) {
    const { captures } = await readLog([HEADLINE, FAILURE, frame(0, 'a'), prose]);
    t.equal(captures[0].sites.length, 1, prose);
  }
});

t.test('a sentence that ends in a headline is no finding, and is shown', async (t) => {
  const { captures, notes } = await readLog([
    `I think it says ${HEADLINE}.`,
    'we have 8 bytes in 1 unreachable allocation',
  ]);
  t.same(captures, []);
  t.match(notes[0], /^2 lines with a finding inside a sentence.*I think it says/);
});

t.test('prose after a frame with no symbol is no part of its path', async (t) => {
  for (const prose of ['Thanks', 'Any idea (please)?', '```', '$ ls /data']) {
    const { captures } = await readLog([HEADLINE, FAILURE, '#00  pc 00001000  /bin/player', prose]);
    t.has(captures[0].sites, [{ library: '/bin/player', function: null }], prose);
  }
});

t.test('entries cut in mid-line', async (t) => {
  for (const rest of ['#0', '#01  pc', '#01  pc 000000', '#01  pc 0000a100  /lib/libx.so (b']) {
    const [capture] = (await readLog(logged([...leak(1, 1, 8, 'a'), `          ${rest}`]))).captures;
    t.has(capture, { bytes: 8, partial: true, sites: { length: rest.includes('(') ? 2 : 1 } }, rest);
  }
  const entry = Array.from({ length: 90 }, (_, index) => frame(index, 'abcd')).join('\n');
  const cut = entry.slice(0, 4053).split('\n');
  t.match(cut.at(-1), /\/lib[^(]*$/, 'the limit falls in a path');
  t.has((await readLog(logged([...leak(1, 1, 8), ...cut]))).captures, [{ partial: true }]);
});

t.test("Android Studio's export within other text", async (t) => {
  const entries = leak(1, 1, 8, 'make<int>()').map((message) => ({ pid: 5, tid: 6, milliseconds: 1, message }));
  const { captures } = await readLog(['Here it is:', '```json', studioExportOf(entries), '```']);
  t.has(captures, [{ pid: 5, bytes: 8, partial: false, sites: [{ function: 'make<int>()' }] }]);
});

t.test('containers have pids of their own', async (t) => {
  const [first, second] = ['web_1', 'web_2'].map((name) =>
    logged([...leak(1, 2, 8, 'a'), ...leak(2, 2, 4, 'b')], { pid: 1 }).map((line) => `${name}  | ${line}`),
  );
  const { captures } = await readLog(first.map((line, index) => [line, second[index]]));
  t.has(captures, { length: 2, 0: { bytes: 12, partial: false }, 1: { bytes: 12, partial: false } });
});
