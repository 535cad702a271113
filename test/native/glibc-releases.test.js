// What differs between releases of glibc: imitated on the system's, and real under MDTOOL_TEST_GLIBC.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import t from 'tap';
import { attaching, scannerPath, startTarget } from '../support/live-target.js';
import { compile } from '../support/native.js';
import { canLoad, loaderCommand, otherGlibc } from '../support/other-glibc.js';
import { DEFAULT_CHECKS, runShimmed } from '../support/shimmed.js';
import { host } from '../support/targets.js';

async function scan({ pid }) {
  const { status, stdout, stderr } = spawnSync(await scannerPath(), [String(pid), '100'], { encoding: 'utf8' });
  const sizes = status === 0 ? JSON.parse(stdout).leaks.flatMap(({ size, blocks }) => Array(blocks).fill(size)) : [];
  return { status, stderr, sizes };
}

if (otherGlibc) {
  t.test('a test program runs on the glibc that was named, and on no part of another', host.requires, async (t) => {
    const { pid } = await startTarget(t, await compile('live_target.cpp'), []);
    const parts = readFileSync(`/proc/${pid}/maps`, 'utf8').match(
      /\S*\/(ld|libc|libm|libpthread|libdl)[-.](?!so\.cache).*/g,
    );
    t.match(parts.join(), /\/libc[-.]/);
    t.same(
      parts.filter((file) => !file.startsWith(`${otherGlibc.root}/`)),
      [],
    );
  });
}

const systemMinor = Number(process.report.getReport().header.glibcVersionRuntime?.split('.')[1]);
const canImitate = otherGlibc === null && systemMinor >= 35 && systemMinor <= 41;
const imitating = canImitate ? attaching() : { skip: "imitation starts from the system's glibc, 2.35 to 2.41" };

async function scanImitation(t, ...args) {
  const program = await compile('imitates_release.c', { flags: ['-w', '-Wl,-z,now'] });
  return scan(await startTarget(t, program, args.map(String)));
}

// The usable sizes of the lost blocks.
const found = (largest) => ({ status: 0, stderr: '', sizes: [largest, 5000, 3000] });
const mappedIn = (minor) => (1 << 20) + 4096 - (minor >= 43 ? 24 : 16);

for (const [minor, difference] of [
  [28, 'one-byte counts in the cache'],
  [31, 'plain links'],
  [42, 'a larger cache that counts its room'],
  [43, 'no fast bins, and shorter mapped chunks'],
]) {
  t.test(`as 2.${minor}: ${difference}`, { ...imitating }, async (t) => {
    t.same(await scanImitation(t, minor), found(mappedIn(minor)));
    t.same(
      await scanImitation(t, minor, 0, 'paged-cache'),
      found(mappedIn(minor)),
      'a cache that has a page to itself',
    );
    t.match(await scanImitation(t, minor, 0, 'broken-cache'), { status: 2, stderr: /cache of freed blocks is broken/ });
  });
}

t.test("as before 2.34: a thread that waits for a lock is not in malloc's code", host.requires, async (t) => {
  // Places in Debian's libc.so.6 2.31. The wait is not exported, and lies just before __libc_pthread_init.
  const symbols = {
    __libc_pthread_init: 0x80b50,
    thrd_yield: 0x81080,
    __libc_malloc: 0x85de0,
    __libc_mallopt: 0x87600,
  };
  const args = Object.entries(symbols).flat().map(String);
  const { stdout } = spawnSync(await compile('allocator_code.cpp'), args, { encoding: 'utf8' });
  const [begin, end] = stdout.split(' ').map(Number);
  t.ok(begin > symbols.__libc_pthread_init && begin < symbols.__libc_malloc - 16_000, stdout);
  t.ok(end > symbols.__libc_mallopt);
});

t.test('as 2.43 and 2.44: the sum of mapped bytes grows with each mremap', { ...imitating }, async (t) => {
  for (const remaps of [1, 256, 100_001]) {
    t.same(await scanImitation(t, 43, remaps), found(mappedIn(43)), `${remaps} calls`);
    t.same(await scanImitation(t, 43, remaps, 'all-unmapped'), found(9000), 'no mapped block is left');
    t.match(await scanImitation(t, 43, remaps, 'lost-header'), { status: 2, stderr: /do not add up/ });
  }
  t.same(await scanImitation(t, 43, 3, 'lookalike'), found(mappedIn(43)), "the program's own mapping is no block");
  t.same(await scanImitation(t, 43, 3, 'many-lookalikes'), found(mappedIn(43)), 'nor are several');
  t.match(await scanImitation(t, 43, 3, 'perfect-lookalikes'), { status: 2, stderr: /no fault of the program's/ });
  t.match(await scanImitation(t, 42, 256), { status: 2, stderr: /do not add up/ }, 'earlier sums must be exact');
});

t.test("as from 2.42: a stack's guard page where a heap could begin", host.requires, async (t) => {
  const run = await runShimmed(t, await compile('on_heap_boundary.c'), ['guard'], { options: DEFAULT_CHECKS });
  if (run.stdout.includes('unsupported')) return t.pass('MADV_GUARD_INSTALL', { skip: 'needs Linux 6.15' });
  t.has(run.leaks, [{ bytes: 100 }]);
  t.notMatch(run.log, /pages skipped/);
});

// Each grows a string until malloc has remapped it many times.
const GROWING = {
  python3: ['-c', 'b = bytearray()\nfor i in range(400): b += bytes(30000)\nprint("ready", flush=True); input()'],
  perl: ['-e', '$s .= "x" x 30000 for 1..400; $| = 1; print "ready\\n"; <STDIN>'],
  bash: ['--norc', '-c', 'printf -v p %200000s; for i in {1..20}; do s+=$p; done; echo ready; read'],
};

for (const [name, args] of Object.entries(GROWING)) {
  const program = `/usr/bin/${name}`;
  const loading = canLoad(program) ? attaching({ [name]: program }) : { skip: 'it does not load on this glibc' };
  t.test(`the heap of ${name} is sound`, { ...loading }, async (t) => {
    const [loader, ...words] = [...loaderCommand, program, ...args];
    t.has(await scan(await startTarget(t, loader, words)), { status: 0, stderr: '' });
  });
}
