import t from 'tap';
import { BANNER, frame, functionsOf, leak, logged, readLog } from '../../support/logs.js';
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
