import t from 'tap';
import { compile } from '../support/native.js';
import { DEFAULT_CHECKS, runShimmed } from '../support/shimmed.js';
import { host } from '../support/targets.js';

const run = async (t, args, options = DEFAULT_CHECKS) =>
  runShimmed(t, await compile('error_loops.cpp', { flags: ['-w', '-std=c++17'] }), args.map(String), { options });
const outline = ({ errors }) => errors.map(({ kind, count }) => `${count} ${kind}`);
const total = ({ errors }) => errors.reduce((sum, { count }) => sum + count, 0);

t.test('an error in a loop is logged once, with its count', host.requires, async (t) => {
  const kinds = {
    overflow: 'rear-guard',
    'overflow-to-page': 'rear-guard',
    'double-free': 'freed-pointer',
    'write-after-free': 'write-after-free',
    mismatch: 'mismatched-free',
  };
  for (const [error, kind] of Object.entries(kinds)) {
    const result = await run(t, [error, 200_000]);
    t.same(outline(result), [`200000 ${kind}`], error);
    t.ok(result.log.length < 10_000, `${result.log.length} bytes of log`);
  }
});

t.test('one bug with many sizes or many stacks is logged a few times', host.requires, async (t) => {
  for (const error of ['sizes', 'recursion']) {
    const result = await run(t, [error, 50_000], 'guard backtrace');
    t.equal(total(result), 50_000, error);
    t.ok(result.log.length < 1_000_000, `${result.log.length} bytes of log`);
  }
});

t.test('each error keeps its own count', host.requires, async (t) => {
  t.same(outline(await run(t, ['one-address', 1000])), ['1000 unknown-pointer', '500 unknown-pointer']);
  t.same(outline(await run(t, ['overflow', 1000, 'threads'])), ['2000 rear-guard']);
  t.same(outline(await run(t, ['overflow', 1000, 'fork'])), ['1000 rear-guard', '1000 rear-guard']);
});

t.test('the count outlasts the process', host.requires, async (t) => {
  t.same(outline(await run(t, ['overflow', 1000, 'abort'])), ['1000 rear-guard', '1 crash']);
  t.same(outline(await run(t, ['overflow', 1000, 'exec'])), ['1000 rear-guard']);
  t.same(outline(await run(t, ['overflow', 1000, 'kill'])), ['512 rear-guard']);
});

t.test('past 10,000 different errors, the log says that it stops', host.requires, async (t) => {
  const { errors, captures } = await run(t, ['different', 16_000], 'verify_pointers');
  t.equal(errors.length, 10_000);
  t.match(captures, [{ partial: true, losses: [{ kind: 'unlogged-errors' }] }]);
});
