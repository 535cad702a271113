import t from 'tap';
import { explainOptions } from '../../dist/src/operations/explain-options.js';
import { workspace } from '../support/mdtool.js';
import { schemaErrors } from '../support/schemas.js';

t.test('the command', async (t) => {
  const { mdtool, json } = workspace(t);
  const explained = json(['options', 'guard=17 bt', 'verbose', '--api', '28']);
  t.same(schemaErrors('options', explained), []);
  t.has(explained, {
    deviceOptions: 'guard=17 backtrace',
    options: [{ effective: '32 bytes before, 17 bytes after' }, { name: 'backtrace', value: 16 }, { available: false }],
  });
  t.match(explained.nextSteps.join('\n'), /kill -47[^]*debuggerd -b/);
  t.same(schemaErrors('options', json(['options'])), []);
  t.match(mdtool(['options', '--api', '30']).stdout, /^backtrace_size=N .*alias bt_sz.*too new for API 30/m);
  t.match(mdtool(['options', 'gaurd', 'bt=300']), {
    status: 2,
    stdout: /^$/,
    stderr: /unknown option gaurd\n.*Did you mean guard\?\n.*'bt', value must be <= 256: 300\n.*\n.*turns all of/,
  });
});

t.test('warnings', async (t) => {
  const cases = [
    ['guard rear_guard=64 bt leak_track bt_dmp_on_ex', undefined],
    ['bt_dmp_on_ex', undefined, /does nothing without backtrace or/],
    ['record_allocs_file=/x', undefined, /does nothing without record_allocs/],
    ['verify_pointers', 27, /needs API 28. On API 27 it is an unknown option/],
    ['verify_pointers', 28],
    ['bt', 33, /alias bt is too new/],
    ['log_allocator_stats_on_exit', 35, /15 QPR1/],
    ['bt check_unreachable_on_exit', undefined, /only in mdtool's shim/],
    ['guard fill', 23, /only the numbered levels/],
    ['bt=4 bt_en_on_sig', undefined, /later bt_en_on_sig overwrites the value of bt=4/],
    ['bt bt_min_sz=9 bt_max_sz=8', undefined, /No block gets a stack/],
    ['bt bt_sz=9 bt_max_sz=20', undefined, /shim it does not/],
    ['free_track_backtrace_num_frames=0 free_track', undefined, /forgets/],
    ['leak_track', undefined, /add backtrace/],
    ['guard_pages=all abort_on_error', undefined, /^guard_pages exists only in mdtool's shim/],
  ];
  for (const [text, api, expected] of cases) {
    const { warnings } = explainOptions(text, { api });
    t.match(warnings, expected ? { length: 1, 0: expected } : { length: 0 }, text);
  }
});

t.test('guard pages and verify_deallocation are for Linux alone', async (t) => {
  const { deviceOptions, recipes, warnings } = explainOptions(
    'guard guard_pages front_guard_pages verify_deallocation',
  );
  t.equal(deviceOptions, 'guard');
  t.same(
    recipes.filter((recipe) => /guard_pages|verify_deallocation/.test(JSON.stringify(recipe))).map(({ id }) => id),
    ['linux'],
  );
  t.ok(warnings.includes('The later front_guard_pages replaces guard_pages.'));
});

t.test('bad input', async (t) => {
  const cases = [
    ['guard,backtrace', {}, /Did you mean guard backtrace\? Only spaces/],
    ['Leak-Track', {}, /Did you mean leak_track\?/],
    ['guard_pages=5', {}, /value must be all: 5\n.*guard_pages=all/],
    ['zzz', {}, /lists all options/],
    ['guard 64', {}, /A value follows "="/],
    [' ', {}, /is empty/],
    ['bt_dmp_pre=\x1b[2J', {}, /control character.*\\x1b/],
    ['guard', { app: 'a b' }, /--app takes/],
    ['guard', { program: 'p'.repeat(92) }, /--program takes/],
    ['guard', { api: 0 }, /--api takes/],
  ];
  for (const [text, target, message] of cases) {
    t.throws(() => explainOptions(text, target), { name: 'UserError', message });
  }
});
