import t from 'tap';
import { BANNER, frame, functionsOf, leak, logged, readLog, stated } from '../../support/logs.js';
import { stackOf } from '../../support/read.js';

const buildId = (hex) => `Build id of /lib/libx.so: ${hex}`;

t.test('a build id belongs to its process, and interrupts nothing', async (t) => {
  const [headline, heading, first] = leak(1, 1, 8, 'grow');
  const scan = ['8 bytes in 1 unreachable allocation', '  8 bytes unreachable at 1000', frame(0, 'grow')];
  const { captures, notes } = await readLog([
    logged([headline, heading, buildId('AB01'), first]),
    logged(leak(1, 1, 8, 'grow'), { pid: 71 }),
    logged(scan, { tag: 'libmemunreachable', tid: 72 }),
    logged(['other: malloc debug enabled', ...leak(1, 1, 8, 'grow')]),
  ]);
  t.strictSame(
    captures.map((capture) => [capture.kind, capture.pid, stackOf(capture, capture.groups[0].stack)[0].buildId]),
    [
      ['log', 70, 'ab01'],
      ['log', 71, null],
      ['unreachable', 70, 'ab01'],
      ['log', 70, null],
    ],
  );
  t.strictSame([notes, captures[0].warnings], [[], []]);
});

t.test("an error has its size, its allocation's stack and all of its damage", async (t) => {
  const { captures } = await readLog(
    logged([
      ...[BANNER, '+++ ALLOCATION 0x1000 USED AFTER FREE', 'Size of the block: 900'],
      ...['  allocation[0] = 0x00 (expected 0xef)', '  and 899 more changed bytes'],
      ...['Backtrace at time of allocation:', frame(0, 'make'), 'Backtrace at time of free:', frame(0, 'drop'), BANNER],
    ]),
  );
  t.match(captures, [{ partial: false, errors: [{ kind: 'write-after-free', size: 900, moreDamagedBytes: 899 }] }]);
  t.strictSame(functionsOf(captures[0], captures[0].errors[0].stacks.allocation), ['make']);
});

t.test('statistics are the free text of one thread, up to its next message', async (t) => {
  const { captures } = await readLog([
    logged(['demo: malloc debug enabled', 'Logging allocator stats...', 'Arena 0:']),
    logged(['not statistics'], { tid: 71 }),
    logged(['  in use bytes = 96', ...leak(1, 1, 8), 'nor this']),
  ]);
  t.strictSame(captures[0].details.allocatorStats, ['Arena 0:', '  in use bytes = 96']);
  t.strictSame(captures[0].notes, ['malloc debug was enabled.']);
});

const scanned = (messages, tid) => logged(messages, { tag: 'libmemunreachable', tid });
const COLLECTING = 'collecting thread info for process 70...';
const summary = (bytes) => `${bytes} bytes in 0 allocations unreachable out of 90 bytes in 2 allocations`;

t.test('a scan gets its program, and is tied to the log of its process', async (t) => {
  const { captures } = await readLog([
    logged(['demo: malloc debug enabled']),
    scanned([COLLECTING]),
    stated([{ fact: 'scan', trigger: 'exit', program: 'my demo' }]),
    scanned([summary(0), '2 pages skipped due to segfaults']),
  ]);
  t.equal(captures.length, 2);
  const [log, scan] = captures;
  t.match(scan, { program: 'my demo', partial: false, warnings: [/2 pages/], details: { trigger: 'exit' } });
  t.equal(scan.process, log.process);
  t.match(scan.details.scanKey, /^[\da-f]{16}$/);
  t.strictSame(log.details, { scanKey: scan.details.scanKey, scannedAtExit: true });
});

t.test('a failure has its cause and its fix, also where two scans overlap', async (t) => {
  const why = 'failed to attach to thread 73 of process 70: Operation not permitted. Detach the debugger.';
  const { captures } = await readLog([
    ...[71, 72].flatMap((tid) => [
      scanned([COLLECTING], tid),
      stated([{ fact: 'scan', trigger: 'request', program: 'demo' }], { tid }),
    ]),
    scanned([summary(0)], 71),
    stated([{ fact: 'scan-failed', cause: why }], { tid: 72 }),
  ]);
  t.strictSame(
    captures.map(({ partial, warnings, details }) => [partial, details.failed, warnings]),
    [
      [false, undefined, []],
      [true, true, [`The scan failed: ${why}`]],
    ],
  );
});
