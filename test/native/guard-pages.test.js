import { readFileSync } from 'node:fs';
import t from 'tap';
import { attaching, startTarget } from '../support/live-target.js';
import { workspace } from '../support/mdtool.js';
import { compile, shimFor } from '../support/native.js';
import { onSystemGlibc } from '../support/other-glibc.js';
import { DEFAULT_CHECKS, runShimmed } from '../support/shimmed.js';
import { host, onEachTarget, targets, x86 } from '../support/targets.js';

const CHECKS = 'guard free_track backtrace guard_pages';
const BEFORE = 'guard backtrace front_guard_pages';
const staleRead = (offset = 20) => ['use-after-free', offset, 'peek', 'make_block', 'drop_block'];

// The bug, the options, and every error that it must give.
const cases = [
  ['read_after_free', CHECKS, staleRead()],
  ['read_after_free', 'guard_pages', staleRead()],
  ['read_after_free', BEFORE, staleRead()],
  ['read_after_free', 'guard free_track=1 fill_on_free=1'],
  ['read_of_large_freed_block', CHECKS, staleRead(9000)],
  ['read_then_write', CHECKS, staleRead(1), ['write-after-free', 2, 'poke', 'make_block', 'drop_block']],
  ['read_past_end', CHECKS, ['heap-overflow', 48, 'peek', 'make_block']],
  ['read_past_aligned_block', 'guard_pages', ['heap-overflow', 256, 'peek', 'read_past_aligned_block']],
  ['read_before_start', BEFORE, ['heap-underflow', -1, 'peek', 'make_block']],
  ['write_before_start', 'front_guard_pages', ['front-guard', -8, 'poke', 'make_block']],
  ['write_in_gap', 'guard_pages', ['rear-guard', undefined, 'drop_block', 'make_block']],
  ['write_in_gap', BEFORE, ['rear-guard', undefined, 'drop_block', 'make_block']],
  ['write_far_past_end', CHECKS, ['rear-guard', 48, 'poke', 'make_block']],
  ['read_after_realloc', CHECKS, ['use-after-free', 0, 'peek', 'make_block', 'read_after_realloc']],
  ['read_in_loop', CHECKS, staleRead(3)],
  ['read_in_recursion', CHECKS, staleRead(0)],
  ['double_free', 'guard_pages', ['freed-pointer', undefined, 'double_free', 'make_block', 'drop_block']],
  ['increment_after_free', CHECKS, ['write-after-free', 20, 'increment_after_free', 'make_block', 'drop_block']],
  ['send_freed_block', CHECKS, ['use-after-free', 0, 'send_freed_block', 'make_block', 'drop_block']],
  ['send_freed_message', CHECKS, ['use-after-free', 0, 'send_freed_message', 'make_block', 'drop_block']],
  ['receive_too_much', CHECKS, ['rear-guard', 48, 'receive_too_much', 'make_block']],
  ['receive_less_than_offered', CHECKS],
  ['read_with_signals_blocked', CHECKS, staleRead()],
  ['read_in_handler', CHECKS, staleRead()],
  ['read_with_own_fault_handler', CHECKS, staleRead()],
  ['read_in_child', CHECKS, staleRead()],
];

/** The kind, the offset, and the innermost functions of the access, the allocation and the free. */
function outline({ kind, offset, stacks }) {
  const { failure, allocation, free } = stacks;
  const freedIn = kind.includes('free') ? [free[0]?.function] : [];
  return [kind, offset ?? undefined, failure[0]?.function, allocation[0]?.function, ...freedIn];
}

const guarded = (target) => compile('guarded.c', { target, flags: ['-w', '-lrt'] });

async function runCase(t, name, options, { target = host, env } = {}) {
  return runShimmed(t, await guarded(target), [name], { options, target, env });
}

async function expectErrors(t, [name, options, ...errors], settings) {
  const run = await runCase(t, name, options, settings);
  t.same([run.status, run.stderr, run.errors.map(outline)], [0, '', errors], `${name} with ${options}`);
  return run;
}

const coverageOf = ({ log }) => Object.values(JSON.parse(/"guardPages":(\{.*?\})/.exec(log)[1])).slice(0, 4);

t.test('a bad access is reported at its instruction, and the program goes on', async (t) => {
  onEachTarget(t, async (t, target) => {
    for (const each of cases) await expectErrors(t, each, { target });
  });
});

t.test('a freed path or structure is reported, and the system call still works', async (t) => {
  const freed = (name, kind) => [name, CHECKS, [kind, 0, name, 'make_block', 'drop_block']];
  for (const target of targets.filter((target) => target !== x86)) {
    t.test(target.name, target.requires, async (t) => {
      await expectErrors(t, freed('open_freed_path', 'use-after-free'), { target });
      await expectErrors(t, freed('link_into_freed_block', 'write-after-free'), { target });
      await expectErrors(t, ['poll_none_of_freed_block', CHECKS], { target });
    });
  }
  t.test('exec', host.requires, async (t) => {
    const { status, errors } = await runCase(t, 'exec_with_freed_word', CHECKS);
    const callerOf = ({ failure }) => failure.find(({ library }) => !library.includes('mdtool_shim')).function;
    t.same(
      [status, errors.map(({ kind, stacks }) => [kind, callerOf(stacks)])],
      [0, [['use-after-free', 'exec_with_freed_word']]],
    );
  });
});

