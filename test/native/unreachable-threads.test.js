// What only an ended thread's stack, descriptor or thread-local storage points to.
import { spawnSync } from 'node:child_process';
import t from 'tap';
import { attaching, scannerPath, startTarget } from '../support/live-target.js';
import { compile, linkFlagsFor, shimFor } from '../support/native.js';
import { runner, runShimmed } from '../support/shimmed.js';
import { host, onEachTarget, targets } from '../support/targets.js';

const AT_EXIT = 'guard free_track backtrace check_unreachable_on_exit';
const PLACES = ['argument', 'dynamic_tls', 'late_key', 'local', 'result', 'static_tls'];
const CACHED = [
  ['joined', 'guarded'],
  ['joined', 'unguarded'],
  ['detached', 'guarded'],
  ['detached', 'unguarded'],
];

const pluginFor = (target) => compile('leak_roots_plugin.c', { target, flags: ['-shared', '-fPIC'] });

/** The blocks of ended_threads.c differ in size, so a leak's size names its place. Any other block shows by its size. */
function placesOf(sizes, printed) {
  const names = new Map([...printed.matchAll(/(\w+) (\d+)/g)].map(([, name, size]) => [Number(size), name]));
  return sizes.map((size) => names.get(size) ?? `${size} bytes`).sort();
}

/** With no `options` the program calls libmemunreachable. */
async function scanInside(t, args, { target = host, options } = {}) {
  const flags = [...(await linkFlagsFor(target)), ...target.exactScanFlags];
  const program = await compile('ended_threads.c', { target, flags });
  const words = [await pluginFor(target), ...args, options ? 'exit' : 'scan'];
  const env = target.emulated ? { IS_EMULATED: '1' } : {};
  const run = await runShimmed(t, program, words, { target, options, env });
  if (run.status !== 0 || run.log.includes('"scan-failed"'))
    throw new Error(`The scan failed (${run.signal ?? run.status}): ${run.stderr}${run.log}`);
  const { blocks, leaks } = run.captures.find(({ kind }) => kind === 'unreachable');
  const sizes = leaks.map(({ maxSize }) => maxSize);
  return { printed: run.stdout, log: run.log, blocks, places: placesOf(sizes, run.stdout) };
}

async function scanOutside(t, args, env) {
  const words = [await pluginFor(host), ...args, 'wait'];
  const { pid, lines } = await startTarget(t, await compile('ended_threads.c'), words, env);
  const { status, stdout, stderr } = spawnSync(await scannerPath(), [String(pid), '100'], { encoding: 'utf8' });
  if (status !== 0) throw new Error(`The scan failed: ${stderr}`);
  const { blocks, leaks, skippedPages } = JSON.parse(stdout);
  const sizes = leaks.map(({ size }) => size);
  return { skippedPages, blocks, places: placesOf(sizes, lines.join('\n')) };
}

const checkLost = (t, { blocks, places }, expected, label) =>
  t.same({ blocks, places }, { blocks: expected.length, places: expected }, label);

t.test('a local, a result and an argument of joined threads', async (t) => {
  // qemu cannot scan a program that has had threads, unless it says that they are gone, as ended_threads.c does.
  for (const target of targets.filter(({ emulated }) => !emulated)) {
    t.test(target.name, target.requires, async (t) => {
      const { captures } = await runner(t, target, 'dead_thread_stack.c')(AT_EXIT);
      t.has(captures, [{ kind: 'unreachable', bytes: 1800, blocks: 3 }]);
    });
  }
});

t.test("a cached stack keeps only glibc's own blocks", async (t) => {
  onEachTarget(t, async (t, target) => {
    for (const args of CACHED) {
      checkLost(t, await scanInside(t, args, { target, options: AT_EXIT }), PLACES, `${args} at exit`);
      checkLost(t, await scanInside(t, args, { target }), PLACES, `${args} by a call`);
    }
  });
});

t.test('a thread that can still be joined keeps its result', async (t) => {
  onEachTarget(t, async (t, target) => {
    for (const stack of ['guarded', 'unguarded', 'supplied']) {
      const { places } = await scanInside(t, ['unjoined', stack], { target, options: AT_EXIT });
      if (stack === 'guarded') t.ok(places.includes('local'), 'its frames are dead');
      const wrong = places.filter((place) => ['result', 'argument'].includes(place) || !PLACES.includes(place));
      t.same(wrong, [], `${stack}: the result, the argument and glibc's blocks are reachable`);
    }
  });
});

t.test('a stack that the program supplied stays a root', async (t) => {
  onEachTarget(t, async (t, target) => {
    const { places } = await scanInside(t, ['joined', 'supplied'], { target, options: AT_EXIT });
    const inStack = ['argument', 'local', 'result', 'static_tls'];
    t.same(
      places.filter((place) => inStack.includes(place) || !PLACES.includes(place)),
      [],
    );
  });
});

t.test('from outside', attaching(), async (t) => {
  const shimmed = { LD_PRELOAD: await shimFor(), LIBC_DEBUG_MALLOC_OPTIONS: 'guard' };
  for (const args of CACHED) {
    checkLost(t, await scanOutside(t, args), PLACES, `${args} on glibc's heap`);
    checkLost(t, await scanOutside(t, args, shimmed), PLACES, `${args} under the shim`);
  }
  const { places } = await scanOutside(t, ['unjoined', 'guarded']);
  t.ok(places.includes('local') && !places.includes('result'), 'a thread that can still be joined');
});

t.test('guard pages inside the mapping of a stack', attaching(), async (t) => {
  const args = ['joined', 'marked'];
  const inside = await scanInside(t, args, { options: AT_EXIT });
  if (inside.printed.includes('no guard marks')) return t.pass('MADV_GUARD_INSTALL', { skip: 'needs Linux 6.15' });
  const outside = await scanOutside(t, args);
  for (const scan of [inside, outside]) checkLost(t, scan, PLACES);
  t.notMatch(inside.log, /pages skipped/);
  t.equal(outside.skippedPages, 0);
});
