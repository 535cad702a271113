// What the scanner says holds a process's memory.
import { execFileSync } from 'node:child_process';
import t from 'tap';
import { startChild } from '../support/child.js';
import { attaching, scannerPath, startTarget } from '../support/live-target.js';
import { cleanEnv } from '../support/mdtool.js';
import { compile, shimFor } from '../support/native.js';
import { expectedHoldings, expectedTotals, randomGraph } from './heap-graph.js';

const MIB = 1 << 20;
const sum = (items, key) => items.reduce((total, item) => total + item[key], 0);
const shimmed = async (options) => ({ LD_PRELOAD: await shimFor(), LIBC_DEBUG_MALLOC_OPTIONS: options });
const rowsOf = ({ children }) => children.flatMap((row) => [row, ...rowsOf(row)]);

/** Throws unless every sum in the document holds. */
async function describe(pid) {
  const heap = JSON.parse(
    execFileSync(await scannerPath(), [String(pid), '--heap', '--contents'], { maxBuffer: 1 << 26 }),
  );
  const { memory, holders, mappings } = heap;
  const parts = ['liveResidentBytes', 'freeBytes', 'mappedBytes', 'stackBytes', 'fileBytes'].map((key) => memory[key]);
  const sums = [
    [sum(holders, 'bytes'), memory.liveBytes - memory.unreachableBytes],
    [sum(holders, 'blocks'), memory.liveBlocks - memory.unreachableBlocks],
    [parts.reduce((a, b) => a + b), memory.residentBytes + memory.swappedBytes],
    [sum(mappings, 'bytes'), memory.mappedBytes],
    ...[...holders, ...holders.flatMap(rowsOf)].map((row) => [
      sum(row.children, 'bytes') + (row.ownBytes ?? 0),
      row.bytes,
    ]),
  ];
  if (sums.some(([a, b]) => a !== b)) throw new Error(`The figures do not add up: ${JSON.stringify(heap)}`);
  return heap;
}

async function heapOf(t, args, env) {
  const { pid, finish } = await startTarget(t, await compile('holders.cpp'), args.map(String), env);
  const heap = await describe(pid);
  await finish();
  return heap;
}

t.test(
  'in a random heap, each block has one holder, and what one root alone reaches is its',
  attaching(),
  async (t) => {
    const env = { ...cleanEnv, ...(await shimmed('guard')) };
    const program = await compile('heap_graph.c');
    let sharedBytes = 0;
    for (let seed = 1; seed <= 100; seed++) {
      const graph = randomGraph(seed);
      const target = startChild(t, program, [], { env });
      target.child.stdin.write(`${graph.input}wait\n`);
      await target.printed(/^ready\n/m);
      const { holders, memory } = await describe(target.pid);
      await target.finish();

      const { total, roots } = expectedHoldings(graph);
      const found = roots.map(
        (_, index) => holders.find(({ name }) => name === `root${index}`) ?? { bytes: 0, blocks: 0, sharedBytes: 0 },
      );
      t.same(
        [
          sum(found, 'bytes'),
          sum(found, 'blocks'),
          memory.unreachableBytes,
          found.map((one) => one.bytes - one.sharedBytes),
        ],
        [total.bytes, total.blocks, expectedTotals(graph).bytes, roots.map(({ alone }) => alone.bytes)],
        `seed ${seed}`,
      );
      t.ok(
        found.every(({ bytes }, index) => bytes <= roots[index].all.bytes),
        'none has more than it reaches',
      );
      sharedBytes += sum(found, 'sharedBytes');
    }
    t.ok(sharedBytes > 0, 'some roots shared blocks');
  },
);

