// One death is one error, however often and wherever it is printed.
import t from 'tap';
import { ingest, report } from '../../../dist/src/index.js';
import { zipOf } from '../../input/zip-of.js';
import { BANNER, frame, leak, logged } from '../../support/logs.js';
import { workspace } from '../../support/mdtool.js';
import { protobufTombstone } from './protobuf-tombstone.js';
import { abort, ABRT, dumped, entries, fatalAbort, fatalSignal, hasErrors, textOf, tombstone } from './reports.js';

const guardReport = (tid, stack = ['Backtrace at time of failure:', frame(0, 'release')]) =>
  logged([BANNER, '+++ ALLOCATION 0x7a10 SIZE 30 HAS A CORRUPTED REAR GUARD', ...stack, BANNER], { pid: 400, tid });
const ABORTED = ['libc.so:abort', 'libc_malloc_debug.so:debug_free', 'release'];
const aborted = (options) => tombstone({ signal: ABRT, stack: ABORTED, ...options });

t.test('abort_on_error', async (t) => {
  const one = { kind: 'rear-guard', signal: 'SIGABRT', detector: 'malloc-debug', count: 1, failure: ['release'] };
  const alone = { kind: 'crash', detector: 'malloc-debug', cause: 'abort_on_error' };
  const guard = { kind: 'rear-guard', signal: undefined };
  await hasErrors(t, [...guardReport(401), ...fatalAbort, ...dumped(aborted())], [one], 'in a log');
  const logs = ['--------- tail end of log main', ...guardReport(401), '--------- log main', ...guardReport(401)];
  await hasErrors(t, aborted({ tail: logs }), [one], 'in a file, whose log comes later and twice');
  const filled = { ...one, failure: ['abort', 'debug_free', 'release'] };
  await hasErrors(t, [...guardReport(401, []), ...dumped(aborted())], [filled], 'an empty stack is filled');
  await hasErrors(t, aborted(), [alone], 'with no report');
  await hasErrors(t, [...guardReport(402), ...dumped(aborted())], [guard, alone], "after another thread's report");
  await hasErrors(t, [...guardReport(401), ...dumped(tombstone())], [guard, { kind: 'crash' }], 'another crash');
});

t.test('the lines of one death merge', async (t) => {
  const one = [{ pid: 400, count: 1, failure: ['splice', 'main'], losses: [] }];
  const whole = [...fatalSignal(), ...dumped(tombstone())];
  await hasErrors(t, [...whole, '------ LAST LOGCAT (logcat -L) ------', ...whole, ...tombstone()], one, 'copies');
  await hasErrors(t, [...dumped(tombstone({ stack: ['splice'] })), ...tombstone()], one, 'the fullest is kept');
  await hasErrors(t, [...fatalSignal(undefined, 402), ...whole], one, 'two threads that fault at once');
  const tagOnly = ['F/libc: Fatal signal 11 (SIGSEGV), code 1, fault addr 0x10 in tid 401 (worker)'];
  await hasErrors(t, [...tagOnly, ...tombstone().map((line) => `F/DEBUG: ${line}`)], one, 'a log with no pids');
});

t.test('other deaths stay apart', async (t) => {
  await hasErrors(t, [...tombstone(), ...tombstone({ pid: 500 })], [{ pid: 400 }, { pid: 500 }], 'another pid');
  const recovered = [...dumped(tombstone()), ...dumped(tombstone({ stack: ['seek'] }), 901)];
  await hasErrors(t, recovered, [{ failure: ['splice', 'main'] }, { failure: ['seek'] }], 'a process that lived on');
  await hasErrors(t, ['free(): invalid pointer', 'free(): invalid pointer'], [{ count: 2 }], 'two runs with no pid');
});

const HWASAN = [
  '==400==ERROR: HWAddressSanitizer: tag-mismatch on address 0x003a00001028 at pc 0x007a10000100',
  'READ of size 4 at 0x003a00001028 tags: 1f/08(1f) (ptr/mem) in thread T1',
  '    #0 0x7a10000100 in peek /src/reel.c:9:3',
  '[0x003a00001000,0x003a00001040) is a small allocated heap chunk; size: 64 offset: 40',
  'Cause: heap-buffer-overflow',
  '0x003a00001028 is located 4 bytes after a 36-byte region [0x003a00001000,0x003a00001024)',
  'allocated by thread T0 here:',
  '    #0 0x7a10000200 in make /src/reel.c:4:3',
  'SUMMARY: HWAddressSanitizer: tag-mismatch /src/reel.c:9:3 in peek',
];

