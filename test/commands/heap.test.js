import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { check, diff, heap, query, report, unreachable, watchHeap, writeReport } from '../../dist/src/index.js';
import { heapSeries } from '../../dist/src/operations/heap.js';
import { heapSeriesText } from '../../dist/src/reports/text/heap-growth.js';
import { sum } from '../support/exports.js';
import { attaching, startTarget } from '../support/live-target.js';
import { workspace } from '../support/mdtool.js';
import { compile, shimFor } from '../support/native.js';
import { leakLog } from '../support/samples.js';
import { schemaErrors } from '../support/schemas.js';

const STEP_BLOCKS = 4194;
const STEP_BYTES = STEP_BLOCKS * 4000;

async function scene(t, args, { env, prepare = (program) => program } = {}) {
  const space = workspace(t);
  const target = await startTarget(t, prepare(await compile('growing_server.cpp'), space), args, env);
  const options = { db: space.file('mdtool.db') };
  const rendered = async (format, ids = []) => {
    await writeReport(ids, { ...options, format, output: space.file('report') });
    return readFileSync(space.file('report'), 'utf8');
  };
  return { ...space, ...target, options, rendered };
}

const unwrapped = (text) => text.replace(/\s+/g, ' ');

const STORIES = {
  map: [
    /^[\d.]+ MiB resident, \d\d% of it held by the global app::session_cache: 16\.\d MiB in live blocks, .* of files/,
    /app::session_cache \(global in growing_server\) 8,388 blocks/,
    /4,194 linked objects \(72 B.*\) \+0x28 → 4,194 strings .* text: "session xxx/,
  ],
  singleton: [
    /^[^:]* held by the global app::the_renderer:/,
    /Renderer \(56 B\) \+0x20 → array \(64.0 KiB\) → 4,194 Texture \(3.91 KiB each\)/,
  ],
  queue: [/^[^:]* held by thread "uploader" \(\d+\): .* look for a queue/, /on its stack → /],
  fragments: [
    /^[^:]* lost to fragmentation: 15\.\d MiB free inside the heap.* `malloc_trim\(0\)` would give back 1\d\.\d MiB/,
  ],
  mapping: [
    /^[^:]* in the program's own mappings, outside malloc: 16\.\d MiB in own mappings.* `munmap`/,
    /% anonymous /,
  ],
  leak: [/^[^:]* leaked, in blocks that no pointer leads to: 16\.0 MiB unreachable.* `mdtool unreachable \d+`/],
};

for (const [how, patterns] of Object.entries(STORIES)) {
  t.test(`the first sentence tells the story: ${how}`, attaching(), async (t) => {
    const { pid, options, rendered, finish } = await scene(t, [how]);
    const document = await heap(pid, { ...options, contents: true });
    t.same(schemaErrors('heap', document), []);
    const { memory, holders, growth } = document;
    t.equal(sum(holders.map(({ bytes }) => bytes)), memory.liveBytes - memory.unreachableBytes);
    t.same(growth, []);
    const text = unwrapped(await rendered('text'));
    for (const pattern of patterns) t.match(text, pattern);
    const [{ bytes, leaks }] = (await report([], options)).captures;
    t.same([bytes, sum(leaks.map((leak) => leak.bytes))], [memory.liveBytes, memory.liveBytes], 'each block once');
    t.equal((await finish()).status, 0);
  });
}

