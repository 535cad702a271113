import t from 'tap';
import { compile } from '../support/native.js';
import { DEFAULT_CHECKS, runShimmed } from '../support/shimmed.js';
import { host, onEachTarget } from '../support/targets.js';

async function lostBy(t, args, { target = host, level = '-O1', options = DEFAULT_CHECKS } = {}) {
  const program = await compile('stale_words.cpp', { target, flags: [level, '-w', '-fno-builtin', '-Wl,-z,now'] });
  const { captures } = await runShimmed(t, program, args, { options, target });
  const { bytes, blocks, partial } = captures.find(({ kind }) => kind === 'unreachable');
  return [bytes, blocks, partial];
}

t.test("main's frame is no root once it has returned", async (t) => {
  onEachTarget(t, async (t, target) => {
    for (const level of ['-O0', '-O1']) {
      t.same(await lostBy(t, ['return'], { target, level }), [1600, 16, false], `return ${level}`);
      t.same(await lostBy(t, ['exit'], { target, level }), [0, 0, false], `exit ${level}`);
    }
  });
  t.test('an exit handler that calls _exit', host.requires, async (t) => {
    t.same(await lostBy(t, ['handler']), [1600, 16, false]);
  });
});

t.test('the shim leaves no address of a block behind', host.requires, async (t) => {
  for (const name of ['malloc', 'calloc', 'memalign', 'new', 'realloc', 'malloc_usable_size', 'access']) {
    t.same(await lostBy(t, [name]), [500, 1, false], name);
    t.same(await lostBy(t, [name, 'late']), [500, 1, false], `${name}, with no guard page`);
  }
  const options = 'check_unreachable_on_exit record_allocs fill';
  t.same(await lostBy(t, ['malloc'], { options }), [500, 1, false], options);
});
