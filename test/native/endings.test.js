import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import t from 'tap';
import { findProgram } from '../../dist/src/base/paths.js';
import { startChild } from '../support/child.js';
import { workspace } from '../support/mdtool.js';
import { compile, shimFor } from '../support/native.js';
import { requires } from '../support/requires.js';
import { DEFAULT_CHECKS, runShimmed } from '../support/shimmed.js';
import { host, onEachTarget } from '../support/targets.js';

const WITH_FILES = `${DEFAULT_CHECKS} bt_dmp_on_ex bt_dmp_pre=heap record_allocs=999 record_allocs_on_exit record_allocs_file=trace`;
const endings = (target) => compile('endings.c', { target, flags: ['-w', '-lrt'] });
const outline = ({ status, signal, stdout, errors, leaks }) => ({
  end: signal ?? status,
  stdout,
  errors: errors.map(({ kind, count }) => `${count} ${kind}`),
  leaks: leaks.map(({ bytes }) => bytes),
});
const checked = (end) => ({ end, stdout: '', errors: ['1 rear-guard'], leaks: [123] });

onEachTarget(t, async (t, target) => {
  const program = await endings(target);
  const ways = [
    [['_exit'], 3],
    [['_Exit'], 3],
    [['quick_exit'], 3],
    [['signal', '1'], 'SIGHUP'],
    [['signal', '2'], 'SIGINT'],
    [['signal', '15'], 'SIGTERM'],
    [['reraise'], 'SIGINT'],
    [['one-shot'], 'SIGTERM'],
    [['small-stack'], 10],
    [['stale-stack'], 'SIGTERM'],
    [['unmapped-stack'], 'SIGHUP'],
  ];
  for (const [args, end] of ways) {
    const run = await runShimmed(t, program, args, { options: WITH_FILES, target });
    t.same(outline(run), checked(end), args.join(' '));
    t.same(run.files, [`heap.${run.pid}.exit.txt`, `trace.${run.pid}`, `trace.${run.pid}.stacks`]);
  }

  const reader = await compile('dispositions.c', { target, flags: ['-w'] });
  const args = target === host ? ['and exec'] : [];
  const launch = target.launch(reader, args);
  const bare = spawnSync(launch.command, launch.args, { env: launch.env, encoding: 'utf8' });
  t.match(bare.stdout, /^ignore: was ignored, is count/m);
  const shimmed = await runShimmed(t, reader, args, { options: DEFAULT_CHECKS, target });
  t.equal(shimmed.stdout, bare.stdout, 'the program sees only its own dispositions');
});

t.test(
  'Ruby, which frees its signal stack, still ends by the signal',
  requires({ 'g++': 'g++', ruby: 'ruby' }),
  async (t) => {
    const script = ['--disable-gems', '-e', 'Process.kill :TERM, $$; sleep 5'];
    const { signal, errors } = await runShimmed(t, findProgram('ruby'), script, {
      options: 'guard free_track guard_pages',
    });
    t.same([signal, errors], ['SIGTERM', []]);
  },
);

t.test('an ending at an awkward moment', host.requires, async (t) => {
  const program = await endings();
  const run = (way, options = DEFAULT_CHECKS) => runShimmed(t, program, [way], { options });
  for (let trial = 0; trial < 10; trial++) {
    t.same(outline(await run('in-malloc')), checked('SIGTERM'));
    t.same(outline(await run('handler-in-malloc')), checked(2));
  }
  t.same(outline(await run('alarm-after')), checked(3), 'no handler runs after _exit');
  t.same(outline(await run('two-threads')), checked(3), 'the first ending decides');
  t.same(outline(await run('vfork')), checked('SIGINT'), 'a child of vfork changes nothing');
  t.same(outline(await run('daemon')).leaks, [123], "daemon's parent answers for its blocks");
});

t.test('a forked child answers for its own blocks alone', host.requires, async (t) => {
  for (const options of [DEFAULT_CHECKS, 'backtrace leak_track']) {
    const { leaks } = outline(await runShimmed(t, await endings(), ['fork'], { options }));
    t.same(leaks.sort(), [123, 45], options);
  }
  const { captures, leaks } = await runShimmed(t, await compile('forkthreads.c'), [], { options: DEFAULT_CHECKS });
  t.same([captures.filter(({ kind }) => kind === 'unreachable').length, leaks], [101, []]);
});

t.test('checks that cannot finish do not keep the process alive', host.requires, async (t) => {
  const program = await endings();
  async function interrupted(env) {
    const { file } = workspace(t);
    const settings = {
      LD_PRELOAD: await shimFor(),
      LIBC_DEBUG_MALLOC_OPTIONS: DEFAULT_CHECKS,
      MDTOOL_LOG: file('log'),
    };
    const { child, printed, ended } = startChild(t, program, ['stuck'], { env: { ...settings, ...env } });
    await printed(/ready/);
    child.kill('SIGINT');
    return { child, ended, log: () => (existsSync(file('log')) ? readFileSync(file('log'), 'utf8') : '') };
  }
  const patient = await interrupted({ MDTOOL_SCAN_TIMEOUT: '1' });
  const impatient = await interrupted();
  await setTimeout(500);
  t.equal(impatient.child.signalCode, null);
  impatient.child.kill('SIGINT');
  await Promise.all([patient.ended, impatient.ended]);
  t.same([patient.child.signalCode, impatient.child.signalCode], ['SIGINT', 'SIGINT']);
  t.match(impatient.log(), '"exit-checks-skipped","detail":"a second signal');
  t.match(patient.log(), '"exit-checks-skipped","detail":"they waited for a lock');
});
