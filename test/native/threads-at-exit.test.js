import t from 'tap';
import { compile } from '../support/native.js';
import { DEFAULT_CHECKS, runShimmed } from '../support/shimmed.js';
import { host } from '../support/targets.js';

async function expectAsBare(t, args, options = DEFAULT_CHECKS) {
  const program = await compile('threads_at_exit.cpp', { flags: ['-O1', '-w', '-std=c++17', '-fno-builtin'] });
  const { stdout, status, signal, errors, captures } = await runShimmed(t, program, args, { options });
  const scans = captures.filter(({ kind }) => kind === 'unreachable').map(({ bytes, losses }) => [bytes, losses]);
  t.same(
    [stdout, signal ?? status, errors, scans],
    ['result 42\n', args[1] === 'signal' ? 'SIGTERM' : 0, [], options === DEFAULT_CHECKS ? [[123, []]] : []],
    args.join(' '),
  );
}

t.test('at exit, no thread gets an error or extra time', host.requires, async (t) => {
  for (const ending of ['return', '_exit', 'quick_exit', 'signal']) {
    for (const work of ['time', 'wait']) await expectAsBare(t, [work, ending]);
  }
  await expectAsBare(t, ['time', 'last-thread']);
  for (const ending of ['return', 'no-descriptors']) await expectAsBare(t, ['time', ending], 'guard');
  await expectAsBare(t, ['alarm', 'return']);
});

t.test('the end of the process does not wait for a thread that was stopped', host.requires, async (t) => {
  for (const work of ['churn', 'locks', 'stream', 'join', 'register']) await expectAsBare(t, [work, 'return']);
});