t.test('a snapshot is a capture like any other', attaching(), async (t) => {
  const { pid, child, printed, options, rendered, mdtool, json, file } = await scene(t, ['singleton']);
  const { stdout } = mdtool(['heap', String(pid)]);
  t.equal(await rendered('text'), stdout);
  child.stdin.write('\n');
  await printed(/grown/);
  const second = json(['heap', String(pid)]);

  const path = ['app::the_renderer in growing_server', 'Renderer', '[array] at +0x20', 'Texture'];
  const changes = await diff([1, 2], options);
  t.same(schemaErrors('diff', changes), []);
  t.has(changes.changes[0], { status: 'grew', blocks: STEP_BLOCKS });
  t.same(changes.changes[0].frames.map((frame) => frame.function).reverse(), path);
  t.has(changes.counts, { new: 0, gone: 0 }, 'the labels are the same in both');
  t.match(unwrapped(mdtool(['diff', '1', '2']).stdout), path.join(' → '));
  writeFileSync(file('log'), leakLog(9, [30]));
  await t.rejects(diff([1, file('log')], options), /Compare a snapshot with a snapshot/);

  const document = JSON.parse(await rendered('json', [2]));
  t.same(document, await report([2], options));
  t.same(schemaErrors('report', document), []);
  t.same(document.captures[0].holders, second.holders);
  t.match(await rendered('folded', [2]), `${path.join(';')} ${2 * STEP_BLOCKS * 4008}\n`);
  t.match(await rendered('markdown', [2]), '8,388 Texture');
  const [{ results }] = JSON.parse(await rendered('sarif', [2])).runs;
  t.same([...new Set(results.map(({ ruleId }) => ruleId))], ['live-memory']);

  const rows = async (sql) => (await query(sql, options)).rows;
  t.same(await rows('SELECT live_bytes FROM snapshots WHERE capture_id = 2'), [[second.memory.liveBytes]]);
  t.same(
    await rows(
      "SELECT name, path, own_blocks FROM holders JOIN held USING (capture_id, holder_id) WHERE type = 'Texture'",
    ),
    [1, 2].map((steps) => ['app::the_renderer', path.slice(1).join(' → '), steps * STEP_BLOCKS]),
  );

  t.has(await check([1, 2], options), { outcome: 'pass' }, 'held memory is no leak');
  t.match(mdtool(['leaks', '2']).stdout, /^32\.\d MiB live in /);
});

t.test('unreachable bytes do not pass a check', attaching(), async (t) => {
  const { pid, options, rendered, file } = await scene(t, ['leak']);
  const { unreachableBytes } = (await heap(pid, options)).memory;
  const result = await check([], options);
  t.same(schemaErrors('check', result), []);
  t.has(result, { outcome: 'fail', captures: [{ uncoveredBytes: unreachableBytes }] });
  t.has(await check([], { ...options, maxLeakedBytes: unreachableBytes }), { outcome: 'pass' });
  t.match(await rendered('sarif'), '"ruleId":"leak"');

  const withBaseline = async () => {
    writeFileSync(file('baseline.json'), await rendered('json'));
    return check([], { ...options, baseline: file('baseline.json') });
  };
  t.match(await withBaseline(), { outcome: 'inconclusive', captures: [{ doubts: [/mdtool unreachable/] }] });
  await unreachable(pid, options);
  t.has(await withBaseline(), { outcome: 'pass', captures: [{ outcome: 'skipped' }, { outcome: 'pass' }] });
});

t.test("a thread's name stays text", attaching(), async (t) => {
  const { pid, options, rendered } = await scene(t, ['queue', '\x1b[2J<img>"\n=1']);
  t.match((await heap(pid, options)).holders[0].name, '<img>"');
  for (const format of ['text', 'markdown', 'csv', 'folded', 'json']) {
    const text = await rendered(format);
    t.same([text.includes('<img>'), text.includes('\x1b'), /^=1/m.test(text)], [true, false, false], format);
  }
  t.notMatch(await rendered('html'), '<img>');
});

t.test('a separate debug file names the globals', attaching({ binutils: 'objcopy' }), async (t) => {
  const prepare = (program, { execute, file }) => {
    mkdirSync(file('symbols'));
    execute('objcopy', ['--only-keep-debug', program, 'symbols/server.debug']);
    execute('objcopy', ['--strip-all', '--add-gnu-debuglink=symbols/server.debug', program, 'server']);
    return file('server');
  };
  const { pid, options, rendered, file, json } = await scene(t, ['map'], { prepare });
  t.match((await heap(pid, options)).holders[0], { name: /^server\+0x/, isNamed: false });
  t.match(unwrapped(await rendered('text')), /To name the globals of server, .*--symbols/);
  t.equal(json(['heap', String(pid), '--symbols', 'symbols']).holders[0].name, 'app::session_cache');
  copyFileSync(file('symbols/server.debug'), file('server.debug'));
  t.equal((await heap(pid, options)).holders[0].name, 'app::session_cache', 'by its debug link');
  await t.rejects(heap(pid, { ...options, symbols: [file('none')] }), /symbols path .*none does not exist/);
});

