import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { diff } from '../../dist/src/operations/diff.js';
import { sum } from '../support/exports.js';
import { workspace } from '../support/mdtool.js';
import { compile } from '../support/native.js';
import { leakLog, namedDump, trace } from '../support/samples.js';
import { schemaErrors } from '../support/schemas.js';
import { host } from '../support/targets.js';

const from = (name, blocks) => [10, blocks, 'libc.so:malloc', `liball.so:${name}`];
const first = namedDump([from('leak', 1), from('cache', 1), from('splash', 4), from('still', 2)]);
const second = namedDump([from('leak', 2), from('cache', 50), from('still', 2)], 0x7b20000000);
const third = namedDump([from('leak', 3), from('cache', 50), from('still', 2), from('menu', 1)], 0x7c30000000);

function comparing(t, files) {
  const { file } = workspace(t, files);
  return (names, options) =>
    diff(
      names.map((name) => path.resolve(file('.'), name)),
      { db: file('db'), ...options },
    );
}
const summary = ({ changes }) =>
  changes.map((one) => `${one.frames?.at(-1).function ?? ''} ${one.status} ${one.bytes}`.trim());

t.test('stacks match across load addresses, and the changes add up', async (t) => {
  const compare = comparing(t, { first, second, third });
  const result = await compare(['first', 'third']);
  t.same(summary(result), ['cache grew 490', 'leak grew 20', 'menu new 10', 'splash gone -40']);
  t.has(result, { bytes: 480, blocks: 48, counts: { new: 1, grew: 2, gone: 1, everyTime: 0 } });
  const cut = await compare(['first', 'third'], { top: 1 });
  t.same(summary(cut), ['cache grew 490', 'beyond-top 30', 'splash gone -40']);
  t.equal(sum(cut.changes.map(({ blocks }) => blocks)), 48);
  t.same([schemaErrors('diff', result), schemaErrors('diff', cut)], [[], []]);
});

t.test('three captures tell a leak from a cache', async (t) => {
  const { mdtool, file } = workspace(t, { first, second, third, all: first + second + third });
  t.match(
    mdtool(['diff', 'first', 'second', 'third']).stdout,
    /Grew every time\n\n1\. \+20 B.*10 B → 20 B → 30 B[^]*leak[^]*but not every time[^]*cache[^]*\[new\][^]*\[gone\]/,
  );
  t.match(mdtool(['diff', 'all', '--json', '-o', 'out.json']), { status: 0, stdout: /^$/ });
  const { changes } = JSON.parse(readFileSync(file('out.json'), 'utf8'));
  t.same(
    changes.filter(({ everyTime }) => everyTime).map(({ series }) => series),
    [[10, 20, 30]],
  );
});

t.test('the dumps of a kept run are compared as they were taken, with lines', host.requires, async (t) => {
  const { mdtool, json, file } = workspace(t);
  const steps = ['keep=1000', 'signal=47', 'keep=1000', 'signal=47', 'keep=1000', 'signal=47', 'keep=1000'];
  const options = 'backtrace backtrace_dump_on_exit check_unreachable_on_exit';
  t.equal(mdtool(['run', '--keep', 'kept', '--options', options, await compile('steps.c'), ...steps]).status, 0);
  const files = readdirSync(file('kept')).map((name) => `kept/${name}`);
  const dumps = files.filter((name) => name.includes('heap'));
  for (const named of [['kept'], files, dumps]) {
    for (const db of ['mdtool.db', 'fresh.db']) {
      const [change] = json(['diff', '--db', db, ...named]).changes;
      t.strictSame(change.series, [1000, 2000, 3000, 4000], `${named.length} named, in ${db}`);
      t.match(change.frames[0], { function: 'keep', file: /steps\.c$/, line: 12 });
    }
  }
});

t.test('only the dumps of one process change places, and the user is told', async (t) => {
  const { mdtool, json, file } = workspace(t);
  mkdirSync(file('kept'));
  const write = (name, blocks) => writeFileSync(file(`kept/${name}`), namedDump([from('leak', blocks)]));
  const blocks = { 'h.7.txt.old2': 1, 'h.7.txt.old9': 2, 'h.7.txt.old10': 1, 'h.7.txt': 4, 'h.8.exit.txt': 9 };
  for (const entry of Object.entries(blocks)) write(...entry);
  const series = (...names) => json(['diff', ...names]).changes[0].series;
  t.strictSame(series('kept'), [10, 20, 10, 40]);
  t.match(mdtool(['diff', 'kept']).stderr, /were taken: kept.h.7.txt.old2, .*\n.*not compared: kept.h.8.exit.txt/);
  t.strictSame(series('kept/h.8.exit.txt', 'kept/h.7.txt'), [90, 40]);
  t.strictSame(series('2', '1'), [20, 10]);
  write('h.8.txt', 8);
  t.match(mdtool(['diff', 'kept']), { status: 2, stderr: /Several processes.*h\.7\.\*, kept.h\.8\.\*/ });
});

t.test('logs and traces are compared too', async (t) => {
  const compare = comparing(t, {
    one: leakLog(7, [10]),
    two: leakLog(9, [10, 30]),
    trace,
    longer: `${trace}7: malloc 0x3000 24\n`,
  });
  t.same(summary(await compare(['one', 'two'])), ['take(int) grew 30']);
  t.has(await compare(['trace', 'longer']), { bytes: 24, changes: [{ status: 'grew', minSize: 24 }] });
  t.match((await compare(['one', 'trace'])).warnings, [/The kinds differ/]);
});

t.test('a capture with names matches one without', async (t) => {
  const withoutNames = (text) => text.replaceAll(' (take(int)+52)', '');
  const compare = comparing(t, { bare: withoutNames(leakLog(7, [10])), named: leakLog(9, [10, 30]) });
  t.same(summary(await compare(['bare', 'named'])), ['take(int) grew 30']);
});

t.test('what cannot be compared is refused with the cause', async (t) => {
  const scan =
    '03-09 10:15:02.120 7 7 E libmemunreachable: 0 bytes in 0 allocations unreachable out of 64 bytes in 2 allocations\n';
  const compare = comparing(t, { first, scan, prose: 'nothing\n', mixed: leakLog(7, [10]) + leakLog(8, [20]) });
  await t.rejects(compare(['first']), /only one capture/);
  await t.rejects(compare(['first', 'prose']), /prose holds no capture/);
  await t.rejects(compare(['first', 'mixed']), /several processes/);
  await t.rejects(compare(['first', 'scan']), /Compare a scan with a scan/);
  t.match((await compare(['first', 'first'])).warnings, [/compared with itself/]);
});