t.test("a sanitizer's report, its copy under wrap.sh and its abort are one error", async (t) => {
  const error = { pid: 400, kind: 'heap-overflow', detector: 'hwasan', size: 36, offset: 40, access: 'read', count: 1 };
  const stacks = { failure: ['peek'], allocation: ['make'], losses: [] };
  const logs = HWASAN.flatMap((line) => [
    ...entries('reel', 400, 401, [line]),
    ...entries('wrap.sh', 390, 390, [line]),
  ]);
  const death = (lines) => [...fatalAbort, ...dumped(abort(['='.repeat(65), ...lines].join('\n')))];
  const merged = [{ ...error, ...stacks, signal: 'SIGABRT', message: HWASAN[0] }];
  await hasErrors(t, [...logs, ...death(HWASAN)], merged);
  await hasErrors(t, death(HWASAN), merged, 'the abort message alone');
  await hasErrors(t, [...logs, ...death(HWASAN.slice(0, 4))], merged, 'the abort message is cut');
  await hasErrors(t, HWASAN.slice(0, 6), [{ ...error, losses: ['cut-report'] }], 'no summary');
  await hasErrors(t, HWASAN.toSpliced(4, 1), [error], 'an old version, with no cause');
});

t.test("ASan's report of a sized free", async (t) => {
  const lines = [
    '==400==ERROR: AddressSanitizer: free-size-mismatch on 0x602000000010 in thread T0:',
    HWASAN[2],
    HWASAN.at(-1),
  ];
  await hasErrors(t, lines, [{ kind: 'mismatched-free', address: '0x602000000010', detector: 'asan' }]);
});

t.test('an abort that ASan reports is one crash', async (t) => {
  const report = [
    '==400==ERROR: AddressSanitizer: ABRT on unknown address 0x000000000190 (pc 0x7a10)',
    HWASAN[2],
    HWASAN.at(-1),
  ];
  await hasErrors(t, ["reel: reel.c:9: peek: Assertion `open' failed.", ...report], [{ pid: 400, failure: ['peek'] }]);
});

t.test('HWASan finds an overwritten tail at the free', async (t) => {
  const lines = [
    '==400==ERROR: HWAddressSanitizer: allocation-tail-overwritten; heap object [0x003a00001000,0x003a00001014) of size 20',
    'deallocated here:',
    '    #0 0x7a10000100 in drop /src/reel.c:9:3',
    ...HWASAN.slice(-3),
  ];
  await hasErrors(t, lines, [
    { kind: 'rear-guard', address: '0x3a00001000', size: 20, failure: ['drop'], free: [], allocation: ['make'] },
  ]);
});

t.test("a bug report's members repeat a crash", async (t) => {
  const cause = ['Cause: [GWP-ASan]: Use After Free, 8 bytes into a 32-byte allocation at 0x7a00'];
  const log = textOf(
    fatalSignal(),
    logged(leak(1, 1, 8), { pid: 70 }),
    logged([BANNER, '+++ ALLOCATION 0x7a10 SIZE 30 HAS A CORRUPTED REAR GUARD', BANNER], { pid: 500 }),
    dumped(aborted({ pid: 500, tid: 500 })),
  );
  const members = {
    'main_entry.txt': 'bugreport.txt',
    'bugreport.txt': log,
    'FS/data/tombstones/tombstone_00': textOf(tombstone({ head: cause })),
    'FS/data/tombstones/tombstone_00.pb': protobufTombstone({ head: [[15, [[1, cause[0].slice(7)]]]] }),
    'FS/data/tombstones/tombstone_01': textOf(aborted({ pid: 500, tid: 500 })),
    'FS/data/tombstones/tombstone_02': textOf(tombstone({ pid: 600 })),
  };
  const zip = zipOf(Object.entries(members).map(([name, content]) => ({ name, content })));
  const { file } = workspace(t, { 'report.zip': zip });
  const db = file('mdtool.db');
  for (const round of ['first', 'again']) {
    const { files } = await ingest([file('report.zip')], { db });
    t.strictSame(files[0].losses, []);
    const { captures } = await report([], { db });
    t.strictSame(
      captures.map(({ pid, partial, errors }) => [pid, partial, ...errors.map((each) => `${each.kind} ${each.count}`)]),
      [
        [400, false, 'use-after-free 1'],
        [70, false],
        [500, false, 'rear-guard 1'],
        [600, false, 'crash 1'],
      ],
      round,
    );
  }
});
