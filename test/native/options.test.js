import t from 'tap';
import { parsedByShim } from '../support/native.js';
import { leakOutline, runner } from '../support/shimmed.js';
import { host, targets } from '../support/targets.js';

const ALL = -1;

const accepted = {
  '': { verify_pointers: 0, backtrace_frames: 0, backtrace_max_size: ALL },
  guard: { front_guard_bytes: 32, rear_guard_bytes: 32, verify_pointers: 1 },
  'guard=17': { front_guard_bytes: 32, rear_guard_bytes: 17 },
  ' \tguard = 64  rear_guard=16384 ': { front_guard_bytes: 64, rear_guard_bytes: 16384 },
  'front_guard=1 expand_alloc=': { front_guard_bytes: 16, rear_guard_bytes: 0, expand_bytes: 16 },
  fill: { fill_on_alloc_bytes: ALL, fill_on_free_bytes: ALL, verify_pointers: 0 },
  'fill_on_alloc=9': { fill_on_alloc_bytes: 9, fill_on_free_bytes: 0 },
  free_track: { free_track_blocks: 100, free_track_frames: 16, fill_on_free_bytes: ALL, verify_pointers: 1 },
  'fill_on_free=8 free_track=5': { free_track_blocks: 5, fill_on_free_bytes: 8 },
  'free_track_backtrace_num_frames=0 free_track': { free_track_frames: 0 },
  bt: { backtrace_frames: 16, backtrace_from_start: 1, backtrace_enable_on_signal: 0, verify_pointers: 1 },
  'bt_en_on_sig=256': { backtrace_frames: 256, backtrace_from_start: 0, backtrace_enable_on_signal: 1 },
  'bt bt_full bt_dmp_on_ex bt_dmp_pre=a=b': {
    backtrace_full: 1,
    backtrace_dump_on_exit: 1,
    backtrace_dump_prefix: 'a=b',
  },
  'bt_min_sz=3 bt_max_sz=9': { backtrace_min_size: 3, backtrace_max_size: 9 },
  'bt_min_sz=3 bt_sz=5 bt_max_sz=9': { backtrace_min_size: 5, backtrace_max_size: 5 },
  'backtrace_dump_on_exit record_allocs_on_exit': { backtrace_dump_on_exit: 0, record_allocs_on_exit: 0 },
  'record_allocs_on_exit record_allocs': { record_allocs_entries: 8e6, record_allocs_on_exit: 1, verify_pointers: 0 },
  'verify_pointers abort_on_error': { verify_pointers: 1, abort_on_error: 1 },
};

const refused = {
  'guard guards': 'unknown option guards',
  guar: 'unknown option guar',
  '=1': 'unknown option ',
  'guard=x': "bad value for option 'guard'",
  'guard= fill': "bad value for option 'guard'",
  bt_sz: "bad value for option 'bt_sz'",
  'fill=99999999999999999999': "bad value for option 'fill': Numerical result out of range",
  'guard=32k': "bad value for option 'guard', non space found after option: k",
  'guard=-1': "bad value for option 'guard', value cannot be negative: -1",
  'backtrace=0': "bad value for option 'backtrace', value must be >= 1: 0",
  'backtrace=257': "bad value for option 'backtrace', value must be <= 256: 257",
  'record_allocs=50000001': "bad value for option 'record_allocs', value must be <= 50000000: 50000001",
  'leak_track=1': "value set for option 'leak_track' which does not take a value",
  [`bt_dmp_pre=${'x'.repeat(4096)}`]: "bad value for option 'bt_dmp_pre': File name too long",
};

t.test('option strings', host.requires, async (t) => {
  const lines = await parsedByShim(Object.keys(accepted));
  Object.entries(accepted).forEach(([text, expected], index) => t.has(JSON.parse(lines[index]), expected, `"${text}"`));
  t.strictSame(await parsedByShim(Object.keys(refused)), Object.values(refused));
});

for (const target of targets) {
  t.test(`options on ${target.name}`, target.requires, async (t) => {
    const run = runner(t, target);
    const keep = ['keep=10', 'keep=20', 'keep=30'];
    const legacy = (level, args, env) => run('', args, { env: { LIBC_DEBUG_MALLOC: level, ...env } });
    const filtered = (name) => run('leak_track', keep, { env: { LIBC_DEBUG_MALLOC_PROGRAM: name } });

    const plain = await run('leak_track', keep);
    const depths = [];
    for (const text of ['bt', 'backtrace=3', 'backtrace=40 backtrace_full']) {
      depths.push((await run(`${text} leak_track`, ['nest=50'])).leaks[0].frames.length);
    }
    const between = await run('bt backtrace_min_size=20 backtrace_max_size=29 leak_track', keep);
    const exact = await run('bt backtrace_size=10 backtrace_min_size=20 leak_track', keep);
    const toggle = ['keep=10', 'signal=45', 'keep=20', 'signal=45', 'keep=30'];
    const offAtFirst = await run('backtrace_enable_on_signal leak_track', toggle);
    const onAtFirst = await run('backtrace backtrace_enable_on_signal leak_track', toggle);
    const verbose = await run('verbose bt', []);
    const mistyped = await run('leak_track gaurd', keep);
    const [level1, level5, level10] = [
      await legacy('1', ['keep=10', 'signal=47']),
      await legacy('5', ['peek']),
      await legacy('10', ['keep=10']),
    ];
    const [named, other] = [await filtered('steps'), await filtered('step')];

    const functionsOf = (result) => leakOutline(result).map(([, , name]) => name);
    t.has(plain.captures[0], { program: 'steps', bytes: 60, blocks: 3, partial: false }, 'leak_track');
    t.match(plain.log, /size 30 at 0x\w+ \(leak 1 of 3\)\n.*size 20.*\n.*size 10.*\n$/, 'largest first');
    t.strictSame(depths, [16, 3, 40], 'frame counts');
    t.strictSame(functionsOf(between), [undefined, 'keep', undefined], 'a range of sizes');
    t.strictSame(functionsOf(exact), [undefined, undefined, 'keep'], 'one size');
    t.strictSame(functionsOf(offAtFirst), [undefined, 'keep', undefined], 'signal 45 turns backtraces on and off');
    t.strictSame(
      leakOutline(onAtFirst),
      [
        [40, 2, 'keep'],
        [20, 1, undefined],
      ],
      'and off and on',
    );
    t.has(verbose.captures[0], { program: 'steps', bytes: 0 }, 'verbose');
    t.strictSame(verbose.captures[0].errors, [], 'verbose reports no error');

    t.match(mistyped.log, / E malloc_debug: steps: unknown option gaurd\n/);
    t.notMatch(mistyped.log, 'leaked', 'an error turns everything off');

    t.match(level1.log, / I libc *: steps: using libc.debug.malloc 1 \(leak\)\n/);
    t.match(
      (await level1.captureIn(`backtrace_heap.${level1.pid}.txt`)).leaks[0],
      { bytes: 10, frames: [{ library: /steps$/ }] },
      'level 1',
    );
    t.equal(level5.stdout, 'eb\n', 'level 5');
    t.strictSame(leakOutline(level10), [[10, 1, 'keep']], 'level 10');
    t.match((await legacy('20', keep)).log, "needs Android's emulator; use 1, 5 or 10: 20");
    t.match((await legacy('2', keep)).log, 'value must be 1, 5 or 10: 2');
    t.equal((await legacy('0', keep)).log, '', 'level 0');
    t.equal(named.captures[0].bytes, 60, 'the filter lets its program in');
    t.equal(other.log, '', 'and no other');
  });
}
