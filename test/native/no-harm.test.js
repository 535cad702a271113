// Correct programs that do unusual things, and must run under the shim as they do bare.
import { spawnSync } from 'node:child_process';
import path from 'node:path';
import t from 'tap';
import { compile, scudo, withScudo } from '../support/native.js';
import { requires } from '../support/requires.js';
import { DEFAULT_CHECKS, leakOutline, runShimmed } from '../support/shimmed.js';
import { host, onEachTarget } from '../support/targets.js';

const JEMALLOC = '/usr/lib/x86_64-linux-gnu/libjemalloc.so.2';
const FLAGS = ['-w', '-fno-builtin'];
const UNGUARDED = DEFAULT_CHECKS.replace('guard_pages', '');
const run = async (t, source, args, { target, flags = [], ...settings } = {}) =>
  runShimmed(t, await compile(source, { target, flags: [...FLAGS, ...flags] }), args, {
    options: DEFAULT_CHECKS,
    target,
    ...settings,
  });
const outline = ({ status, stdout, errors, leaks }) => ({ status, stdout, errors, leaks });
const clean = (stdout = '') => ({ status: 0, stdout, errors: [], leaks: [] });

onEachTarget(t, async (t, target) => {
  const library = (source, macro) => compile(source, { target, flags: [...FLAGS, macro, '-shared', '-fPIC'] });

  const flags = ['-Wl,--no-as-needed', await library('early_locale.c', '-DLIBRARY')];
  for (const options of [undefined, DEFAULT_CHECKS]) {
    const early = await run(t, 'early_locale.c', [], { target, flags, options });
    t.same(outline(early), clean('done\n'), `the first malloc is under the locale's lock, with ${options}`);
  }

  const runPath = `-Wl,--enable-new-dtags,-rpath,${path.dirname(await library('deep_bind.c', '-DPLUGIN'))}`;
  const deep = await run(t, 'deep_bind.c', [], { target, flags: ['-rdynamic', runPath] });
  t.same([deep.status, deep.stdout, deep.errors], [0, "the plug-in's, default\n", []], 'RTLD_DEEPBIND');
  t.same(leakOutline(deep), [[777, 1, 'work']]);

  const namesake = await run(t, 'libc_names.c', [], { target, flags: ['-rdynamic'] });
  t.same([outline(namesake), namesake.captures[0].details.heapBlocks], [clean(), 1], "functions with libc's names");

  for (const offset of [-8, 64]) {
    const { errors } = await run(t, 'write_before_freed.c', [String(offset)], { target, options: UNGUARDED });
    t.has(errors, [{ kind: 'write-after-free', count: 1, damagedBytes: [{ offset }] }]);
    t.equal(errors.length, 1);
    const guarded = await run(t, 'write_before_freed.c', [String(offset)], { target });
    t.same(
      guarded.errors.map((error) => [error.kind, error.offset]),
      [['write-after-free', offset]],
    );
  }
});

t.test('pages that the program has protected', host.requires, async (t) => {
  for (const use of ['keep', 'free', 'round']) {
    for (const options of [DEFAULT_CHECKS, 'fill guard backtrace bt_dmp_on_ex']) {
      t.same(outline(await run(t, 'protected_block.c', [use], { options })), clean('done\n'), `${use}, ${options}`);
    }
  }
});

t.test('a fork while other threads are in the dynamic loader', host.requires, async (t) => {
  const library = await compile('deep_bind.c', { flags: [...FLAGS, '-DPLUGIN', '-shared', '-fPIC'] });
  const { status, stdout, errors, log } = await run(t, 'fork_in_loader.c', [library]);
  t.same({ status, stdout, errors }, { status: 0, stdout: 'status 0\n', errors: [] });
  t.equal(log.match(/unreachable out of/g).length, 101, 'every child is scanned');
});

t.test('blocks whose pages a fork leaves out', host.requires, async (t) => {
  for (const options of [DEFAULT_CHECKS, `${UNGUARDED} leak_track backtrace_dump_on_exit`]) {
    for (const words of [[], ['exec']]) {
      const { stdout, errors } = await run(t, 'unforked_blocks.c', words, { options });
      t.same([stdout, errors], ['status 0\n', []], options);
    }
  }
});

const sandboxed = (t, ...words) => run(t, 'restricts_itself.c', words, { options: `${DEFAULT_CHECKS} verbose` });
const lossesOf = ({ captures }) => captures.flatMap(({ losses }) => losses.map(({ kind }) => kind));

