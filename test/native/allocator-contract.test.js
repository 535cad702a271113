import t from 'tap';
import { compile } from '../support/native.js';
import { ALL_CHECKS, runShimmed } from '../support/shimmed.js';
import { onEachTarget } from '../support/targets.js';

onEachTarget(t, async (t, target) => {
  const program = await compile('allocator_contract.c', { target, flags: ['-w'] });
  const run = (check, options) => runShimmed(t, program, [check], { options, target });

  for (const options of [
    undefined,
    ALL_CHECKS,
    'backtrace leak_track',
    'fill',
    'record_allocs',
    'guard=5 leak_track',
  ]) {
    for (const check of ['calls', 'growth']) {
      const { status, stderr, log } = await run(check, options);
      t.same({ status, stderr, log }, { status: 0, stderr: '', log: '' }, `${check} with ${options}`);
    }
  }

  const printed = [
    ['fills', 'fill', '100 200 300'],
    ['fills', 'fill=30', '30 0 30'],
    ['fills', 'fill_on_alloc', '100 200 0'],
    ['fills', 'fill_on_alloc=150', '100 50 0'],
    ['fills', 'fill_on_free=17', '0 0 17'],
    ['fills', 'free_track', '0 0 300'],
    ['usable', 'expand_alloc', '26'],
    ['usable', 'expand_alloc=1000', '1010'],
    ['usable', 'rear_guard expand_alloc', '10'],
  ];
  for (const [check, options, expected] of printed) t.equal((await run(check, options)).stdout, expected, options);

  const { stdout, errors, leaks } = await run('huge', 'guard leak_track');
  t.has(
    { errors, leaks },
    { errors: [{ kind: 'rear-guard', size: Number(stdout) }], leaks: [{ bytes: Number(stdout) }] },
  );
});
