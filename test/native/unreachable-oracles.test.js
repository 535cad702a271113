// The detector against answers that come from elsewhere: a graph's own, valgrind's and LeakSanitizer's.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import t from 'tap';
import { expectedLeaks, expectedTotals, randomGraph } from './heap-graph.js';
import { cleanEnv, workspace } from '../support/mdtool.js';
import { compile } from '../support/native.js';
import { onSystemGlibc } from '../support/other-glibc.js';
import { requires } from '../support/requires.js';
import { runShimmed } from '../support/shimmed.js';
import { soaked } from '../support/soak.js';
import { host, onEachTarget } from '../support/targets.js';

// It has LeakSanitizer inside. Preloaded by itself, liblsan crashes perl and git.
const ASAN = '/usr/lib/x86_64-linux-gnu/libasan.so.8';
const SEEDS = soaked(24);

async function scanAtExit(t, program, args, { options = '', ...settings }) {
  const run = await runShimmed(t, program, args, { ...settings, options: `check_unreachable_on_exit ${options}` });
  const scan = run.captures.find(({ kind }) => kind === 'unreachable');
  return { stdout: run.stdout, totals: { blocks: scan.blocks, bytes: scan.bytes }, leaks: scan.leaks };
}

const byAddress = (leaks) =>
  Object.fromEntries(
    leaks.map((leak) => [leak.address, [leak.blocks, leak.bytes, leak.referencedBlocks, leak.referencedBytes]]),
  );

t.test('random graphs', async (t) => {
  const variants = ['', 'backtrace', 'guard free_track', 'backtrace fill record_allocs'];
  onEachTarget(t, async (t, target) => {
    const program = await compile('heap_graph.c', { target, flags: target.exactScanFlags });
    for (let seed = 1; seed <= (target === host ? SEEDS : 2); seed++) {
      const graph = randomGraph(seed);
      const options = variants[seed % variants.length];
      const { stdout, totals, leaks } = await scanAtExit(t, program, [], { target, options, input: graph.input });
      const addresses = stdout.trim().split('\n').map(BigInt);
      const expected = expectedLeaks(graph, addresses, { bySite: options.includes('backtrace') });
      t.same([totals, byAddress(leaks)], [expectedTotals(graph), byAddress(expected)], `seed ${seed} ${options}`);
    }
  });
});

/** Adds up the matches of a pattern with groups for bytes and blocks. */
function totalsIn(text, pattern) {
  const matches = [...text.replaceAll(',', '').matchAll(pattern)];
  const sum = (group) => matches.reduce((total, match) => total + Number(match[group]), 0);
  return { blocks: sum(2), bytes: sum(1) };
}

function stderrOf(command, args, { env, input }) {
  return spawnSync(command, args, { env: { ...cleanEnv, ...env }, input, encoding: 'utf8', maxBuffer: 1 << 28 }).stderr;
}

function valgrindTotals(program, args, settings) {
  const text = stderrOf('valgrind', ['--undef-value-errors=no', '--read-inline-info=no', program, ...args], settings);
  if (!text.includes('HEAP SUMMARY')) throw new Error(`valgrind failed: ${text}`);
  return totalsIn(text, /(?:definitely|indirectly) lost: (\d+) bytes in (\d+) blocks/g);
}

function lsanTotals(t, program, args, { env, input, lsanOptions = '' }) {
  // Some programs close standard error before they exit.
  const { folder, file } = workspace(t);
  const LSAN_OPTIONS = `symbolize=0:log_threads=1:log_path=${file('lsan')}:${lsanOptions}`;
  stderrOf(program, args, { input, env: { ...env, LD_PRELOAD: ASAN, LSAN_OPTIONS } });
  const text = readdirSync(folder)
    .map((name) => readFileSync(file(name), 'utf8'))
    .join('');
  if (!text.includes('Processing thread')) throw new Error(`LeakSanitizer did not run: ${text}`);
  return totalsIn(text, /SUMMARY: \w+: (\d+) byte\(s\) leaked in (\d+) allocation/g);
}

// valgrind needs the debug symbols of the loader, and both peers know only the releases before their own.
const withPeers = (needs) => ({
  ...requires({ 'g++': 'g++', valgrind: 'valgrind', libasan8: ASAN, ...needs }),
  ...onSystemGlibc,
});

async function compareWithPeers(t, program, args, { leaks = true, ...settings } = {}) {
  const { totals } = await scanAtExit(t, program, args, settings);
  t.equal(totals.blocks > 0, leaks, JSON.stringify(totals));
  t.same(totals, valgrindTotals(program, args, settings), 'valgrind');
  t.same(totals, lsanTotals(t, program, args, settings), 'LeakSanitizer');
}

t.test('the shapes', withPeers(), async (t) => {
  const shapes = 'single,list,tree,self-cycle,cycle,cycle-with-tail,head-of-cycle,diamond,shared-child,similar,many';
  await compareWithPeers(t, await compile('leak_shapes.c'), [shapes]);
});

t.test('a random graph', withPeers(), async (t) => {
  await compareWithPeers(t, await compile('heap_graph.c'), [], { input: randomGraph(7, { interior: false }).input });
});

t.test('perl', withPeers({ perl: 'perl' }), (t) =>
  compareWithPeers(t, 'perl', ['-e', 'my %h = map { $_ => [$_] } 1..100'], { env: { PERL_HASH_SEED: '1' } }),
);

t.test('git', withPeers({ git: 'git' }), (t) =>
  compareWithPeers(t, 'git', ['diff', '--no-index', '--stat', '/etc/passwd', '/etc/group'], { leaks: false }),
);

// A stale word on the stack can still point to the lost block, and LeakSanitizer would take it for a root.
t.test('sort', withPeers(), (t) => compareWithPeers(t, 'sort', ['/etc/group'], { lsanOptions: 'use_stacks=0' }));
