// A scan causes no short transfer and no EINTR.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import t from 'tap';
import { attaching, scannerPath, startTarget } from '../support/live-target.js';
import { workspace } from '../support/mdtool.js';
import { compile, linkFlagsFor } from '../support/native.js';
import { onSystemGlibc } from '../support/other-glibc.js';
import { runShimmed } from '../support/shimmed.js';
import { soaked } from '../support/soak.js';

const SCANS = soaked(15);
const SLEEPING = ['stalled', 'long-wait', 'sigtimedwait', 'socket-timeout'];
const MOVING = [['write', 'short-wait'], ['writev', 'zero'], ['send', 'getrandom'], ['sendmsg'], ['sendfile']];

const startCalls = async (t, calls) => startTarget(t, await compile('long_calls.c', { flags: ['-w'] }), calls);
const scan = async (pid) => promisify(execFile)(await scannerPath(), [String(pid), '0']);

t.test('a thread that sleeps in such a call is left asleep, which is a loss', attaching(), async (t) => {
  const { pid, finish } = await startCalls(t, SLEEPING);
  const { json } = workspace(t);
  const losses = [{ kind: 'sleeping-threads', count: SLEEPING.length }];
  t.has(json(['unreachable', String(pid)]).captures, [{ blocks: 0, partial: false, losses }]);
  t.has(json(['heap', String(pid)]).memory, { unreachableBytes: 0 });
  t.has(json(['report', '2']).captures, [{ kind: 'heap', losses }]);
  t.has(await finish(), { status: 0, stdout: 'ready\n' });
});

t.test('a transfer that is moving is finished', attaching(), async (t) => {
  for (const calls of MOVING) {
    const { pid, finish } = await startCalls(t, calls);
    for (let done = 0; done < SCANS; done++) await scan(pid);
    t.has(await finish(), { status: 0, stdout: 'ready\n' }, calls.join(' '));
  }
});

t.test('scans do not put a timeout off', attaching(), async (t) => {
  const { pid, finish } = await startCalls(t, ['ticks']);
  for (const start = Date.now(); Date.now() - start < 700;) await scan(pid);
  t.has(await finish(), { status: 0, stdout: 'ready\ntimed out\n' });
});

t.test('a signal that the process ignores during the pause stays unnoticed', attaching(), async (t) => {
  // The large mapping makes the pause long. Once woken, the stalled write keeps the tracer, but not the scan.
  for (const calls of [SLEEPING.slice(1), SLEEPING]) {
    const { pid, child, finish } = await startCalls(t, ['large', ...calls]);
    const signals = setInterval(() => child.kill('SIGWINCH'), 5);
    t.teardown(() => clearInterval(signals));
    await scan(pid);
    clearInterval(signals);
    await scan(pid);
    t.has(await finish(), { status: 0, stdout: 'ready\n' }, calls.join(' '));
  }
});

t.test('a scan from inside', attaching(), async (t) => {
  const program = await compile('long_calls.c', { flags: ['-w', ...(await linkFlagsFor())] });
  for (const options of ['guard', undefined]) {
    const run = await runShimmed(t, program, ['inside', 'write', 'short-wait', ...SLEEPING], { options });
    t.same([run.status, run.stdout], [0, 'ready\n'], options);
    t.match(run.log, /"sleepingThreads":/);
  }
  const { stdout } = await runShimmed(t, program, ['inside', 'register'], { options: 'guard' });
  t.equal(stdout, 'ready\n', "NoLeaks() is not misled by a sleeping thread's registers");
});

const withPython = { ...attaching({ python3: '/usr/bin/python3' }), ...onSystemGlibc };
t.test('python3 writes all to a slow pipe under run --every', { ...withPython }, async (t) => {
  const command = ['/usr/bin/python3', '-u', '-c', 'import sys; sys.stdout.buffer.write(bytes(1000000))'];
  const { child, ended } = workspace(t).start(['run', '--every', '50ms', '--', ...command]);
  child.stdout.pause();
  await new Promise((resolve) => child.stderr.on('data', (text) => /Snapshot 2|failed/.test(text) && resolve()));
  child.stdout.resume();
  const { stdout, stderr } = await ended;
  t.equal(stdout.length, 1_000_000);
  t.match(stderr, /Snapshot 2 of python3/);
});
