import t from 'tap';
import { unreachable } from '../../dist/src/index.js';
import { sum } from '../support/exports.js';
import { attaching, startTarget } from '../support/live-target.js';
import { workspace } from '../support/mdtool.js';
import { compile, shimFor } from '../support/native.js';
import { schemaErrors } from '../support/schemas.js';

const SHAPES = 'single,list,tree,self-cycle,cycle,cycle-with-tail,head-of-cycle,diamond,pointer-to-reachable';
const usable = (size) => Math.max(24, Math.ceil((size + 8) / 16) * 16 - 8);

const scene = async (t, source, args, env) => ({
  ...workspace(t),
  ...(await startTarget(t, await compile(source), args, env)),
});

t.test('the leak shapes give the blocks that the program lost', attaching(), async (t) => {
  const { pid, lines, json, finish } = await scene(t, 'leak_shapes.c', [SHAPES, 'wait']);
  const lost = new Map(lines.map((line) => line.split(' ')).map(([address, size]) => [address, usable(+size)]));
  const document = json(['unreachable', String(pid)]);
  t.same(schemaErrors('report', document), []);
  t.same(document, json(['report', '1']));
  const [scan] = document.captures;
  t.has(scan, { kind: 'unreachable', source: `process ${pid}`, pid, partial: false });
  t.has(scan, { blocks: lost.size, bytes: sum([...lost.values()]) });
  t.has(scan.details, { trigger: 'outside', usableSizesOf: 'glibc' });
  t.ok(scan.details.pausedMicroseconds > 0);
  t.equal(sum(scan.leaks.map(({ blocks }) => blocks)), SHAPES.split(',').length, 'a head for each shape');
  for (const { address, minSize } of scan.leaks) t.equal(lost.get(address), minSize);
  t.equal((await finish()).status, 0);
});

t.test('under the shim, leaks have their stacks and requested sizes', attaching(), async (t) => {
  const env = { LD_PRELOAD: await shimFor(), LIBC_DEBUG_MALLOC_OPTIONS: 'backtrace' };
  const { pid, json } = await scene(t, 'leak_shapes.c', ['similar,single', 'wait'], env);
  const [scan] = json(['unreachable', String(pid)]).captures;
  t.has(scan, { blocks: 10, bytes: 1074, leaks: [{ blocks: 4, bytes: 806, referencedBlocks: 5 }, { bytes: 100 }] });
  t.notOk(scan.details.usableSizesOf);
  t.same(
    scan.leaks.map(({ frames }) => frames.map((frame) => frame.function).find((name) => name?.startsWith('lose_'))),
    ['lose_similar', 'lose_single'],
  );
});

t.test('with no stacks there are still leads', attaching(), async (t) => {
  const { pid, file, mdtool, shell } = await scene(t, 'live_target.cpp', ['clues']);
  const scan = async (options) => (await unreachable(pid, { db: file('library.db'), ...options })).captures[0];
  const outline = ({ leaks }) => leaks.slice(1).map(({ blocks, type, preview }) => [blocks, type ?? preview]);
  const whole = await scan({ contents: true });
  const groups = [
    [150, 'shop::Order'],
    [5, 'session of café 7'],
    [3, 'shop::Cart<int>'],
  ];
  t.same(outline(whole), groups);
  t.equal(new Set(whole.leaks.map(({ fingerprint }) => fingerprint)).size, 4);
  t.same(
    (await scan()).leaks.map(({ type, contents, preview }) => [type, contents, preview]),
    whole.leaks.map(({ type }) => [type, null, undefined]),
  );
  const cut = await scan({ limit: 2, contents: true });
  t.same(outline(cut), groups.slice(0, 1), 'the limit counts groups');
  t.has(cut, { id: 3, blocks: 159, bytes: whole.bytes, partial: true });
  t.equal(cut.leaks[0].contents, '00'.repeat(32));

  const { stdout } = mdtool(['unreachable', String(pid), '--contents']);
  t.match(stdout, /Type: shop::Order[^]*Text: "session of café 7"/);
  const [, advised] = /`mdtool (run --with .*) PROGRAM\.\.\.`/.exec(stdout);
  const rerun = shell(`mdtool ${advised.replace('run', 'run --json')} ${await compile('live_target.cpp')} clues`, {
    input: '',
  });
  const { leaks } = JSON.parse(rerun.stdout).captures.find(({ kind }) => kind === 'unreachable');
  t.same(
    leaks.map(({ frames }) => frames.length > 0),
    [true, true, true, true],
    'the advised line gives every stack',
  );
});

t.test('many like leaks are one, with all that they point to', attaching(), async (t) => {
  const { pid, json } = await scene(t, 'live_target.cpp', ['owners']);
  const [{ leaks, partial }] = json(['unreachable', String(pid)]).captures;
  t.same(
    [partial, ...leaks.map((leak) => [leak.blocks, leak.bytes, leak.referencedBlocks, leak.referencedBytes])],
    [false, [1000, 40_000, 1000, 104_000]],
  );
});

t.test('--every shows what grows, until Ctrl-C', attaching(), async (t) => {
  const { pid, start, json } = await scene(t, 'live_target.cpp', ['grow']);
  const watch = start(['unreachable', String(pid), '--every', '150ms']);
  await watch.printed(/every time +200 B each/);
  watch.child.kill('SIGINT');
  t.match(await watch.finish(), { status: 0, stdout: /1 group grew every time[^]*backtrace_max_size=200"/ });
  t.ok(json(['report']).captures.length >= 3);

  const counted = await start(['unreachable', `${pid}`, '--every=150ms', '--count=3', '--json']).finish();
  const document = JSON.parse(counted.stdout);
  t.same(schemaErrors('report', document), []);
  t.equal(document.captures.length, 3);
  t.match(document.growth, Array(2).fill({ grownCount: 1, grown: [{ everyTime: true, leak: { minSize: 200 } }] }));
  t.equal(document.growth[1].bytes, document.captures[2].bytes - document.captures[1].bytes);
});

t.test('--every ends with its target', attaching(), async (t) => {
  const { pid, start, finish, json } = await scene(t, 'live_target.cpp', ['grow']);
  const watch = start(['unreachable', String(pid), '--every', '1h']);
  await watch.printed(/^Capture 1/m);
  await finish();
  t.equal((await watch.finish()).status, 0);
  t.equal(json(['report']).captures.length, 1);
});
