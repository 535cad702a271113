// The scanner program by itself, on processes that this test starts.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { nativeRoot } from '../../dist/src/host/build.js';
import { attaching, scannerPath, startTarget } from '../support/live-target.js';
import { clangRuntime, compile, scudo, shimFor, withScudo } from '../support/native.js';
import { loaderCommand } from '../support/other-glibc.js';

const scudoArchive = clangRuntime('scudo_standalone-x86_64.a');
const scudoLinkedIn = ['-rdynamic', '-Wl,--whole-archive', scudoArchive, '-Wl,--no-whole-archive', '-lstdc++'];

/** Loses a list of 10 blocks, a cycle of 3 and a single one. Gives the pid, and each lost block's size by address. */
async function startLeaking(t, env = {}, prefix = [], flags = []) {
  const [command, ...args] = [...prefix, await compile('leak_shapes.c', { flags }), 'list,cycle,single', 'wait'];
  const { pid, lines } = await startTarget(t, command, args, env);
  const lost = new Map(lines.map((line) => line.split(' ')).map(([address, size]) => [address, Number(size)]));
  return { pid, lost };
}

async function scan(pid, prefix = []) {
  const [command, ...args] = [...prefix, await scannerPath(), String(pid), '100'];
  return spawnSync(command, args, { encoding: 'utf8' });
}

async function checkScan(t, { pid, lost }, prefix = []) {
  const { status, stdout, stderr } = await scan(pid, prefix);
  t.same({ status, stderr }, { status: 0, stderr: '' });
  t.ok(stdout.startsWith('{"format":"mdtool-scan","version":1,'));
  const document = JSON.parse(stdout);
  t.has(document, { command: 'unreachable', pid, program: 'leak_shapes', blocks: 14 });
  t.same(
    document.leaks.map(({ address }) => lost.get(address)),
    [48, 80, 100],
  );
  return document;
}

t.test('walks the heap of glibc', attaching(), async (t) => {
  t.has(await checkScan(t, await startLeaking(t)), { usableSizesOf: 'glibc' });
});

t.test('asks the shim, and names its stacks', attaching(), async (t) => {
  const env = { LD_PRELOAD: await shimFor(), LIBC_DEBUG_MALLOC_OPTIONS: 'backtrace' };
  const { leaks, frames, usableSizesOf } = await checkScan(t, await startLeaking(t, env));
  t.match(frames[leaks[2].stack[1]], { library: /leak_shapes$/, buildId: /^[0-9a-f]{40}$/, function: /^lose_single$/ });
  t.equal(usableSizesOf, null);
});

t.test('looks past a shim that has no options', attaching(), async (t) => {
  t.has(await checkScan(t, await startLeaking(t, { LD_PRELOAD: await shimFor() })), { usableSizesOf: 'glibc' });
});

t.test('asks Scudo', attaching(withScudo), async (t) => {
  t.has(await checkScan(t, await startLeaking(t, { LD_PRELOAD: scudo })), { usableSizesOf: 'Scudo' });
});

t.test("Scudo's record of a sampled block hides no leak", attaching(withScudo), async (t) => {
  const sampled = { SCUDO_OPTIONS: 'GWP_ASAN_SampleRate=1:GWP_ASAN_MaxSimultaneousAllocations=64' };
  await checkScan(t, await startLeaking(t, { ...sampled, LD_PRELOAD: scudo }));
  await checkScan(t, await startLeaking(t, sampled, [], scudoLinkedIn));
});

t.test('finds an allocator in a module that has only the older hash table', attaching(withScudo), async (t) => {
  const flags = [...scudoLinkedIn, '-Wl,--hash-style=sysv'];
  t.has(await checkScan(t, await startLeaking(t, {}, [], flags)), { usableSizesOf: 'Scudo' });
});

t.test('reads the pagemap entry by entry on an older kernel', attaching(), async (t) => {
  const older = ['env', `LD_PRELOAD=${await compile('old_pagemap.c', { flags: ['-shared', '-fPIC'] })}`];
  await checkScan(t, await startLeaking(t), older);
});

const canFix = spawnSync('setarch', ['-R', 'true']).status === 0;
const fixing = canFix ? attaching() : { skip: 'needs `setarch -R`, which containers often forbid' };
t.test('gets out of the way where addresses are not randomized', { ...fixing }, async (t) => {
  const fixed = ['setarch', '-R'];
  await checkScan(t, await startLeaking(t, {}, fixed), fixed);
});

t.test('gets out of the way in a sandbox', { ...fixing }, async (t) => {
  const fixed = ['setarch', '-R'];
  const lowStack = [...fixed, 'prlimit', `--stack=${8 << 20}`];
  const sandbox = await compile('sandboxed.c');
  const target = await startLeaking(t, {}, lowStack);
  await checkScan(t, target, lowStack);
  await checkScan(t, target, [...lowStack, sandbox, 'docker']);
  await checkScan(t, target, [...fixed, sandbox, 'no-personality']);
  t.match(await scan(target.pid, [...lowStack, sandbox, 'no-personality']), {
    status: 2,
    stderr: /no room.*ulimit -Hs/,
  });
});

t.test(
  "a register that points to the kernel's pages or a device's, at a multiple of 64 MiB",
  attaching(),
  async (t) => {
    for (const kind of ['vvar', 'device']) {
      const { pid, lines } = await startTarget(t, await compile('on_heap_boundary.c'), [kind]);
      if (lines.includes('unsupported')) t.pass(kind, { skip: 'this system cannot map it there' });
      else t.match(await scan(pid), { status: 0, stderr: /^$/, stdout: /"blocks":1,"heapBytes"/ }, kind);
    }
  },
);

t.test('a fault of its own is not called corruption', attaching(), async (t) => {
  const faulty = ['env', `LD_PRELOAD=${await compile('faulty_msync.c', { flags: ['-shared', '-fPIC'] })}`];
  for (const env of [{}, { LD_PRELOAD: await shimFor(), LIBC_DEBUG_MALLOC_OPTIONS: 'guard' }]) {
    const { status, stderr } = await scan((await startLeaking(t, env)).pid, faulty);
    t.match({ status, stderr }, { status: 2, stderr: /signal 11 in its own code.*fault of mdtool's/ });
    t.notMatch(stderr, /corrupt/i);
  }
});

t.test('its sources include <cstdlib> where they use it, which newer headers do not do for them', async (t) => {
  const folder = path.join(nativeRoot, 'scanner');
  const textOf = (name) => readFileSync(path.join(folder, name), 'utf8');
  const sources = readdirSync(folder, { recursive: true }).filter((name) => /\.(cpp|h)$/.test(name));
  const users = sources.filter((name) => /\b(strto\w+|\w*env|free|malloc|abort|atoi)\(/.test(textOf(name)));
  t.ok(users.length > 0);
  t.same(
    users.filter((name) => !textOf(name).includes('#include <cstdlib>')),
    [],
  );
});

t.test('finds a program that was given to the loader', attaching(), async (t) => {
  const { pid } = await startLeaking(t, {}, loaderCommand);
  const { stdout } = spawnSync(await scannerPath(), [String(pid), '0'], { encoding: 'utf8' });
  t.equal(JSON.parse(stdout).blocks, 14);
});
