import { execFileSync } from 'node:child_process';
import { mkdirSync, renameSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { leakRows } from '../../dist/src/analysis/stacks/leak-rows.js';
import { GROUPINGS } from '../../dist/src/model/leaks.js';
import { leaks } from '../../dist/src/operations/leaks.js';
import { leaksText } from '../../dist/src/reports/text/leaks.js';
import { scan, sum } from '../support/exports.js';
import { root, workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';
import { namedDump } from '../support/samples.js';
import { schemaErrors } from '../support/schemas.js';
import { folded } from '../support/stored-capture.js';

const dump = namedDump([
  [100, 5, 'libc.so:malloc', 'libc++.so:operator new(unsigned long)', 'libgame.so:load', 'app:main'],
  [100, 2, 'libc.so:strdup', 'libgame.so:load', 'app:reload'],
  [-300, 1, 'libc.so:calloc', 'libart.so:start'],
  [8, 3],
]);

t.test('every grouping adds up to the total, whatever is filtered or cut', async (t) => {
  const { file } = workspace(t, { dump });
  const files = [file('dump'), ...['logcat.txt', 'record.txt'].map((name) => path.join(root, 'examples', name))];
  for (const by of GROUPINGS) {
    for (const options of [{}, { top: 1 }, { library: ['libgame'] }, { zygote: 'only' }]) {
      const result = await leaks(files, { db: file('db'), by, ...options });
      t.same(schemaErrors('leaks', result), []);
      t.same(
        result.captures.map(({ rows }) => [sum(rows.map((row) => row.bytes)), sum(rows.map((row) => row.blocks))]),
        result.captures.map(({ bytes, blocks }) => [bytes, blocks]),
      );
    }
  }
});

t.test('a silent log does not say "no leaks" above its scan', async (t) => {
  const details = { scanKey: 'one' };
  const capture = { source: 'log', pid: 7, program: 'app', bytes: 0, blocks: 0, errorCount: 0, details };
  const [log, itsScan] = ['log', 'unreachable'].map((kind) => ({
    ...capture,
    kind,
    warnings: [],
    losses: [],
    notes: [],
    rows: [],
  }));
  const text = (...captures) => [...leaksText({ by: 'stack', processes: [], captures, losses: [] }, false)].join('');
  t.match(text(log, { ...itsScan, bytes: 8, blocks: 1 }), /^8 B unreachable/);
  t.match(text(log), /^Nothing shows that this process was checked for leaks/);
  t.match(text({ ...log, errorCount: 1 }, itsScan), '1 memory error');
});

t.test('blame passes over wrappers, and filters look at every frame', async (t) => {
  const { file } = workspace(t, { dump });
  const rows = async (options) => {
    const { captures } = await leaks([file('dump')], { db: file('db'), ...options });
    return captures[0].rows.map((row) => `${row.name ?? row.size ?? row.kind} ${row.bytes}`).join(', ');
  };
  t.equal(await rows({ by: 'function' }), 'load 700, start 300, function 24');
  t.equal(await rows({ by: 'library', top: 1 }), 'libgame.so 700, beyond-top 324');
  t.equal(await rows({ by: 'size' }), '100 700, 300 300, 8 24');
  t.equal(await rows({ function: ['reload'] }), 'stack 200, filtered-out 824');
  t.equal(await rows({ by: 'library', zygote: 'only' }), 'libart.so 300, filtered-out 724');
  t.equal(await rows({ by: 'size', zygote: 'exclude' }), '100 700, 8 24, filtered-out 300');
});

t.test("a scan's rows hold their own bytes, and one more holds the rest", async (t) => {
  t.has(leakRows(folded(scan), 'library'), [{ bytes: 200 }, { kind: 'unlisted', bytes: 800, blocks: 3 }]);
});

t.test('the blamed line is quoted, also from a tree that has moved', requires({ gcc: 'gcc' }), async (t) => {
  const source =
    '#include <stdlib.h>\nint main(void) {\n  void *volatile lost = malloc(77);\n  return (lost = 0) != 0;\n}\n';
  const { mdtool, file, folder } = workspace(t, { 'lose.c': source });
  execFileSync('gcc', ['-g', 'lose.c', '-o', 'lose'], { cwd: folder });
  mdtool(['run', '--options', 'backtrace leak_track', '--', './lose']);
  t.match(mdtool(['leaks']).stdout, /main +\S*lose.c:3\n.*lost = malloc\(77\);/);
  mkdirSync(file('moved'));
  renameSync(file('lose.c'), file('moved/lose.c'));
  t.notMatch(mdtool(['leaks']).stdout, 'malloc(77)');
  t.match(mdtool(['leaks', '--by', 'function', '--source', 'moved']).stdout, /77 B .*main.*\n.*malloc\(77\)[^]*in all/);
  t.match(mdtool(['leaks', '--source', 'nowhere']), { status: 2, stderr: /--source nowhere is not a folder/ });
});
