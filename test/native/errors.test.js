import t from 'tap';
import { compile } from '../support/native.js';
import { runShimmed } from '../support/shimmed.js';
import { onEachTarget } from '../support/targets.js';

const CHECKS = 'guard free_track backtrace';
const changed = (offset, expected) => [{ offset, value: 7, expected }];
const onFree = { allocation: 'make_block', free: null, failure: 'drop_block' };
const noStacks = { allocation: null, free: null, failure: null };

// The bug, the options, and every error that it must give, with the innermost function of each stack.
const cases = [
  ['overflow', CHECKS, { kind: 'rear-guard', size: 40, damagedBytes: changed(40, 0xbb), at: onFree }],
  ['overflow', 'rear_guard=1', { kind: 'rear-guard', at: { ...onFree, allocation: null } }],
  ['underflow', CHECKS, { kind: 'front-guard', size: 40, damagedBytes: changed(-1, 0xaa), at: onFree }],
  ['underflow', 'front_guard=1 backtrace_full', { kind: 'front-guard', at: { failure: 'drop_block' } }],
  ['long_overflow', 'guard=200', { kind: 'rear-guard', damagedBytes: Array(128).fill({ value: 7 }) }],
  ['smashed_header', `${CHECKS} leak_track`, { kind: 'invalid-tag', call: 'free', at: { failure: 'drop_block' } }],
  ['overflow_of_live_block', CHECKS, { kind: 'rear-guard', at: { ...noStacks, allocation: 'make_block' } }],
  ['overflow_then_shrink', CHECKS, { kind: 'rear-guard', size: 40, at: { failure: 'overflow_then_shrink' } }],
  [
    'late_write',
    CHECKS,
    {
      kind: 'write-after-free',
      size: 40,
      damagedBytes: changed(20, 0xef),
      at: { allocation: 'make_block', free: 'drop_block' },
    },
  ],
  ['late_write', 'free_track_backtrace_num_frames=0 free_track', { kind: 'write-after-free', at: noStacks }],
  ['late_write', 'free_track fill_on_free=20'],
  ['late_write_to_header', 'free_track', { kind: 'corrupted-header' }],
  ['write_after_realloc', 'free_track', { kind: 'write-after-free', at: { free: 'write_after_realloc' } }],
  [
    'double_free',
    CHECKS,
    {
      kind: 'freed-pointer',
      call: 'free',
      at: { allocation: 'make_block', free: 'drop_block', failure: 'double_free' },
    },
  ],
  ['double_free_after_three', 'free_track=4', { kind: 'freed-pointer' }],
  ['double_free_after_three', 'free_track=3', { kind: 'unknown-pointer' }],
  [
    'use_of_freed_pointer',
    CHECKS,
    { kind: 'freed-pointer', call: 'realloc' },
    { kind: 'freed-pointer', call: 'malloc_usable_size' },
  ],
  ['wild_free', 'verify_pointers', { kind: 'unknown-pointer', call: 'free', count: 5, at: { failure: 'wild_free' } }],
  ['wild_free', CHECKS, { kind: 'unknown-pointer', count: 5 }],
];

function withInnermostFunctions({ stacks, ...error }) {
  const at = Object.entries(stacks).map(([role, frames]) => [role, frames[0]?.function ?? null]);
  return { ...error, at: Object.fromEntries(at) };
}

onEachTarget(t, async (t, target) => {
  const program = await compile('planted_bugs.c', { target, flags: ['-w'] });

  for (const [bug, options, ...expected] of cases) {
    const { status, stdout, errors, leaks } = await runShimmed(t, program, [bug], { options, target });
    t.hasStrict(
      { status, stdout, leaks: leaks.length, distinct: errors.length, errors: errors.map(withInnermostFunctions) },
      {
        status: 0,
        stdout: 'survived\n',
        leaks: 0,
        distinct: expected.length,
        errors: expected.map((error) => ({ count: 1, ...error })),
      },
      `${bug} with ${options}`,
    );
  }

  const { leaks } = await runShimmed(t, program, ['leak'], { options: `${CHECKS} leak_track`, target });
  t.same(
    leaks.map(({ bytes, frames }) => [bytes, frames[0].function, frames[1].function]),
    [[123, 'make_block', 'leak']],
  );

  const aborted = await runShimmed(t, program, ['overflow'], { options: 'guard abort_on_error', target });
  t.has(aborted, { signal: 'SIGABRT', stdout: '', errors: [{ kind: 'rear-guard' }], captures: [{ partial: false }] });
  const leaking = await runShimmed(t, program, ['leak'], { options: 'leak_track abort_on_error', target });
  t.has(leaking, { status: 0, leaks: [{ bytes: 123 }] }, 'a leak does not abort');
});
