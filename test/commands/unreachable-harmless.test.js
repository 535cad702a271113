import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import t from 'tap';
import { attaching, scannerPath, startTarget } from '../support/live-target.js';
import { workspace } from '../support/mdtool.js';
import { compile } from '../support/native.js';
import { soaked } from '../support/soak.js';

const KILLS = soaked(60);
const BUSY_SCANS = soaked(100);
const SETTLE_TRIES = 500;

const BUSY_PYTHON = `
import sys, threading
def churn():
    while True: kept = {n: bytes(n * 7 % 3000) for n in range(500)}
for _ in range(2): threading.Thread(target=churn, daemon=True).start()
print('ready', flush=True)
sys.stdin.read()
print('done')`;

const BUSY_NODE = `
(function churn() {
  for (let n = 0; n < 200; n++) Buffer.allocUnsafeSlow(n * 37);
  require('zlib').gzip(Buffer.alloc(9000), churn);
})();
console.log('ready');
process.stdin.resume().on('end', () => process.stdout.write('done\\n', () => process.exit()));`;

async function scan(pid, times) {
  const scanner = await scannerPath();
  for (let done = 0; done < times; done++) await promisify(execFile)(scanner, [String(pid), '0']);
}

/** Every process that has this parent, whichever thread made it, and zombies too. */
function childrenOf(pid) {
  return readdirSync('/proc').filter((name) => {
    try {
      return /^\d+$/.test(name) && readFileSync(`/proc/${name}/status`, 'utf8').includes(`\nPPid:\t${pid}\n`);
    } catch {
      return false;
    }
  });
}

function harmTo(pid) {
  const threads = readdirSync(`/proc/${pid}/task`).map((tid) =>
    readFileSync(`/proc/${pid}/task/${tid}/status`, 'utf8'),
  );
  const held = threads.flatMap((status) => /^State:\t[tTZ].*|^TracerPid:\t[1-9].*/m.exec(status) ?? []);
  return [...held, ...childrenOf(pid).map((child) => `child ${child}`)];
}

/** A scanner's tracer outlives what was killed, and may even begin its pause only then. */
async function lastingHarmTo(pid) {
  for (let tries = 0; ; tries++) {
    const harm = harmTo(pid);
    if (harm.length === 0 || tries === SETTLE_TRIES) return harm;
    await sleep(10);
  }
}

async function checkSignalsArrived(t, target) {
  const { status, stdout } = await target.finish();
  const [, sent, received] = /sent (\d+) received (\d+)/.exec(stdout) ?? [];
  t.equal(status, 0);
  t.ok(sent > 0);
  t.equal(received, sent, 'no signal was lost');
}

t.test('the scanner is killed at any moment', attaching(), async (t) => {
  const target = await startTarget(t, await compile('live_target.cpp'), ['signals']);
  const scanner = await scannerPath();
  const begin = (options) => spawn(scanner, [String(target.pid), '0'], { stdio: 'ignore', ...options });
  const startedAt = performance.now();
  t.same(await once(begin(), 'exit'), [0, null]);
  const scanMs = performance.now() - startedAt;
  const harm = [];
  let killed = 0;
  for (let round = 0; round < KILLS; round++) {
    // The tracer holds the pipe too, so `close` comes once it has ended.
    const child = begin({ detached: true, stdio: ['ignore', 'ignore', 'ignore', 'pipe'] });
    // Most of the moments fall early, where the threads are paused. A timer is too coarse for them.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, scanMs * (round / KILLS) ** 2);
    process.kill(round % 2 ? child.pid : -child.pid, ['SIGKILL', 'SIGKILL', 'SIGINT'][round % 3]);
    if ((await once(child, 'close'))[0] !== 0) killed++;
    harm.push(...(await lastingHarmTo(target.pid)));
    if (harm.length > 0) break;
  }
  t.same(harm, []);
  t.ok(killed > 0);
  await checkSignalsArrived(t, target);
});

t.test('mdtool is killed in mid-scan', attaching(), async (t) => {
  const target = await startTarget(t, await compile('live_target.cpp'), ['signals']);
  const { start } = workspace(t);
  for (const delayMs of [0, 3, 8, 15, 30]) {
    const watch = start(['unreachable', String(target.pid), '--every', '1ms']);
    await watch.printed(/^Capture/m);
    await sleep(delayMs);
    watch.child.kill('SIGKILL');
    await watch.ended;
    t.same(await lastingHarmTo(target.pid), []);
  }
  await checkSignalsArrived(t, target);
});

t.test('a blocked read, sleep and endless epoll_wait go on', attaching(), async (t) => {
  const { pid, finish } = await startTarget(t, await compile('live_target.cpp'), ['blocked']);
  await scan(pid, 10);
  t.has(await finish(), { status: 0, stdout: 'ready\nread 1, epoll_wait 1, asleep\n' });
});

for (const [name, needs, program, args] of [
  ['python3', { python3: '/usr/bin/python3' }, '/usr/bin/python3', ['-c', BUSY_PYTHON]],
  ['node', {}, process.execPath, ['-e', BUSY_NODE]],
]) {
  t.test(`a busy ${name} survives ${BUSY_SCANS} scans`, attaching(needs), async (t) => {
    const { pid, finish } = await startTarget(t, program, args);
    await scan(pid, BUSY_SCANS);
    t.same(childrenOf(pid), []);
    t.has(await finish(), { status: 0, stdout: 'ready\ndone\n' });
  });
}
