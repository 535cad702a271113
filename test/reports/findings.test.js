import t from 'tap';
import { render } from '../support/stored-capture.js';

const text = (...captures) => render('text', captures);
const log = (more) => ({ id: 1, details: { scanKey: 'k', scannedAtExit: true }, ...more });
const scan = (more, details) => ({
  ...{ id: 2, kind: 'unreachable', ...more },
  details: { scanKey: 'k', trigger: 'exit', ...details },
});
const errors = [{ kind: 'invalid-tag' }];
const lost = [{ size: 24, stack: ['lose'] }];
const kept = [{ size: 500, stack: ['keep'] }];

t.test('a log and its scan have one verdict, and reachable blocks one line', async (t) => {
  const report = text(log({ errors }), scan({ groups: lost }, { heapBytes: 524, heapBlocks: 2 }));
  t.match(report, /^1 memory error and 24 B unreachable in 1 block\.\nCaptures 1 and 2: /);
  t.match(report, 'Still allocated but reachable, so not leaked: 500 B in 1 block.');
  t.match(text(log(), scan({ pid: 8 }, { scanKey: 'other' })), /^2 processes/);
});

t.test("leak_track's list follows the scan, and is not called leaked", async (t) => {
  t.match(text(log({ groups: kept }), scan({ groups: lost })), /lose[^]*Still allocated at exit[^]*keep/);
  t.match(text(log({ groups: kept }), scan()), /^No errors were logged, and no leaks were found\./);
  t.match(text(log({ groups: kept })), /^500 B still allocated in 1 block\./);
  const beforeExit = [log({ groups: kept, details: { scanKey: 'k' } }), scan({}, { trigger: 'request' })];
  t.match(text(...beforeExit), /^2 captures: 1 with leaks/);
});

t.test('a failed or missing scan is never clean, and hides no error', async (t) => {
  const failed = scan({ partial: true }, { failed: true });
  t.match(text(log(), failed), /^The scan failed/);
  t.match(text(log({ errors }), failed), /^1 memory error, and the scan for leaks failed\./);
  t.match(text({ losses: [{ kind: 'no-exit-checks', count: 1 }] }), /^Inconclusive.*no checks at exit/);
});

t.test('leaks with no stacks get the options for their sizes', async (t) => {
  const sized = (...sizes) => ({ kind: 'unreachable', groups: sizes.map((size) => ({ size })) });
  t.match(text(scan(sized(24))), '`mdtool run --with "backtrace backtrace_size=24" --');
  t.match(text(scan(sized(0, 9))), 'backtrace backtrace_max_size=9"');
  t.notMatch(text(scan({ groups: lost })), 'backtrace');
  const device = render('text', [sized(192, 320)], { top: 1 });
  t.match(device, '`mdtool options "backtrace backtrace_min_size=192 backtrace_max_size=320"`');
  t.match(device, /usable sizes[^]*backtrace_min_size=144 backtrace_max_size=320/);
});