t.test('under the shim, rows have the line that allocated', attaching({ llvm: 'llvm-symbolizer' }), async (t) => {
  const env = { LD_PRELOAD: await shimFor(), LIBC_DEBUG_MALLOC_OPTIONS: 'backtrace' };
  const { pid, options, rendered } = await scene(t, ['singleton'], { env });
  const document = await heap(pid, options);
  t.same(schemaErrors('heap', document), []);
  const [textures] = document.holders[0].children[0].children[0].children;
  t.has(textures, { type: 'Texture', allocations: [{ blocks: STEP_BLOCKS }] });
  t.match(
    unwrapped(await rendered('text')),
    /16\.\d MiB allocated by LoadTextures\(\) \S*growing_server.cpp:\d+ \| for .*new Texture/,
  );
  const sql = `SELECT 1 FROM held JOIN frames ON frames.capture_id = held.capture_id AND stack_id = allocation_stack_id
               WHERE type = 'Texture' AND function = 'LoadTextures()'`;
  t.same((await query(sql, options)).rows, [[1]]);
});

t.test('a series marks what grows every time', attaching(), async (t) => {
  const { pid, options, mdtool, rendered } = await scene(t, ['steadily']);
  const document = await watchHeap(pid, { ...options, everyMs: 200, count: 3 });
  t.same(schemaErrors('heap', document), []);
  const { growth, memoryGrowth, holders, snapshots, capture } = document;
  t.has(growth[0], { name: 'app::session_cache', everyTime: true, bytes: holders[0].bytes - growth[0].series[0] });
  t.ok(growth[0].series[0] > STEP_BYTES);
  t.has(Object.fromEntries(memoryGrowth.map(({ part, everyTime }) => [part, everyTime])), {
    resident: true,
    held: true,
    mapped: false,
  });
  t.same([snapshots.map(({ id }) => id), capture.details.snapshot.series.number], [[1, 2, 3], 3]);

  const { status, stdout } = mdtool(['heap', String(pid), '--every', '200ms', '--count', '3']);
  t.equal(status, 0);
  t.match(stdout, /Snapshot 3 \(capture 6\)[^]* every time +app::session_cache/);
  t.match(unwrapped(stdout), /In 3 snapshots .* more is held by the global app::session_cache, and it grew every time/);

  const [sentence] = /^In 3 snapshots .*/m.exec(stdout);
  const text = await rendered('text', [4, 5, 6]);
  t.equal(text.split('\n')[0], sentence, 'its report leads with what grew');
  t.match(text, /Captures 4 to 6: [^]* every time +app::session_cache[^]*At the end: [^]*`mdtool diff 4 6`/);
  t.equal(text.match(/What holds the live blocks/g).length, 1, 'only the last snapshot is in full');
  t.match(await rendered('markdown', [4, 5, 6]), /^## mdtool: In 3 snapshots /);
  t.match(await rendered('text'), /^6 captures[^]*\n1 to 3 +heap.*\n4 to 6 +heap/, 'two series are two entries');
  t.match(await rendered('text', [4]), /^[\d.]+ MiB resident/);
  t.match(mdtool(['unreachable', String(pid)]).stdout, `\`mdtool heap ${pid}\``);
});

t.test('a series tells growth in mappings from growth in blocks', attaching(), async (t) => {
  const { pid, child, printed, options } = await scene(t, ['mapping']);
  let text;
  for await (const { snapshot, growth } of heapSeries(pid, { ...options, everyMs: 1, count: 3 })) {
    text = heapSeriesText(snapshot, growth);
    child.stdin.write('\n');
    await printed(new RegExp(`(grown\\n){${growth.snapshots.length}}`));
    if (growth.snapshots.length === 3) t.has(growth.mappingGrowth[0], { name: 'anonymous', bytes: 32 << 20 });
  }
  t.match(text, /32\.0 MiB more is in the program's own mappings, outside malloc, and it grew every time/);
});

t.test('a series of a process that does not grow says so, also after Ctrl-C', attaching(), async (t) => {
  const { pid, start } = await scene(t, ['map']);
  const watcher = start(['heap', String(pid), '--every', '50ms']);
  await watcher.printed(/Snapshot 2/);
  watcher.child.kill('SIGINT');
  const { status, stdout } = await watcher.ended;
  t.equal(status, 0);
  t.match(unwrapped(stdout), /no part of it grew/);
});

t.test('a snapshot that fails stores nothing', attaching(), async (t) => {
  const { pid, finish, mdtool, options } = await scene(t, ['none']);
  await finish();
  t.match(mdtool(['heap', String(pid)]), { status: 2, stdout: /^$/, stderr: String(pid) });
  t.same((await report([], options)).captures, []);
});
