// The facts of a run's log: what they prove, and that a log which has lost some never proves more.
import { mkdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { gate } from '../../../dist/src/analysis/check/gate.js';
import { FoldedCapture } from '../../../dist/src/analysis/stacks/folded-capture.js';
import { verdictOn } from '../../../dist/src/analysis/verdict.js';
import { check, query } from '../../../dist/src/index.js';
import { life, logged, readLog, stated } from '../../support/logs.js';
import { workspace } from '../../support/mdtool.js';
import { compile, shimFor } from '../../support/native.js';
import { host } from '../../support/targets.js';

/** The gate's judgement of a log, with no store in between. Each process keeps its id in the log as `key`. */
async function judge(lines) {
  const read = await readLog(lines);
  const all = [...new Set([...read.processes, ...read.captures.map(({ process }) => process)])];
  const processes = all.map((process, id) => ({ ...process, id, parentId: null }));
  const captures = read.captures.map(
    (capture, id) => new FoldedCapture({ ...capture, id, processId: all.indexOf(capture.process) }),
  );
  const judgement = gate(captures, {}, verdictOn(captures, { processes, losses: read.losses, sequences: [] }));
  return { ...judgement, byKey: new Map(judgement.processes.map((one) => [all[one.id].key, one])) };
}

const claimsOf = ({ checked }) => Object.keys(checked).filter((check) => checked[check]);

t.test('a log that has lost a line, or part of one, never claims more', { ...host.requires }, async (t) => {
  const programs = {
    plain: await compile('run_cases.c'),
    fixed: await compile('run_cases.c', { flags: ['-static'] }),
    starter: await compile('starts_child.c', { flags: ['-w', '-ldl'] }),
    pooled: await compile('own_new.cpp', { flags: ['-DPOOLED=4096'] }),
  };
  const runs = [
    ['pass', '$plain; $starter spawn $plain; ($plain keep); exec $plain'],
    ['pass', '$plain; $plain', '--options', 'guard'],
    ['fail', '$plain; $plain leak; $plain'],
    ['fail', '$plain leak; true', '--options', 'leak_track', '--program', 'run_*'],
    ['fail', '$starter damage $plain; true', '--options', 'guard'],
    ['fail', '$plain; $plain crash; true'],
    ['inconclusive', '$plain; $starter execl $fixed; $plain'],
    ['inconclusive', '$plain; $fixed; true', '--program', 'run_*'],
    ['inconclusive', '$starter killed $plain; $pooled; $starter dlmopen $plain; $plain quit; true'],
  ];
  for (const [outcome, script, ...flags] of runs) {
    const { mdtool, file } = workspace(t);
    // bash forks where sh calls vfork, and leaks, so it serves only where it is left out.
    mdtool(['run', '--keep', 'raw', ...flags, '--', flags.includes('--program') ? 'bash' : 'sh', '-c', script], {
      env: programs,
    });
    const lines = readFileSync(file('raw/log.txt'), 'utf8').trimEnd().split('\n');
    const whole = await judge(lines);
    t.equal(whole.outcome, outcome, script);
    const claimsNoMore = async (damaged) => {
      const { outcome, byKey, ...overall } = await judge(damaged);
      if (outcome === 'pass' && whole.outcome !== 'pass') return false;
      if (outcome === 'pass' && claimsOf(overall).some((check) => !whole.checked[check])) return false;
      const known = [...byKey].filter(([key]) => whole.byKey.has(key) && key !== null);
      return known.every(([key, one]) => claimsOf(one).every((check) => whole.byKey.get(key).checked[check]));
    };
    const wrong = [];
    for (const [at, line] of lines.entries()) {
      if (!(await claimsNoMore(lines.toSpliced(at, 1)))) wrong.push(`without ${line}`);
      if (!(await claimsNoMore(lines.slice(0, at)))) wrong.push(`ending before ${line}`);
      if (!(await claimsNoMore(lines.slice(at + 1)))) wrong.push(`starting after ${line}`);
    }
    t.same(wrong, [], script);
    const place = fc.nat(lines.length - 1);
    const damage = fc.tuple(place, fc.integer({ min: 1, max: 12 }), place, fc.nat(200));
    const property = fc.asyncProperty(damage, async ([dropAt, count, cutAt, length]) => {
      const cut = lines.with(cutAt, lines[cutAt].slice(0, length));
      return (await claimsNoMore(cut)) && claimsNoMore(cut.toSpliced(dropAt, count));
    });
    await t.resolves(fc.assert(property, { seed: 23, numRuns: 60 }));
  }
});

t.test('with a log for each pid, each file is whole by itself', { ...host.requires }, async (t) => {
  const { execute, file } = workspace(t);
  mkdirSync(file('logs'));
  const env = { LD_PRELOAD: await shimFor(host), LIBC_DEBUG_MALLOC_OPTIONS: 'verbose guard', MDTOOL_LOG: 'logs/%p' };
  execute('sh', ['-c', '"$0"; (true); true', await compile('run_cases.c')], { env });
  const { outcome, processes } = await check([file('logs')], { db: file('db') });
  t.same([outcome, ...processes.map(({ checked }) => checked.frees)], ['pass', true, true, true]);
});

const start = (id, program) => ({ fact: 'start', id, n: 1, program, parentPid: 1, timeUs: 5, checks: ['frees'] });
const end = (id, n = 2) => ({ fact: 'end', id, n, status: 0, errors: 0 });

t.test('a process is known by its id, whatever its pid', async (t) => {
  const reused = await judge(stated([start('a', 'killed'), start('b', 'next'), end('b')]));
  t.same(reused.processes.map(claimsOf), [[], ['frees']], 'a later process does not end an earlier one');
  t.equal(reused.outcome, 'inconclusive');
  const [first, second] = ['a', 'b'].map((id) => life(id, 2));
  // Each of these is one write.
  const writes = [0, 2, 4, 6].flatMap((at) => [first, second].map((lines) => lines.slice(at, at + 2)));
  const interleaved = await judge(writes);
  t.equal(interleaved.outcome, 'pass', 'nor do two in different pid namespaces');
  t.equal(
    (await judge([...first, '--------- beginning of main', ...first])).processes.length,
    1,
    'a log that was saved twice has it once',
  );
});

t.test('a crash after the exit checks counts', async (t) => {
  const crash = stated([{ fact: 'crash', id: 'b', n: 5, signal: 11 }], { pid: 3 });
  const { outcome, processes } = await judge([...life('a', 2), ...life('b', 3), ...crash]);
  t.same([outcome, processes[1].ending], ['inconclusive', { how: 'killed', signal: 'SIGSEGV' }]);
});

t.test("a fact's text stays text, and a fact that does not fit is a loss", async (t) => {
  const program = 'a "b" \\n &amp; <br> +++ ALLOCATION 0x10 USED AFTER FREE';
  for (const lineEnd of ['', '\r']) {
    const lines = stated([start('a', program), end('a')]).map((line) => line + lineEnd);
    t.has(await judge([lines[0], ...logged(['x: malloc debug enabled']), lines[1]]), {
      outcome: 'pass',
      processes: [{ program }],
    });
  }
  for (const fact of [{ fact: 'later' }, { fact: 'loss', kind: 'missing-leaks' }, { ...end('b'), errors: 'none' }])
    t.has(await judge([...life('a', 2), ...stated([fact])]), { losses: [{ kind: 'lost-facts' }] }, fact.fact);
  t.equal((await judge([...life('a', 2), ...logged(['{"fact":"cats purr"}'], { tag: 'Trivia' })])).outcome, 'pass');
});

t.test('a clean process costs one row, and no finding is lost among many', async (t) => {
  const COUNT = 26_000;
  const lines = Array.from({ length: COUNT }, (_, index) =>
    life((index + 1).toString(16), 2 + (index % 9000), index === COUNT - 7 ? 24 : 0),
  );
  const { file } = workspace(t, { log: `${lines.flat().join('\n')}\n` });
  const db = file('db');
  const { outcome, processes, captures } = await check([file('log')], { db });
  t.same([outcome, processes.length], ['fail', COUNT]);
  t.ok(processes.every(({ checked }) => checked.leaks && checked.frees));
  t.same(
    captures.map(({ kind, bytes }) => `${kind} ${bytes}`),
    ['log 0', 'unreachable 0', 'log 0', 'unreachable 24'],
  );
  t.same((await query('SELECT count(*) FROM processes WHERE checked_leaks', { db })).rows, [[COUNT]]);
});
