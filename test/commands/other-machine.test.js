// A baseline from one machine is used on another.
import t from 'tap';
import { workspace } from '../support/mdtool.js';
import { programFile } from '../support/native.js';
import { requires } from '../support/requires.js';

t.test('known leaks stay known without clone3, and with a stripped libc', requires({ gcc: 'cc' }), async (t) => {
  const { shell, mdtool, json } = workspace(t);
  const ready = shell(`set -e
    cc -g -pthread '${programFile('leaks_through_libc.c')}' -o app
    cc '${programFile('without_clone3.c')}' -o without_clone3
    mdtool run --db here.db -- ./app
    mdtool report --db here.db --json --output known.json
    mdtool run --db docker.db -- ./without_clone3 ./app
    mdtool run --db more.db -- ./without_clone3 ./app more
    # Until it is symbolized, a log has only the names that libc exports.
    export LIBC_DEBUG_MALLOC_OPTIONS='backtrace check_unreachable_on_exit'
    shim=$(mdtool shim)
    MDTOOL_LOG=stripped.txt LD_PRELOAD=$shim ./without_clone3 ./app
    MDTOOL_LOG=clone3.txt LD_PRELOAD=$shim ./app`);
  t.equal(ready.status, 0, ready.stderr);
  const check = (...words) => mdtool(['check', '--baseline', 'known.json', ...words]);
  t.has(check('--db', 'docker.db'), { status: 0 });
  t.has(check('stripped.txt'), { status: 0 });
  const { outcome, captures } = JSON.parse(check('--db', 'more.db', '--json').stdout);
  t.equal(outcome, 'fail');
  t.same(
    captures.flatMap(({ leaks }) => leaks.map(({ bytes }) => bytes)),
    [5],
  );
  t.same(json(['diff', 'clone3.txt', 'stripped.txt']).changes, []);

  const { stdout } = mdtool(['report', '--db', 'docker.db']);
  for (const name of ['early', 'work', 'main']) t.match(stdout, `> #0 ${name} `);
  t.notMatch(stdout, /_start|clone(?!3)|outer frame/);
  const { leaks } = json(['report', '--db', 'docker.db']).captures.at(-1);
  t.ok(
    leaks.some(({ frames }) => frames.at(-1).function === '_start'),
    'JSON keeps every frame',
  );
});