t.test('a sandbox that would kill the process for the checks', host.requires, async (t) => {
  for (const kind of ['few-calls', 'no-clone']) {
    const result = await sandboxed(t, kind);
    t.same([outline(result), result.stderr, lossesOf(result)], [clean('done\n'), '', ['exit-checks-skipped']], kind);
    const { status, errors } = await sandboxed(t, kind, 'overflow');
    t.same([status, errors.map((error) => error.kind)], [0, ['rear-guard']], 'the guards are checked before it');
  }
});

t.test('a sandbox that only keeps the log from being opened', host.requires, async (t) => {
  for (const then of ['', 'exec']) {
    const result = await sandboxed(t, 'read-only', then);
    t.same([result.status, result.stderr, lossesOf(result)], [0, '', []]);
    t.same(leakOutline(result), [[123, 1, 'lose_a_block']]);
  }
});

t.test('a limit on the size of files', host.requires, async (t) => {
  const soft = await sandboxed(t, 'small-files');
  t.same([soft.status, soft.stderr, lossesOf(soft), leakOutline(soft)], [0, '', [], [[123, 1, 'lose_a_block']]]);
  const hard = await sandboxed(t, 'small-files-for-good');
  t.same([hard.status, hard.stdout, lossesOf(hard)], [0, 'done\n', ['no-exit-checks']]);
  t.match(hard.stderr, '123 bytes unreachable', 'what the log cannot take goes to standard error');
});

t.test('large blocks', host.requires, async (t) => {
  for (const options of [DEFAULT_CHECKS, UNGUARDED]) {
    for (const mebibytes of ['1', '16', '300']) {
      const { stdout, errors } = await run(t, 'big_free_quarantine.c', [mebibytes], { options });
      t.ok(Number(/peak RSS (\d+)/.exec(stdout)[1]) < 100, stdout);
      t.same(errors, []);
    }
    for (const use of ['held', 'grow']) t.has(await run(t, 'tight_memory.c', [use], { options }), { status: 0 }, use);
  }
  for (const offset of [0, 5_000_000, (8 << 20) - 1]) {
    const { errors } = await run(t, 'tight_memory.c', ['write', String(offset)], { options: UNGUARDED });
    t.same(
      errors.map(({ size, damagedBytes }) => [size, damagedBytes.map((byte) => byte.offset)]),
      [
        [8 << 20, [offset]],
        [24, [0]],
      ],
      'a write anywhere is found, and the small block is still held',
    );
    const guarded = await run(t, 'tight_memory.c', ['write', String(offset)]);
    t.same(
      new Set(guarded.errors.map((error) => `${error.size} ${error.offset}`)),
      new Set([`${8 << 20} ${offset}`, '24 0']),
    );
  }
});

t.test('an exit with no memory left', host.requires, async (t) => {
  const { errors } = await run(t, 'tight_memory.c', ['overflows']);
  t.has(errors, [{ kind: 'rear-guard', count: 200 }]);
  for (const [limit, cause] of Object.entries({ maps: 'vm.max_map_count', rlimit: 'RLIMIT_AS' })) {
    const { status, leaks, log } = await run(t, 'no_maps_left.c', [limit]);
    t.equal(status, 0);
    // Some systems allow more mappings than the program makes.
    if (leaks.length > 0) t.has(leaks, [{ bytes: 100 }]);
    else t.match(log, new RegExp(`"scan-failed".*${cause}.*mdtool unreachable PID`));
  }
});

const allocators = [
  ['glibc', '', host.requires],
  ['jemalloc', JEMALLOC, requires({ 'g++': 'g++', libjemalloc2: JEMALLOC })],
  ['Scudo', scudo, requires(withScudo)],
];
for (const [name, preload, needs] of allocators) {
  t.test(`odd requests are answered as ${name} answers them`, { ...needs }, async (t) => {
    const env = { SCUDO_OPTIONS: 'may_return_null=true' };
    const program = await compile('aligned_contract.c', { flags: FLAGS });
    const bare = spawnSync(program, { env: { ...env, LD_PRELOAD: preload }, encoding: 'utf8' });
    const answers = ({ stdout }) => stdout.split('\n').slice(0, 3);
    t.match(answers(bare)[2], 'posix_memalign');
    t.same(answers(await run(t, 'aligned_contract.c', [], { preload, env })), answers(bare));
  });
}
