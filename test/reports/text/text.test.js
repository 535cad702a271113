import t from 'tap';
import { reportFormats } from '../../../dist/src/reports/index.js';
import { captureSaying, folded, render } from '../../support/stored-capture.js';

const text = (...captures) => render('text', captures);
const verdict = (...captures) => text(...captures).split('\n')[0];
const overwritten = (offsets, value) => offsets.map((offset) => ({ offset, value, expected: 0xbb }));

t.test('the verdict claims no more than is known', async (t) => {
  const groups = [{ size: 1024, blocks: 2 }];
  t.equal(verdict(), 'No captures, so nothing was checked.');
  t.equal(verdict({}), 'No errors were logged.');
  t.match(verdict({ partial: true }), /^Inconclusive/);
  t.match(verdict({ kind: 'unreachable', partial: true, details: { failed: true } }), /^The scan failed/);
  t.equal(verdict({ groups, partial: true }), '2.00 KiB leaked in 2 blocks (partial capture).');
  t.equal(verdict({ kind: 'heapdump', groups }), '2.00 KiB live in 2 blocks.');
  t.equal(
    verdict({}, { id: 2, pid: 8, kind: 'unreachable', details: { failed: true } }),
    '2 processes: 1 inconclusive, 1 with nothing found.',
  );
  t.notMatch(text({ kind: 'heapdump', groups }, { kind: 'heapdump', groups }), '4.00 KiB');
});

t.test('captures with errors come first', async (t) => {
  const report = text({ id: 1 }, { id: 2, groups: [{}] }, { id: 3, errors: [{ kind: 'invalid-tag' }] });
  t.same(report.match(/^Capture \d/gm), ['Capture 3', 'Capture 2', 'Capture 1']);
});

t.test('an error has its picture, its labelled stacks and a next step', async (t) => {
  const report = text({
    errors: [
      { kind: 'rear-guard', size: 40, damagedBytes: overwritten([40, 41, 47], 0x41), failure: ['free', 'drop()'] },
      { kind: 'freed-pointer', call: 'free', free: ['close()'], failure: ['quit()'] },
      {
        kind: 'front-guard',
        damagedBytes: overwritten(
          Array.from({ length: 32 }, (_, index) => index - 32),
          null,
        ),
      },
    ],
  });
  t.match(report, 'offset    [ 40-byte block ] 40 41 … 47\n');
  t.match(report, 'found                       41 41   41\n');
  t.match(report, /Detected at:\n +#0 free .*\n +> #1 drop\(\) .*\n +Next: /);
  t.match(report, /Double free[^]*First freed at:\n.*close\(\).*\n +Freed again at:\n.*quit\(\)/);
  t.match(report, /offset +-16 .* -1 \[ block \][^]*32 bytes damaged in all, from offset -32 to -1/);
});

t.test('what is not shown is summed up, and not expanded', async (t) => {
  const capture = folded({ groups: [1, 2, 3, 4].map((size) => ({ size, stack: [`f${size}`] })) });
  const expansions = t.capture(capture.frames, 'ofStack', capture.frames.ofStack);
  const report = [...reportFormats.text.render([capture], { top: 1 })].join('');
  t.match(report, /1\. 4 B in 1 block \(40%\)\n +> #0 f4/);
  t.match(report, 'Not shown: 3 more, with 6 B in 3 blocks. `--top 4` shows all.');
  t.equal(expansions().length, 1);
});

t.test('leaks with no stacks name the option that gives them', async (t) => {
  t.match(text({ groups: [{}] }), 'add the `backtrace` option');
  t.notMatch(text({ groups: [{ stack: ['f'] }] }), '`backtrace`');
});

t.test('text from a capture cannot drive a terminal', async (t) => {
  const capture = captureSaying('a\x1b[2J\x9b\u202e\r');
  t.notMatch(text(capture, capture).replaceAll('\n', ''), /[\p{Cc}\u202e]/u);
  t.match(text(capture), 'a\\x1b[2J\\x9b\\u202e\\x0d');
  t.match(render('text', [{}], { color: true }), '\x1b[32m');
});
