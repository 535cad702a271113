import { readFileSync } from 'node:fs';
import t from 'tap';
import { replay } from '../../dist/src/operations/replay.js';
import { compile, scudo, withScudo } from '../support/native.js';
import { requires } from '../support/requires.js';
import { ALL_CHECKS, runShimmed } from '../support/shimmed.js';
import { host, onEachTarget } from '../support/targets.js';

const TRACE = 'record_allocs=300000 record_allocs_file=trace.txt';
const sizesOf = (leaks) => leaks.map(({ bytes }) => bytes);

onEachTarget(t, async (t, target) => {
  const program = await compile('hard_moments.cpp', { target });
  const run = (moment, options = ALL_CHECKS, env = {}) => runShimmed(t, program, [moment], { options, target, env });

  for (const moment of ['Threads', 'Forks', 'MallocInHandler', 'Exceptions']) {
    const { status, stderr, log } = await run(moment);
    t.same({ status, stderr, log }, { status: 0, stderr: '', log: '' }, moment);
  }

  // Under qemu-i386 a signal handler crashes a program with threads, even an empty handler and with no shim.
  const signals = target.name === 'x86' && target.emulated ? 'SignalsInOneThread' : 'Signals';
  const signalled = await run(
    signals,
    `${ALL_CHECKS} record_allocs=500 record_allocs_file=t bt_en_on_sig bt_dmp_pre=h`,
  );
  t.same([signalled.status, signalled.errors, signalled.leaks], [0, [], []], 'Signals');
  t.match(signalled.log, /Dumping to file/);

  const exited = await run('ExitWhileChurning');
  t.same([exited.status, exited.errors], [0, []], 'ExitWhileChurning');

  const { leaks } = await run('LeakWithNew');
  t.same(sizesOf(leaks), [321]);
  t.match(leaks[0].frames[leaks[0].blame].function, /LeakWithNew/);
  t.same(
    leaks[0].frames.filter(({ library }) => library.includes('mdtool_shim')),
    [],
    'no frame of the shim',
  );

  const closed = await run('CloseEverything', ALL_CHECKS, { MDTOOL_LOG: 'shim.log' });
  t.same(sizesOf(closed.leaks), [321], 'the log outlives every descriptor and a chdir');
  const quiet = await run('CloseStderr', ALL_CHECKS, { MDTOOL_LOG: '' });
  t.match(quiet.stderr, /leaked block of size 321/);
  for (const { file } of [closed, quiet]) t.equal(readFileSync(file('own-file.txt'), 'utf8'), '');
});

t.test('a trace of racing threads is in true order', host.requires, async (t) => {
  const program = await compile('hard_moments.cpp');
  const { pid, file } = await runShimmed(t, program, ['Threads'], { options: `${TRACE} record_allocs_on_exit` });
  const { events, unknownFrees, repairedRaces } = await replay(file(`trace.txt.${pid}`), { db: file('test.db') });
  t.ok(events > 6000);
  t.same({ unknownFrees, repairedRaces }, { unknownFrees: 0, repairedRaces: 0 });
});

t.test('over Scudo, which has its own operator new', requires(withScudo), async (t) => {
  const program = await compile('hard_moments.cpp');
  const run = (moment) => runShimmed(t, program, [moment], { options: ALL_CHECKS, preload: scudo });
  for (const moment of ['Threads', 'Exceptions']) t.has(await run(moment), { status: 0, log: '' }, moment);
  t.same(sizesOf((await run('LeakWithNew')).leaks), [321]);
});