t.test("a timer's thread, which libc starts with every signal blocked", host.requires, async (t) => {
  await expectErrors(t, ['read_in_timer_thread', CHECKS, staleRead()]);
});

t.test('a program that is started with every signal blocked', { ...host.requires, ...onSystemGlibc }, async (t) => {
  const program = await guarded();
  const settings = { options: CHECKS, env: { LIBC_DEBUG_MALLOC_PROGRAM: program } };
  const { status, errors } = await runShimmed(t, 'env', ['--block-signal', program, 'read_after_free'], settings);
  t.same([status, errors.map(outline)], [0, [staleRead()]]);
});

const aarch64 = targets.find(({ name }) => name === 'aarch64');
for (const pageBytes of aarch64 ? [16384, 65536] : []) {
  t.test(`with pages of ${pageBytes} bytes`, aarch64.requires, async (t) => {
    // With such pages, qemu's SVE instructions fault on the loader's own data.
    const settings = { target: aarch64, env: { QEMU_CPU: 'cortex-a72', QEMU_PAGESIZE: String(pageBytes) } };
    for (const each of cases.slice(0, 14)) await expectErrors(t, each, settings);
  });
}

t.test('at the limits of memory and of mappings', host.requires, async (t) => {
  const expect = (...each) => expectErrors(t, each);
  await expect('read_in_locked_memory', CHECKS, staleRead());
  await expect('freed_long_ago', `${CHECKS}=all`, staleRead());
  await expect('reused_slots_are_clean', 'guard_pages=all', ...cases[5].slice(2));
  await expect('without_mappings', `${CHECKS}=all`);
  await expect('without_address_space', `${CHECKS}=all`);

  const figures = ({ stdout }) => stdout.split(' ').map(Number);
  const [bareKib] = figures(await runCase(t, 'hoard', 'guard free_track backtrace'));
  const [peakKib, mappings] = figures(await expect('hoard', `${CHECKS}=all`, staleRead()));
  t.ok(peakKib - bareKib > 16 << 10 && peakKib - bareKib < 64 << 10, `the memory budget: ${peakKib - bareKib} KiB`);
  t.ok(mappings < Number(readFileSync('/proc/sys/vm/max_map_count', 'utf8')) / 3, `${mappings} mappings`);
  t.ok(mappings > 1000, 'each block is a mapping');
});

t.test('blocks are chosen by their stack', host.requires, async (t) => {
  for (const options of [CHECKS, 'guard_pages']) {
    const expect = (name, ...errors) => expectErrors(t, [name, `${options} verbose`, ...errors]);
    t.same(coverageOf(await expect('short_test')), [1000, 1000, 1, 1]);
    await expect('freed_long_ago', staleRead());
    await expect('bug_late_in_hot_stack', staleRead());
    const coverage = coverageOf(await expect('late_stack', staleRead()));
    t.same(coverage.slice(1), [3_000_010, 2, 2]);
    t.ok(coverage[0] < 10_000, `few of a hot stack: ${coverage[0]}`);
    t.same(coverageOf(await expect('late_stack', staleRead())), coverage, 'the same in another run');
  }
  const all = await expectErrors(t, ['freed_long_ago', `${CHECKS}=all verbose`, staleRead()]);
  t.same(coverageOf(all), [30_001, 30_001, 2, 2]);
  const [guarded, allocations] = coverageOf(await expectErrors(t, ['growing_block', `${CHECKS}=all verbose`]));
  t.ok(guarded < allocations / 10, 'a large block is not copied at each step of its growth');
});

t.test('some errors end the program', host.requires, async (t) => {
  const stopped = await runCase(t, 'read_then_write', `${CHECKS} abort_on_error`);
  t.equal(stopped.signal, 'SIGABRT');
  t.same(stopped.errors.map(outline), [staleRead(1)]);
  t.equal((await runCase(t, 'jump_to_freed_block', CHECKS)).signal, 'SIGSEGV');
});

t.test('dumps, traces and scans have the guarded blocks', host.requires, async (t) => {
  const options = `${DEFAULT_CHECKS} backtrace_dump_on_exit record_allocs record_allocs_on_exit`;
  const run = await runCase(t, 'leak_and_wait', `${options} backtrace_dump_prefix=heap record_allocs_file=trace`);
  t.match(run.leaks, [{ bytes: 4000, blocks: 1 }]);
  const [dump, trace] = await Promise.all(
    [/^heap/, /^trace\.\d+$/].map((name) => run.captureIn(run.files.find((file) => name.test(file)))),
  );
  t.same([dump.blocks, trace.blocks, trace.bytes], [5, 5, dump.bytes], 'three blocks, and the buffers of two streams');
});

t.test('a scan from outside has them too', attaching(), async (t) => {
  for (const options of [CHECKS, 'guard_pages']) {
    const env = { LD_PRELOAD: await shimFor(host), LIBC_DEBUG_MALLOC_OPTIONS: options };
    const { child } = await startTarget(t, await guarded(), ['leak_and_wait'], env);
    const { captures } = workspace(t).json(['unreachable', String(child.pid)]);
    t.match(captures[0], { bytes: 4000, blocks: 1, partial: false }, options);
  }
});