t.test('like blocks are one row, and a list or a tree is one step', attaching(), async (t) => {
  const largest = async (...args) => (await heapOf(t, args)).holders[0];
  const outline = (holder) => rowsOf(holder).map((row) => [row.type ?? row.shape, row.ownBlocks, row.isLinked]);

  const map = await largest('map', 50_000);
  t.match(map, { kind: 'global', name: /^cache/, sharedBytes: 0 });
  t.same(outline(map), [
    ['object', 50_000, true],
    ['text', 50_000, false],
  ]);
  t.match(rowsOf(map)[1], { offset: 40, preview: /^a session that is never closed/ });

  const renderer = await largest('renderer', 20_000);
  t.same(outline(renderer), [
    ['Renderer', 1, false],
    ['array', 1, false],
    ['Texture', 20_000, false],
  ]);
  t.equal(rowsOf(renderer)[1].offset, 0x20);

  t.same(outline(await largest('tree', 65_535)), [
    ['Branch', 65_535, true],
    ['object', 32_767, false],
  ]);
  t.same(outline(await largest('items', 50_000))[0], ['object', 49_999, true], 'a list of nodes of many sizes');
});

t.test('a second way to the memory is told, and does not take it', attaching(), async (t) => {
  const [withCursor] = (await heapOf(t, ['cursor', 5000])).holders;
  t.match(withCursor, {
    name: /^cache/,
    blocks: 10_000,
    sharedBytes: withCursor.bytes,
    alsoHeldBy: [{ name: 'last_hit' }],
  });
  const [withStaleWord] = (await heapOf(t, ['stale', 5000])).holders;
  t.match(withStaleWord, { name: /^cache/, blocks: 10_000, alsoHeldBy: [{ kind: 'thread' }] });
});

t.test('threads and mappings hold memory too', attaching(), async (t) => {
  const { holders } = await heapOf(t, ['thread', 50_000]);
  const places = (name) =>
    holders
      .find((holder) => name.test(holder.name))
      .children.map((row) => [row.place, row.ownBlocks, row.maxSize >> 10]);
  t.same(places(/^up"loader \(\d+\)$/).slice(0, 2), [
    ['stack', 50_000, 0],
    ['thread-local', 1, 8],
  ]);
  t.same(places(/^holders \(/)[0], ['thread-local', 1, 6]);

  const { memory, mappings, holders: others } = await heapOf(t, ['mapping', 32 * MIB]);
  t.ok(memory.mappedBytes >= 32 * MIB && memory.mappedBytes < 33 * MIB, 'only its touched pages count');
  t.equal(mappings[0].name, 'anonymous');
  t.ok(others.find(({ kind }) => kind === 'mapping').bytes >= 5000);
});

t.test('what malloc_trim could give back is what it does', attaching(), async (t) => {
  for (const env of [undefined, await shimmed('guard backtrace')]) {
    const { memory: before } = await heapOf(t, ['fragments', 64_000], env);
    const { memory: after } = await heapOf(t, ['fragments', 64_000, 'trim'], env);
    t.ok(before.freeBytes - before.overheadBytes > 55 * MIB, `${before.freeBytes} bytes are free`);
    t.ok(Math.abs(before.residentBytes - after.residentBytes - before.trimmableBytes) < 2 * MIB);
    t.ok(after.trimmableBytes < MIB);
  }
});

t.test('under the shim, rows have their stacks, and its own memory is no fragmentation', attaching(), async (t) => {
  const { holders, frames, memory } = await heapOf(
    t,
    ['map', 50_000],
    await shimmed('guard free_track backtrace guard_pages'),
  );
  const [allocation] = holders[0].children[0].allocations;
  t.equal(allocation.blocks, 50_000);
  t.match(allocation.stack.map((index) => frames[index].function).join(), /FillCache/);
  t.ok(
    memory.overheadBytes > 16 * MIB && memory.freeBytes - memory.overheadBytes < 2 * MIB && memory.mappedBytes < MIB,
  );
});

t.test('python3’s own pools are no threads’ stacks', attaching({ python3: '/usr/bin/python3' }), async (t) => {
  const { pid } = await startTarget(t, '/usr/bin/python3', ['-c', 'import json; print("ready", flush=True); input()']);
  const { memory, holders } = await describe(pid);
  t.same([memory.unreachableBytes, holders[0].name], [0, 'anonymous mappings']);
});
