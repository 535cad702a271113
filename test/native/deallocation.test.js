import t from 'tap';
import { compile, scudo, withScudo } from '../support/native.js';
import { onSystemGlibc } from '../support/other-glibc.js';
import { requires } from '../support/requires.js';
import { runShimmed } from '../support/shimmed.js';
import { host, onEachTarget } from '../support/targets.js';

const build = (flags = [], target = host) => compile('pairings.cpp', { target, flags: ['-std=c++17', '-w', ...flags] });

/** What each report says after the block's size, and whether the log says that nothing was verified. */
async function pairingsOf(t, program, args, settings) {
  const run = await runShimmed(t, program, args, { options: 'verify_deallocation backtrace verbose', ...settings });
  if (run.status !== 0) throw new Error(`${args[0]} ended with ${run.status ?? run.signal}: ${run.stderr}`);
  const reports = [...run.log.matchAll(/\+\+\+ ALLOCATION \S+ (?:SIZE \d+ )?(.*)/g)].map((match) => match[1]);
  return [...reports, ...(run.log.includes('"own-operators"') ? ['not verified'] : [])];
}

const cases = (wordBytes) => ({
  right: [],
  array_with_delete: ['FROM new[] WAS RELEASED BY delete OF SIZE 4'],
  cookie_with_delete: [`FROM new[] WAS RELEASED BY delete OF SIZE ${wordBytes}`],
  single_with_array_delete: ['FROM new WAS RELEASED BY delete[]'],
  malloc_with_delete: ['FROM malloc WAS RELEASED BY delete OF SIZE 4'],
  new_with_free: ['FROM new WAS RELEASED BY free'],
  new_with_realloc: ['FROM new WAS RELEASED BY realloc'],
  through_base: ['FROM new WAS RELEASED BY delete OF SIZE 4'],
  without_alignment: ['FROM new ALIGNED TO 64 WAS RELEASED BY delete'],
});

async function expectCases(t, target, settings) {
  for (const [name, reports] of Object.entries(cases(target.name === 'x86' ? 4 : 8))) {
    t.same(await pairingsOf(t, await build([], target), [name], { target, ...settings }), reports, name);
  }
}

t.test('each wrong pairing is one report', async (t) => onEachTarget(t, expectCases));

t.test('above an allocator with operators of its own', { ...requires(withScudo), ...onSystemGlibc }, (t) =>
  expectCases(t, host, { preload: scudo }),
);

t.test('without the option, nothing is verified', host.requires, async (t) => {
  t.same(await pairingsOf(t, await build(), ['new_with_free'], { options: 'guard free_track' }), []);
});

t.test('operators that are not the C++ library’s get no false report', host.requires, async (t) => {
  for (const flag of ['-DREPLACES_NEW', '-DREPLACES_DELETE']) {
    t.same(await pairingsOf(t, await build([flag]), ['right']), ['not verified'], flag);
  }
  const plugIn = (...flags) => build(['-shared', '-fPIC', '-O2', ...flags]);
  const trade = async (program, library) => pairingsOf(t, await program, ['trade', await library]);
  const isStatic = ['-static-libstdc++', '-s'];
  t.same(await trade(build(), plugIn()), []);
  t.same(await trade(build(isStatic), plugIn()), ['not verified'], 'a program with the library linked in');
  t.same(await trade(build(), plugIn(...isStatic, '-Wl,--exclude-libs,ALL')), ['not verified'], 'such a plug-in');
  t.same(await trade(build(), plugIn('-DREPLACES_NEW', '-Wl,-Bsymbolic')), ['not verified'], 'a plug-in’s own new');
  t.same(await pairingsOf(t, await build(isStatic), ['right']), ['not verified']);
});
