// The scanner program by itself, on processes that this test starts.
import { spawnSync } from 'node:child_process';
import t from 'tap';
import { attaching, scannerPath, startTarget } from '../support/live-target.js';
import { compile, scudo, shimFor, withScudo } from '../support/native.js';

/** Loses a list of 10 blocks, a cycle of 3 and a single one. Gives the pid, and each lost block's size by address. */
async function startLeaking(t, env = {}, prefix = []) {
  const [command, ...args] = [...prefix, await compile('leak_shapes.c'), 'list,cycle,single', 'wait'];
  const { pid, lines } = await startTarget(t, command, args, env);
  const lost = new Map(lines.map((line) => line.split(' ')).map(([address, size]) => [address, Number(size)]));
  return { pid, lost };
}

async function checkScan(t, { pid, lost }, prefix = []) {
  const [command, ...args] = [...prefix, await scannerPath(), String(pid), '100'];
  const { status, stdout, stderr } = spawnSync(command, args, { encoding: 'utf8' });
  t.same({ status, stderr }, { status: 0, stderr: '' });
  t.match(stdout, new RegExp(` ${pid} I libmemunreachable: Scanning leak_shapes from outside\n`));
  t.match(stdout, / bytes in 14 allocations unreachable out of /);
  const heads = [...stdout.matchAll(/bytes unreachable at (\w+)/g)].map(([, address]) => lost.get(`0x${address}`));
  t.same(heads, [48, 80, 100]);
  return stdout;
}

t.test('walks the heap of glibc', attaching(), async (t) => {
  t.match(await checkScan(t, await startLeaking(t)), 'Sizes are usable sizes of glibc');
});

t.test('asks the shim, and names its stacks', attaching(), async (t) => {
  const env = { LD_PRELOAD: await shimFor(), LIBC_DEBUG_MALLOC_OPTIONS: 'backtrace' };
  const log = await checkScan(t, await startLeaking(t, env));
  t.match(log, /Build id of \S+leak_shapes: [0-9a-f]{40}\n/);
  t.match(log, /#01 {2}pc \w+ {2}\S+leak_shapes \(lose_single\+\d+\)/);
  t.notMatch(log, 'usable sizes');
});

t.test('looks past a shim that has no options', attaching(), async (t) => {
  t.match(await checkScan(t, await startLeaking(t, { LD_PRELOAD: await shimFor() })), 'usable sizes of glibc');
});

t.test('asks Scudo', attaching(withScudo), async (t) => {
  t.match(await checkScan(t, await startLeaking(t, { LD_PRELOAD: scudo })), 'Sizes are usable sizes of Scudo');
});

const canFix = spawnSync('setarch', ['-R', 'true']).status === 0;
const fixing = canFix ? attaching() : { skip: 'needs `setarch -R`, which containers often forbid' };
t.test('gets out of the way where addresses are not randomized', fixing, async (t) => {
  const fixed = ['setarch', '-R'];
  await checkScan(t, await startLeaking(t, {}, fixed), fixed);
});

t.test('finds a program that was given to the loader', attaching(), async (t) => {
  const { pid } = await startLeaking(t, {}, ['/lib64/ld-linux-x86-64.so.2']);
  t.match(
    spawnSync(await scannerPath(), [String(pid), '0'], { encoding: 'utf8' }).stdout,
    ' bytes in 14 allocations unreachable',
  );
});
