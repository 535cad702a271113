import { writeFileSync } from 'node:fs';
import t from 'tap';
import { report } from '../../dist/src/operations/report.js';
import { compile, linkFlagsFor } from '../support/native.js';
import { runShimmed } from '../support/shimmed.js';
import { host, onEachTarget } from '../support/targets.js';

const native = host.requires;

// The blocks and bytes lost, then each head: its size, and the blocks and bytes that it references.
const SHAPES = {
  nothing: [0, 0],
  single: [1, 100, [100, 0, 0]],
  list: [10, 336, [48, 9, 288]],
  tree: [15, 512, [64, 14, 448]],
  'self-cycle': [1, 56, [56, 0, 0]],
  cycle: [3, 240, [80, 2, 160]],
  'cycle-with-tail': [4, 256, [96, 3, 160]],
  'head-of-cycle': [3, 176, [112, 2, 64]],
  diamond: [4, 224, [128, 3, 96]],
  'shared-child': [3, 336, [160, 1, 32], [144, 1, 32]],
  'pointer-to-reachable': [1, 176, [176, 0, 0]],
};
const ALL = Object.keys(SHAPES).join();
const sumOfAll = (column) => Object.values(SHAPES).reduce((sum, row) => sum + row[column], 0);
const bySize = (heads) => heads.toSorted(([a], [b]) => a - b);
const FIGURES_OF_ALL = [sumOfAll(0), sumOfAll(1), ...bySize(Object.values(SHAPES).flatMap((row) => row.slice(2)))];

async function call(t, shapes, name, { limit = 100, contents, target = host, options } = {}) {
  const program = await compile('leak_shapes_api.cpp', { target, flags: await linkFlagsFor(target) });
  return runShimmed(t, program, [shapes, name, String(limit), ...(contents ? ['contents'] : [])], { target, options });
}

const fields = async (t, shapes, settings) => JSON.parse((await call(t, shapes, 'fields', settings)).stdout);
const headsOf = ({ leaks }) => leaks.map(({ size, referenced }) => [size, ...referenced]);
const figuresOf = (info) => [info.blocks, info.bytes, ...headsOf(info)];
const scansIn = ({ captures }) => captures.filter(({ kind }) => kind === 'unreachable');

function reportedFigures({ blocks, bytes, leaks }) {
  return [blocks, bytes, ...bySize(leaks.map((leak) => [leak.bytes, leak.referencedBlocks, leak.referencedBytes]))];
}

t.test('each shape is found at once, with no wiping of the stack', { ...native }, async (t) => {
  for (const [shape, figures] of Object.entries(SHAPES)) t.same(figuresOf(await fields(t, shape)), figures, shape);
});

t.test('all shapes together', async (t) => {
  onEachTarget(t, async (t, target) => {
    const info = await fields(t, ALL, { target, options: 'backtrace' });
    t.same([info.blocks, info.bytes, ...bySize(headsOf(info))], FIGURES_OF_ALL);
    const totals = info.leaks.map(({ total }) => total);
    t.same(totals, [512, 336, 256, 240, 224, 192, 176, 176, 176, 100, 56], 'largest first');
    t.same(new Set(info.leaks.map(({ rank }) => rank)), new Set([0]), "a cycle's head is its lowest address");
  });
});

t.test('the totals of live blocks include the lost ones', { ...native }, async (t) => {
  const [clean, leaky] = [await fields(t, 'nothing'), await fields(t, 'tree')];
  t.ok(clean.liveBlocks >= 2 && clean.liveBytes >= 600);
  t.same([leaky.liveBlocks - clean.liveBlocks, leaky.liveBytes - clean.liveBytes], [15, 512]);
});

t.test('a million blocks', { ...native }, async (t) => {
  t.same(figuresOf(await fields(t, 'million')), [1e6, 32e6 + 16, [48, 1e6 - 1, 32e6 - 32]], 'in a list');
  t.same(figuresOf(await fields(t, 'million-cycle')), [1e6, 32e6, [32, 1e6 - 1, 32e6 - 32]], 'in a cycle');
});

t.test('similar leaks', { ...native }, async (t) => {
  const apart = [203, 202, 201, 200].map((size) => [size, 2, 72]);
  t.same(figuresOf(await fields(t, 'similar')), [9, 974, ...apart], 'stay apart with no stacks');
  const { leaks } = await fields(t, 'similar', { options: 'backtrace' });
  t.equal(leaks.length, 1);
  const [{ size, frames }] = leaks;
  t.has(leaks[0], { referenced: [2, 72], similar: [3, 806 - size], similarReferenced: [3, 96], total: 974 });
  t.ok(frames >= 4 && frames <= 16);
});

t.test('the limit cuts the list, not the totals', { ...native }, async (t) => {
  t.same(figuresOf(await fields(t, 'many', { limit: 2 })), [120, 127_260, [1120, 0, 0], [1119, 0, 0]]);
  t.same(figuresOf(await fields(t, 'many', { limit: 0 })), [120, 127_260]);
  t.equal((await fields(t, 'many', { limit: 1000 })).leaks.length, 120);
});

