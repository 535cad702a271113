import { readFileSync } from 'node:fs';
import t from 'tap';
import { compile, linkFlagsFor } from '../support/native.js';
import { runShimmed } from '../support/shimmed.js';
import { host, onEachTarget, x86 } from '../support/targets.js';

const hasAvx = /\bavx\b/.test(readFileSync('/proc/cpuinfo', 'utf8'));

/** Runs cases of leak_roots.c in one process. Their blocks differ in size, so a leak's size names its case. */
async function lostBy(t, mode, cases, { target = host, options } = {}) {
  const plugin = await compile('leak_roots_plugin.c', { target, flags: ['-shared', '-fPIC'] });
  const flags = [...(await linkFlagsFor(target)), ...target.exactScanFlags];
  const program = await compile('leak_roots.c', { target, flags });
  const run = await runShimmed(t, program, [plugin, mode, ...cases], { target, options });
  if (run.status !== 0) throw new Error(`The scan failed (${run.signal ?? run.status}): ${run.stderr}${run.log}`);
  const names = new Map([...run.stdout.matchAll(/(\w+) (\d+)/g)].map(([, name, size]) => [Number(size), name]));
  const { blocks, leaks } = run.captures.find(({ kind }) => kind === 'unreachable');
  return { blocks, names: leaks.map(({ maxSize }) => names.get(maxSize) ?? `${maxSize} bytes`).sort() };
}

async function checkTwins(t, cases, settings = {}) {
  const label = [cases.join(', '), settings.options].filter(Boolean).join(' with ');
  t.same(await lostBy(t, 'keep', cases, settings), { blocks: 0, names: [] }, `kept: ${label}`);
  const all = { blocks: cases.length, names: cases.toSorted() };
  t.same(await lostBy(t, 'drop', cases, settings), all, `dropped: ${label}`);
}

const GLOBALS = ['data', 'bss', 'library_data', 'library_bss'];
const THREAD_LOCALS = ['static_tls', 'dynamic_tls', 'key', 'late_key'];
const MAPPINGS = ['mapping', 'read_only_mapping', 'shared_mapping'];
const POINTERS = ['interior', 'last_byte', 'empty_block'];
const OF_ONE_THREAD = [...GLOBALS, ...THREAD_LOCALS, ...MAPPINGS, ...POINTERS, 'stack', 'dead_stack'];
const FREED = ['freed_mmapped', 'freed', 'freed_large'];

t.test('one thread', async (t) => {
  onEachTarget(t, async (t, target) => {
    await checkTwins(t, [...OF_ONE_THREAD, ...FREED], { target });
    await checkTwins(t, ['before_top'], { target });
    await checkTwins(t, ['before_bin'], { target });
  });
});

t.test("the shim's own records are not roots", host.requires, async (t) => {
  for (const options of ['free_track', 'record_allocs', 'guard leak_track expand_alloc']) {
    await checkTwins(
      t,
      [...OF_ONE_THREAD, ...FREED].filter((name) => name !== 'last_byte' && name !== 'empty_block'),
      { options },
    );
  }
  await checkTwins(t, ['last_byte', 'empty_block'], { options: 'guard' });
});

t.test('other threads', host.requires, async (t) => {
  await checkTwins(t, ['thread_static_tls', 'thread_dynamic_tls', 'thread_stack', 'thread_dead_stack']);
  await checkTwins(t, ['saved_register', 'scratch_register', 'red_zone', 'sse_register']);
  await checkTwins(t, ['thread_stack', ...OF_ONE_THREAD]);
});

t.test('the upper half of an AVX register', hasAvx ? host.requires : { skip: 'needs AVX' }, (t) =>
  checkTwins(t, ['avx_register']),
);

t.test('ended threads', host.requires, async (t) => {
  await checkTwins(t, ['ended_thread_result']);
  await checkTwins(t, ['ended_thread_stack']);
});

t.test('another arena', host.requires, async (t) => {
  await checkTwins(t, ['freed_in_arena']);
  await checkTwins(t, ['freed_in_arena'], { options: 'free_track' });
  await checkTwins(t, ['before_arena_top']);
});

t.test('a pointer just past the end keeps only an empty array', async (t) => {
  onEachTarget(t, async (t, target) => {
    const program = await compile('empty_array.cpp', {
      target,
      flags: ['-std=c++17', ...(await linkFlagsFor(target))],
    });
    const lostSizes = async (mode, options) => {
      const { status, log, captures } = await runShimmed(t, program, [mode], { target, options });
      if (status !== 0) throw new Error(`The scan failed: ${log}`);
      const { leaks } = captures.find(({ kind }) => kind === 'unreachable');
      return leaks.flatMap(({ maxSize, blocks }) => Array(blocks).fill(maxSize)).sort((a, b) => a - b);
    };
    const word = target === x86 ? 4 : 8;
    for (const options of ['guard', 'free_track', undefined]) t.same(await lostSizes('kept', options), [], options);
    t.same(await lostSizes('dropped', 'guard'), [word, 2 * word, 16, 32, 64, 4096]);
    t.same(await lostSizes('others', 'guard'), [2, 8, 32, 40, 64]);
  });
});
