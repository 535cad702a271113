import { lstatSync, readFileSync, symlinkSync } from 'node:fs';
import t from 'tap';
import { replay } from '../../dist/src/operations/replay.js';
import { workspace } from '../support/mdtool.js';
import { compile, scudo, withScudo } from '../support/native.js';
import { requires } from '../support/requires.js';
import { leakOutline, runner } from '../support/shimmed.js';
import { host, targets } from '../support/targets.js';

const DUMP = 'backtrace backtrace_dump_on_exit backtrace_dump_prefix=heap';
const TRACE = 'record_allocs record_allocs_on_exit record_allocs_file=trace';

const only = ({ captureIn, files }) => captureIn(files[0]);
const hundredsIn = ({ captureIn }, names) =>
  Promise.all(names.map(async (name) => Math.floor((await captureIn(name)).bytes / 100)));
const pluginFor = (target) => compile('leaking_plugin.cpp', { target, flags: ['-shared', '-fPIC'] });

for (const target of targets) {
  t.test(`heap dumps on ${target.name}`, target.requires, async (t) => {
    const run = runner(t, target);
    const merged = await run(DUMP, ['keep=24', 'keep=500', 'keep=24', 'chdir=/']);
    const full = await run(`${DUMP} backtrace_full`, ['keep=24']);
    const unloaded = await run(DUMP, [`plugin=${await pluginFor(target)}`]);
    const thrice = await run('bt bt_dmp_pre=heap', [
      'keep=100',
      'signal=47',
      'keep=200',
      'signal=47',
      'keep=400',
      'signal=47',
    ]);
    const nowhere = await run(`${DUMP} bt_dmp_pre=missing/heap`, []);

    t.strictSame(merged.files, [`heap.${merged.pid}.exit.txt`], 'in the folder where the program started');
    t.has(await only(merged), { kind: 'heapdump', bytes: 548, blocks: 3, partial: false, warnings: { length: 0 } });
    t.match(
      merged.read(merged.files[0]),
      /\nz 0 {2}sz {6}500 {2}num {4}1 {2}bt( \w+)+\nz 0 {2}sz {7}24 {2}num {4}2 {2}bt( \w+)+\nMAPS\n/,
    );
    t.match(merged.read(merged.files[0]), /\nEND\n(.*\n)*Build id of .*\/steps: [0-9a-f]{40}\n/);
    t.match(merged.log, `Dumping to file: ${merged.file(merged.files[0])}\n`);
    t.strictSame(leakOutline(await only(full)), [[24, 1, 'keep']], 'bt_info');
    const { frames } = (await only(unloaded)).leaks.find(({ bytes }) => bytes === 321);
    t.match(
      frames.find((frame) => frame.function === 'plugin_leak'),
      { library: /leaking_plugin\.so$/ },
      'after dlclose',
    );

    const name = `heap.${thrice.pid}.txt`;
    const hundreds = await hundredsIn(thrice, [`${name}.old1`, `${name}.old2`, name]);
    t.strictSame(hundreds, [1, 3, 7], 'no dump replaces another');
    t.match(nowhere.log, /Unable to create file: .*missing\/heap.*\n.*No such file/);
  });

  t.test(`traces on ${target.name}`, target.requires, async (t) => {
    const run = runner(t, target);
    const calls = await run(TRACE, ['every-call']);
    const capped = await run(`${TRACE} record_allocs=2`, ['keep=1', 'keep=2', 'keep=4', 'keep=8']);
    const twice = await run('bt record_allocs', ['keep=100', 'signal=46', 'keep=200', 'signal=46']);
    const forked = await run(TRACE, ['keep=100', 'fork', 'keep=20']);
    const stacked = await run(`${TRACE} backtrace`, ['keep=100', 'nest=2']);

    t.strictSame(calls.files, [`trace.${calls.pid}`]);
    const records = [
      'memalign (0x\\w+) 64 128',
      'calloc (0x\\w+) 3 5',
      'realloc (0x\\w+) \\2 4000',
      'free \\3',
      'free \\1',
    ];
    const lines = records.map((record) => `\\d+: ${record} \\d+ \\d+\n`).join('');
    t.match(calls.read(calls.files[0]), new RegExp(`${lines}\\d+: thread_done 0x0\n`), 'every kind of record');
    t.equal((await only(capped)).bytes, 3, 'a full buffer drops the rest');
    t.equal(capped.log.match(/Maximum number of records added/g).length, 1, 'and says so once');

    const names = ['record_allocs.txt', 'record_allocs.txt.old1'];
    t.strictSame(twice.files, names.flatMap((name) => [name, `${name}.stacks`]).sort(), 'in the temporary folder');
    t.strictSame(await hundredsIn(twice, names), [2, 1], 'a dump clears the buffer');
    t.equal((await only(forked)).bytes, 120, 'a child keeps the records that it inherited');
    t.strictSame(
      leakOutline(await only(stacked)),
      [
        [100, 1, 'keep'],
        [1, 1, 'keep'],
      ],
      'stacks',
    );

    const threads = await run(TRACE, ['churn=3']);
    const replayed = await replay(threads.file(threads.files[0]), { db: threads.file('test.db') });
    t.has(replayed, { threads: 4, unknownFrees: 0 });
    t.ok(replayed.events > 120_000 && replayed.liveBytes < 200_000, 'threads lose no record');

    t.match((await run(TRACE, [])).log, 'No alloc entries to write.');
    t.match(
      (await run(`${TRACE} record_allocs_file=missing/trace`, ['keep=1'])).log,
      /Cannot create record alloc file .*: No such/,
    );
  });

  t.test(`leaks and statistics on ${target.name}`, target.requires, async (t) => {
    const run = runner(t, target);
    const buffers = await runner(t, target, 'runtime_buffers.cpp')('backtrace leak_track');
    const plugin = await run('leak_track', [`plugin=${await pluginFor(target)}`]);
    t.strictSame(leakOutline(buffers), [[77, 1, 'Leak()']], "the runtime's buffers are no leaks");
    t.notMatch(buffers.log, 'Unable to tell');
    t.equal(buffers.stdout, 'caught\nstill buffered at exit\n', 'and the output is written once');
    t.has(plugin.captures[0], { bytes: 321, blocks: 1 }, "nor are those of a plug-in's libstdc++");

    const stats = / I malloc_debug: Logging allocator stats...\n.* I malloc_debug: <malloc version=[^]*<\/malloc>\n$/;
    t.match((await run('log_allocator_stats_on_signal', ['signal=49'])).log, stats);
    t.match((await run('log_allocator_stats_on_exit', [])).log, stats);
  });

  t.test(`get_malloc_leak_info on ${target.name}`, target.requires, async (t) => {
    const run = runner(t, target, 'leak_info.c');
    const tracked = await run('backtrace=12');
    const entries = [
      [900, 1],
      [40, 3],
    ].map(([size, count]) => ({ size, count, calledFromMain: 1, lastPc: 0 }));
    t.strictSame(JSON.parse(tracked.stdout), { words: 14, total: 1020, frames: 12, entries });
    t.match(tracked.log, 'get_malloc_leak_info: At least one invalid parameter.');
    for (const options of ['guard', '']) {
      const { stdout, stderr, log } = await run(options);
      t.strictSame(JSON.parse(stdout), { words: 0, total: 0, frames: 0, entries: [] });
      t.match(
        options ? log : stderr,
        "get_malloc_leak_info: Allocations not being tracked, to enable set the option 'backtrace'.",
      );
    }
  });
}

t.test('a path that is no plain file is written through', host.requires, async (t) => {
  const run = runner(t);
  const link = workspace(t, { kept: 'earlier\n' }).file('link');
  symlinkSync('kept', link);
  await run(`record_allocs record_allocs_file=${link}`, ['keep=100', 'signal=46']);
  t.ok(lstatSync(link).isSymbolicLink());
  t.match(readFileSync(link, 'utf8'), /^earlier\n\d+: malloc 0x\w+ 100 /);
});

t.test("Scudo's statistics are its own", requires(withScudo), async (t) => {
  const run = runner(t);
  t.match(
    (await run('log_allocator_stats_on_exit', ['keep=100'], { preload: scudo })).log,
    '<malloc version="scudo-1">',
  );
});