t.test("an earlier scan's result is not a root", { ...native }, async (t) => {
  const info = JSON.parse((await call(t, ALL, 'again')).stdout);
  t.same([info.blocks, info.bytes, ...bySize(headsOf(info))], FIGURES_OF_ALL);
});

const hex = (text) => Buffer.from(text, 'latin1').toString('hex');
const CONTENTS = [hex('Only the first 32 of these bytes'), hex('twenty bytes, \x01\x7f\x80\xff<>')];
const contentsOf = ({ leaks }) => leaks.map(({ contents }) => contents);

t.test('contents', { ...native }, async (t) => {
  const padded = CONTENTS.map((contents) => contents.padEnd(64, '0'));
  t.same(contentsOf(await fields(t, 'text', { options: 'guard' })), padded, 'in the struct, none from past the end');
  t.same(contentsOf(scansIn(await call(t, 'text', 'log', { contents: true }))[0]), CONTENTS, 'in the log');
  t.same(contentsOf(scansIn(await call(t, 'text', 'log'))[0]), [null, null], 'only when asked for');
});

t.test('the string form', { ...native }, async (t) => {
  const withoutAddresses = ({ stdout }) => stdout.replaceAll(/ at [\da-f]+$/gm, ' at X');
  const leak = '  48 bytes unreachable at X\n   referencing 288 unreachable bytes in 9 allocations\n';
  const whole = `  336 bytes in 10 unreachable allocations\n  ABI: 'x86_64'\n\n${leak}\n`;
  t.equal(withoutAddresses(await call(t, 'list', 'leak-to-string')), leak);
  t.equal(withoutAddresses(await call(t, 'list', 'to-string')), whole);
  t.equal(withoutAddresses(await call(t, 'list', 'string')), whole);
  t.match((await call(t, 'single', 'string')).stdout, /^ {2}100 bytes in 1 unreachable allocation\n/);
});

t.test('mdtool reads the string form back', async (t) => {
  onEachTarget(t, async (t, target) => {
    const { stdout, file } = await call(t, 'text,similar', 'string', { target, contents: true, options: 'backtrace' });
    writeFileSync(file('scan.txt'), stdout);
    const { captures } = await report([file('scan.txt')], { db: file('string.db') });
    t.has(captures, [{ kind: 'unreachable', partial: false }]);
    t.same(reportedFigures(captures[0]), [11, 1054, [20, 0, 0], [60, 0, 0], [806, 5, 168]]);
    t.same(contentsOf(captures[0]).slice(1), CONTENTS);
    t.ok(captures[0].leaks.every(({ frames }) => frames.length >= 4));
  });
});

t.test('NoLeaks', { ...native }, async (t) => {
  t.equal((await call(t, 'nothing', 'no-leaks')).status, 0);
  const leaky = await call(t, 'list', 'no-leaks');
  t.equal(leaky.status, 1);
  t.same(scansIn(leaky).map(reportedFigures), [SHAPES.list], 'logs what it found');
});

async function triggered(t, shapes, ending, options, target = host) {
  const run = await runShimmed(t, await compile('leak_shapes.c', { target }), [shapes, ending], { target, options });
  t.equal(run.status, 0);
  return scansIn(run);
}

for (const ending of ['exit', 'signal']) {
  const option = `check_unreachable_on_${ending}`;
  t.test(option, async (t) => {
    onEachTarget(t, async (t, target) => {
      for (const withStacks of [false, true]) {
        const scans = await triggered(t, ALL, ending, withStacks ? `${option} backtrace` : option, target);
        t.same(scans.map(reportedFigures), [FIGURES_OF_ALL]);
        t.same(new Set(scans[0].leaks.map(({ frames }) => frames.length > 0)), new Set([withStacks]));
      }
    });
  });
}

t.test('the exit check lists all and the signal 100, with contents only if asked', { ...native }, async (t) => {
  const scans = (more) =>
    triggered(t, 'many', 'signal', `check_unreachable_on_signal check_unreachable_on_exit ${more}`);
  const outline = ({ blocks, partial, leaks }) => [blocks, partial, leaks.length, leaks[0].contents !== null];
  for (const isAsked of [false, true]) {
    t.same((await scans(isAsked ? 'log_contents' : '')).map(outline), [
      [120, true, 100, isAsked],
      [120, false, 120, isAsked],
    ]);
  }
});

t.test('the exit check needs no wiping of the stack', { ...native }, async (t) => {
  for (const shape of ['single', 'list', 'cycle']) {
    t.same((await triggered(t, shape, 'unwiped', 'check_unreachable_on_exit')).map(reportedFigures), [SHAPES[shape]]);
  }
});

t.test('the addresses are those that the program had', { ...native }, async (t) => {
  const program = await compile('leak_shapes.c');
  const run = await runShimmed(t, program, ['text', 'wait'], { options: 'check_unreachable_on_exit', input: '' });
  const found = scansIn(run)[0].leaks.map(({ address, bytes }) => `${address} ${bytes}\n`);
  t.equal(run.stdout, `${found.reverse().join('')}ready\n`);
});
