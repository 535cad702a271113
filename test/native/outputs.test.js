import { lstatSync, readFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { compile, targets } from '../support/native.js';
import { requires } from '../support/requires.js';
import { scudo } from '../support/shimmed.js';
import { leaksOf, shimRuns } from '../support/shim-runs.js';

// The first use builds the shim for each target.
t.setTimeout(300_000);

const DUMP = 'backtrace backtrace_dump_on_exit backtrace_dump_prefix=heap';
const TRACE = 'record_allocs record_allocs_on_exit record_allocs_file=trace';

const only = ({ captures, files }) => captures[files[0]];
const pluginFor = (target) => compile('leaking_plugin.cpp', { target, flags: ['-shared', '-fPIC'] });

for (const target of targets) {
  t.test(`heap dumps on ${target.name}`, { ...target.requires, timeout: 120_000 }, async (t) => {
    const { run, report } = await shimRuns(t, target);
    const merged = run(DUMP, ['keep=24', 'keep=500', 'keep=24', 'chdir=/']);
    const full = run(`${DUMP} backtrace_full`, ['keep=24']);
    const unloaded = run(DUMP, [`plugin=${await pluginFor(target)}`]);
    const thrice = run('bt bt_dmp_pre=heap', [
      'keep=100',
      'signal=47',
      'keep=200',
      'signal=47',
      'keep=400',
      'signal=47',
    ]);
    const nowhere = run(`${DUMP} bt_dmp_pre=missing/heap`, []);
    report();

    t.strictSame(merged.files, [`heap.${merged.pid}.exit.txt`], 'in the folder where the program started');
    t.has(only(merged), { kind: 'heapdump', bytes: 548, blocks: 3, partial: false, warnings: { length: 0 } });
    t.match(
      merged.read(merged.files[0]),
      /\nz 0 {2}sz {6}500 {2}num {4}1 {2}bt( \w+)+\nz 0 {2}sz {7}24 {2}num {4}2 {2}bt( \w+)+\nMAPS\n/,
    );
    t.match(merged.read(merged.files[0]), /\nEND\n(.*\n)*Build id of .*\/steps: [0-9a-f]{40}\n/);
    t.match(merged.log, `Dumping to file: ${path.join(merged.folder, merged.files[0])}\n`);
    t.strictSame(leaksOf(only(full)), [[24, 1, 'keep']], 'bt_info');
    const { frames } = only(unloaded).leaks.find(({ bytes }) => bytes === 321);
    t.match(
      frames.find((frame) => frame.function === 'plugin_leak'),
      { library: /leaking_plugin\.so$/ },
      'after dlclose',
    );

    const name = `heap.${thrice.pid}.txt`;
    const hundreds = [`${name}.old1`, `${name}.old2`, name].map((each) =>
      Math.floor(thrice.captures[each].bytes / 100),
    );
    t.strictSame(hundreds, [1, 3, 7], 'no dump replaces another');
    t.match(nowhere.log, /Unable to create file: .*missing\/heap.*\n.*No such file/);
  });

  t.test(`traces on ${target.name}`, { ...target.requires, timeout: 120_000 }, async (t) => {
    const { run, report, json } = await shimRuns(t, target);
    const calls = run(TRACE, ['every-call']);
    const capped = run(`${TRACE} record_allocs=2`, ['keep=1', 'keep=2', 'keep=4', 'keep=8']);
    const twice = run('bt record_allocs', ['keep=100', 'signal=46', 'keep=200', 'signal=46']);
    const forked = run(TRACE, ['keep=100', 'fork', 'keep=20']);
    const stacked = run(`${TRACE} backtrace`, ['keep=100', 'nest=2']);
    report();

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
    t.equal(only(capped).bytes, 3, 'a full buffer drops the rest');
    t.equal(capped.log.match(/Maximum number of records added/g).length, 1, 'and says so once');

    const names = ['record_allocs.txt', 'record_allocs.txt.old1'];
    t.strictSame(twice.files, names.flatMap((name) => [name, `${name}.stacks`]).sort(), 'in the temporary folder');
    t.strictSame(
      names.map((name) => Math.floor(twice.captures[name].bytes / 100)),
      [2, 1],
      'a dump clears the buffer',
    );
    t.equal(only(forked).bytes, 120, 'a child keeps the records that it inherited');
    t.strictSame(
      leaksOf(only(stacked)),
      [
        [100, 1, 'keep'],
        [1, 1, 'keep'],
      ],
      'stacks',
    );

    const threads = run(TRACE, ['churn=3']);
    const replayed = json(['replay', path.join(threads.folder, threads.files[0])]);
    t.has(replayed, { threads: 4, unknownFrees: 0 });
    t.ok(replayed.events > 120_000 && replayed.liveBytes < 200_000, 'threads lose no record');

    t.match(run(TRACE, []).log, 'No alloc entries to write.');
    t.match(
      run(`${TRACE} record_allocs_file=missing/trace`, ['keep=1']).log,
      /Cannot create record alloc file .*: No such/,
    );
  });

  t.test(`leaks and statistics on ${target.name}`, { ...target.requires, timeout: 120_000 }, async (t) => {
    const { run, report } = await shimRuns(t, target);
    const buffers = run('backtrace leak_track', [], { program: await compile('runtime_buffers.cpp', { target }) });
    const plugin = run('leak_track', [`plugin=${await pluginFor(target)}`]);
    report();
    t.strictSame(leaksOf(buffers.captures.log), [[77, 1, 'Leak()']], "the runtime's buffers are no leaks");
    t.notMatch(buffers.log, 'Unable to tell');
    t.equal(buffers.stdout, 'caught\nstill buffered at exit\n', 'and the output is written once');
    t.has(plugin.captures.log, { bytes: 321, blocks: 1 }, "nor are those of a plug-in's libstdc++");

    const stats = / I malloc_debug: Logging allocator stats...\n.* I malloc_debug: <malloc version=[^]*<\/malloc>\n$/;
    t.match(run('log_allocator_stats_on_signal', ['signal=49']).log, stats);
    t.match(run('log_allocator_stats_on_exit', []).log, stats);
  });

  t.test(`get_malloc_leak_info on ${target.name}`, { ...target.requires, timeout: 120_000 }, async (t) => {
    const { run } = await shimRuns(t, target);
    const program = await compile('leak_info.c', { target });
    const tracked = run('backtrace=12', [], { program });
    const entries = [
      [900, 1],
      [40, 3],
    ].map(([size, count]) => ({ size, count, calledFromMain: 1, lastPc: 0 }));
    t.strictSame(JSON.parse(tracked.stdout), { words: 14, total: 1020, frames: 12, entries });
    t.match(tracked.log, 'get_malloc_leak_info: At least one invalid parameter.');
    for (const options of ['guard', '']) {
      const { stdout, stderr, log } = run(options, [], { program });
      t.strictSame(JSON.parse(stdout), { words: 0, total: 0, frames: 0, entries: [] });
      t.match(
        options ? log : stderr,
        "get_malloc_leak_info: Allocations not being tracked, to enable set the option 'backtrace'.",
      );
    }
  });
}

t.test('a path that is no plain file is written through', targets[0].requires, async (t) => {
  const { run } = await shimRuns(t, targets[0]);
  const folder = t.testdir({ kept: 'earlier\n', link: t.fixture('symlink', 'kept') });
  const link = path.join(folder, 'link');
  run(`record_allocs record_allocs_file=${link}`, ['keep=100', 'signal=46']);
  t.ok(lstatSync(link).isSymbolicLink());
  t.match(readFileSync(link, 'utf8'), /^earlier\n\d+: malloc 0x\w+ 100 /);
});

t.test("Scudo's statistics are its own", requires({ 'g++': 'g++', 'libclang-rt-14-dev': scudo }), async (t) => {
  const { run } = await shimRuns(t, targets[0]);
  t.match(run('log_allocator_stats_on_exit', ['keep=100'], { preloadNext: scudo }).log, '<malloc version="scudo-1">');
});
