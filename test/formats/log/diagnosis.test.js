import t from 'tap';
import { textFormat } from '../../../dist/src/formats/index.js';
import { frame, leak, logged, readLog } from '../../support/logs.js';
import { sourceOf } from '../../support/read.js';

const by = (tag, message) => logged([message], { tag });
const CRASH = by('libc', 'Fatal signal 11 (SIGSEGV), code 1 (SEGV_MAPERR), fault addr 0x0 in tid 71 (a), pid 70 (b)');

t.test('why nothing was found', async (t) => {
  for (const [lines, reason] of [
    [[], /input is empty/],
    [['Dear diary'], /does not begin like a logcat/],
    [by('App', 'hello'), /No line has the tag malloc_debug.*`mdtool options "backtrace .* --app PACKAGE`/],
    [['[wrap.org.example]: [LIBC_DEBUG_MALLOC_OPTIONS=guard]'], /options being set.*guard.*Add `verbose`/],
    [["Failed to set property 'wrap.a' to 'LIBC_DEBUG_MALLOC_OPTIONS=guard'."], /could not be set.*adb root/],
    [logged(['demo: unknown option gaurd']), /A bad option/],
    [logged(['Dumping to file: /data/x.txt']), /no error and no leak list/],
    [logged([frame(0, 'a'), frame(1, 'b')]), /2 lines of a backtrace had no report/],
    [logged(['+++ ALLOCATION 0x10 SIZE 4 HAS A CORR']), /resemble findings/],
    [
      by('libc', 'It stops with Fatal signal 11 (SIGSEGV), code 1 in tid 71 (a), pid 70 (b)'),
      /Process 70 crashed.*meminfo --unreachable/,
    ],
    [by('ActivityManager', 'Killing 812:org.example/u0a1 (adj 900): empty'), /Process 812 was killed/],
    [by('chatty', 'uid=1(x) expire 3 lines'), /dropped lines.*-G 16M/],
    [['It stops with Scudo ERROR: corrupted chunk header at address 0x10'], /another tool/],
    [['- waiting for device -'], /adb devices/],
  ]) {
    const { captures, notes } = await readLog(lines);
    t.match([captures.length, notes.at(-1)], [0, reason], String(reason));
  }
});

t.test('a reason fits the kind of text', async (t) => {
  const threads = [
    '----- pid 310 at 2021-02-03 10:00:04 -----',
    '"demo" sysTid=310',
    '  #00 pc 00041a20  /lib/libc.so',
  ];
  const meminfo = ['** MEMINFO in pid 7311 [org.example] **', '  Native Heap     9100     9040'];
  const preamble = Array(300).fill('MemFree: 5 kB');
  for (const [lines, reason] of [
    [['== dumpstate: 2021-02-03 10:00:00', preamble, meminfo, threads], /No line has the tag/],
    [[preamble, by('App', 'hello')], /No line has the tag/],
    [threads, /stacks of threads/],
    [meminfo, /only with `--unreachable`/],
    [[meminfo, ' Unreachable memory'], /gave no result/],
    [by('libmemunreachable', frame(0, 'a')), /"bytes unreachable at"/],
    [['a7c00000-a7c08000 r-xp 00000000 b3:0a 411  /lib/liba.so'], /memory map/],
  ]) {
    const { notes } = await readLog(lines);
    t.match(notes.at(-1), reason);
    t.notMatch(notes.at(-1), /\+\+\+|does not begin like|native crash(?!es or)/);
  }
});

t.test('the reason goes to whyNothing, where a sink has it', async (t) => {
  const said = [];
  await textFormat.read(sourceOf('hello'), { note: () => said.push('note'), whyNothing: () => said.push('why') });
  t.same(said, ['why']);
});

t.test('beside findings, lines that were not understood are counted', async (t) => {
  const { captures, notes } = await readLog([
    logged(leak(1, 1, 8, 'a')),
    logged(['+++ ALLOCATION 0x20 WAS EATEN', '+++ demo leaked block of size many', 'Something new'], { pid: 5 }),
    logged(['x: unknown option y', 'malloc debug options usage:', '  front_guard[=XX]'], { pid: 6 }),
  ]);
  t.has(captures, [{ bytes: 8, partial: false }]);
  t.match(notes, { length: 4, 0: /^2 lines .* could not be read.*WAS EATEN/, 3: /^1 line .*"Something new"/ });
});

t.test('a clean run that crashed says why it lists no leaks', async (t) => {
  const { captures } = await readLog([logged(['demo: malloc debug enabled']), CRASH]);
  t.match(captures, [{ notes: [/enabled/, /crashed.*normal exit/] }]);
});
