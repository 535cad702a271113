import t from 'tap';
import { flagsToLinkWith, products } from '../../dist/src/host/products.js';
import { compile, linkFlagsFor, productFor, scudo, shimFor, withScudo } from '../support/native.js';
import { requires } from '../support/requires.js';
import { runShimmed } from '../support/shimmed.js';
import { host, onEachTarget } from '../support/targets.js';

const native = host.requires;

async function run(t, source, args, { target = host, preload = '', linksShim, env } = {}) {
  const library = await productFor(products.memunreachable, target);
  const flags = linksShim ? await linkFlagsFor(target) : flagsToLinkWith([library]);
  const program = await compile(source, { target, flags: ['-w', ...flags] });
  return runShimmed(t, program, args, { target, env: { LD_PRELOAD: preload, ...env } });
}

async function churn(t, args, settings) {
  const { status, stdout, log } = await run(t, 'heap_churn.cpp', args, settings);
  if (!t.equal(status, 0, `${args.join(' ')} ${status === 0 ? '' : log}`)) return;
  const { listed, walked, found, strangers } = JSON.parse(stdout);
  t.same({ walked, strangers }, { walked: listed, strangers: 0 });
  t.ok(listed[0] > 1000 && found > listed[0] * 0.97, `${found} of ${listed[0]} by address`);
}

t.test("the live set equals the program's own list", { ...native }, async (t) => {
  for (const seed of ['1', '2', '3']) await churn(t, [seed]);
  for (const mode of ['own-sbrk', 'blocked-brk', 'fork']) await churn(t, ['4', mode]);
  for (const setting of ['arena_max=1', 'tcache_count=0', 'tcache_count=500', 'mxfast=0', 'perturb=165']) {
    await churn(t, ['5'], { env: { GLIBC_TUNABLES: `glibc.malloc.${setting}` } });
  }
});

t.test('two threads scan while six allocate, and see no leak', { ...native }, async (t) => {
  for (const env of [{}, { MALLOC_ARENA_MAX: '1' }]) {
    const { stdout, log } = await run(t, 'heap_churn.cpp', ['6', 'busy'], { env });
    t.equal(stdout, '40', 'clean scans', { problems: log.match(/.*(failed|unreachable at).*/g) });
  }
});

const SHAPES = 'single,list,tree,self-cycle,cycle,cycle-with-tail,head-of-cycle,diamond,shared-child';
// Each head's requested size and the blocks that it references.
const HEADS = ['100:0', '48:9', '64:14', '56:0', '80:2', '96:3', '112:2', '128:3', '144:1', '160:1'];

async function checkShapes(t, settings, usableSize = (size) => size) {
  const result = await run(t, 'leak_shapes_api.cpp', [SHAPES, 'fields', '100'], settings);
  const { blocks, leaks } = JSON.parse(result.stdout);
  const heads = leaks.map(({ size, referenced }) => `${size}:${referenced[0]}`).sort();
  t.same([blocks, heads], [44, HEADS.map((head) => head.replace(/\d+/, (size) => usableSize(Number(size)))).sort()]);
  return result;
}

const glibcSize = (word) => (size) => Math.ceil((size + word) / 16) * 16 - word;

t.test('the leak shapes over glibc', async (t) => {
  onEachTarget(t, async (t, target) => {
    const { log } = await checkShapes(t, { target }, glibcSize(target.name === 'x86' ? 4 : 8));
    t.match(log, '"usableSizesOf":"glibc"');
  });
});

t.test('a shim that is only linked passes through', { ...native }, (t) =>
  checkShapes(t, { linksShim: true }, glibcSize(8)),
);

t.test('the leak shapes over Scudo', requires(withScudo), async (t) => {
  t.match((await checkShapes(t, { preload: scudo })).log, '"usableSizesOf":"Scudo"');
  t.notMatch((await checkShapes(t, { preload: `${await shimFor()} ${scudo}` })).log, 'usable', 'below the shim');
  for (const preload of [scudo, `${await shimFor()} ${scudo}`]) {
    await checkShapes(t, { preload, env: { SCUDO_OPTIONS: 'GWP_ASAN_SampleRate=1' } });
  }
});

const scanOf = async (t, state, settings) => (await run(t, 'heap_states.cpp', [state], settings)).stdout;

t.test('what hides a leak and what does not', { ...native }, async (t) => {
  t.match(await scanOf(t, 'stale-links'), /^ {2}6000 bytes in 2 unreachable/);
  t.match(await scanOf(t, 'freed-holders'), /^ {2}800 bytes in 4 unreachable/);
  for (const state of ['last-word', 'sbrk-root']) t.match(await scanOf(t, state), /^ {2}0 bytes in 0 /, state);
});

t.test("Scudo's freed blocks are no roots", requires(withScudo), async (t) => {
  for (const preload of [scudo, `${await shimFor()} ${scudo}`]) {
    t.match(await scanOf(t, 'freed-holders', { preload }), /^ {2}800 bytes in 4 unreachable/);
  }
});

t.test('a corrupt heap is refused', { ...native }, async (t) => {
  const problems = {
    overflow: 'disagrees with the one before',
    'freed-link': 'list of free chunks is broken',
    'cached-link': 'cache of freed blocks is broken',
    'mapped-header': 'mapped chunks do not add up',
  };
  for (const [state, problem] of Object.entries(problems)) {
    const { log } = await run(t, 'heap_states.cpp', [state]);
    t.match(log, new RegExp(`"scan-failed".*Corrupt heap.*${problem}.* at 0x[\\da-f]+\\. Run`), state);
  }
});

t.test('another allocator is refused', { ...native }, async (t) => {
  const preload = await compile('bump_allocator.c', { flags: ['-shared', '-fPIC', '-fno-builtin'] });
  for (const linksShim of [false, true]) {
    t.match(await scanOf(t, 'freed-holders', { preload, linksShim }), /^Failed to get.*\n.*malloc is not glibc's/);
  }
});
