// The scanner program by itself, on processes that this test starts.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import t from 'tap';
import { buildNative } from '../../dist/src/host/build.js';
import { products } from '../../dist/src/host/products.js';
import { cleanEnv } from '../support/mdtool.js';
import { compile, shimFor } from '../support/native.js';
import { requires } from '../support/requires.js';

const SCUDO = '/usr/lib/llvm-14/lib/clang/14.0.6/lib/linux/libclang_rt.scudo_standalone-x86_64.so';
const scanner = await buildNative(products.scanner);
const shapes = await compile('leak_shapes.c');

/** Loses a list of 10 blocks, a cycle of 3 and a single one. Gives the pid, and each lost block's size by address. */
async function startLeaking(t, env = {}, prefix = []) {
  const [command, ...args] = [...prefix, shapes, 'list,cycle,single', 'wait'];
  const child = spawn(command, args, { env: { ...cleanEnv, ...env }, stdio: ['pipe', 'pipe', 'ignore'] });
  t.teardown(() => child.kill('SIGKILL'));
  let output = '';
  while (!output.includes('ready')) output += (await once(child.stdout, 'data'))[0];
  const lost = new Map([...output.matchAll(/0x(\w+) (\d+)/g)].map(([, address, size]) => [address, Number(size)]));
  return { pid: child.pid, lost };
}

function checkScan(t, { pid, lost }, prefix = []) {
  const [command, ...args] = [...prefix, scanner, String(pid), '100'];
  const { status, stdout, stderr } = spawnSync(command, args, { encoding: 'utf8' });
  t.same({ status, stderr }, { status: 0, stderr: '' });
  t.match(stdout, new RegExp(` ${pid} I libmemunreachable: Scanning leak_shapes from outside\n`));
  t.match(stdout, / bytes in 14 allocations unreachable out of /);
  const heads = [...stdout.matchAll(/bytes unreachable at (\w+)/g)].map(([, address]) => lost.get(address));
  t.same(heads, [48, 80, 100]);
  return stdout;
}

t.test('walks the heap of glibc', async (t) => {
  t.match(checkScan(t, await startLeaking(t)), 'Sizes are usable sizes of glibc');
});

t.test('asks the shim, and names its stacks', async (t) => {
  const env = { LD_PRELOAD: await shimFor(), LIBC_DEBUG_MALLOC_OPTIONS: 'backtrace' };
  const log = checkScan(t, await startLeaking(t, env));
  t.match(log, /Build id of \S+leak_shapes: [0-9a-f]{40}\n/);
  t.match(log, /#01 {2}pc \w+ {2}\S+leak_shapes \(lose_single\+\d+\)/);
  t.notMatch(log, 'usable sizes');
});

t.test('looks past a shim that has no options', async (t) => {
  t.match(checkScan(t, await startLeaking(t, { LD_PRELOAD: await shimFor() })), 'usable sizes of glibc');
});

t.test('asks Scudo', requires({ 'libclang-rt-14-dev': SCUDO }), async (t) => {
  t.match(checkScan(t, await startLeaking(t, { LD_PRELOAD: SCUDO })), 'Sizes are usable sizes of Scudo');
});

t.test('gets out of the way where addresses are not randomized', async (t) => {
  const fixed = ['setarch', '-R'];
  checkScan(t, await startLeaking(t, {}, fixed), fixed);
});

t.test('finds a program that was given to the loader', async (t) => {
  const { pid } = await startLeaking(t, {}, ['/lib64/ld-linux-x86-64.so.2']);
  t.match(spawnSync(scanner, [String(pid), '0'], { encoding: 'utf8' }).stdout, ' bytes in 14 allocations unreachable');
});
