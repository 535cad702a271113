import fc from 'fast-check';
import t from 'tap';
import { flameOf } from '../../../dist/src/analysis/explore/flame.js';
import { groupsOf, Heap, PageFrames } from '../../../dist/src/analysis/explore/heap.js';
import { totalOf } from '../../../dist/src/analysis/stacks/fold.js';
import { scriptJson } from '../../../dist/src/reports/html/document.js';
import { blocksOf, FramePacker, packHeaps } from '../../../dist/src/reports/html/pack-heap.js';
import { packSnapshots } from '../../../dist/src/reports/html/pack-snapshots.js';
import { exportText, sum } from '../../support/exports.js';
import { folded } from '../../support/stored-capture.js';

function pack(capture, budgetBytes) {
  const packer = new FramePacker();
  const [packed] = packHeaps([blocksOf(capture)], packer, budgetBytes);
  const json = scriptJson([packed, packer.packed]);
  const [heap, frames] = JSON.parse(json);
  return { rows: new Heap(heap, new PageFrames(frames)).rows, bytes: json.length };
}

t.test('merging keeps every total, and a flame graph covers each byte once', async (t) => {
  const stack = fc.array(fc.constantFrom('malloc', 'a', 'b', 'c', { function: 'd', library: '/d.so' }), {
    maxLength: 5,
  });
  const group = fc.record({ stack, size: fc.integer({ min: 1, max: 99 }), zygote: fc.boolean() });
  const direction = fc.constantFrom('top-down', 'bottom-up');
  const property = fc.property(
    fc.array(group),
    fc.nat(1500),
    fc.nat(50),
    direction,
    (groups, budget, unlisted, direction) => {
      const bytes = sum(groups.map(({ size }) => size)) + unlisted;
      const capture = folded({ groups, bytes });
      const { rows } = pack(capture, budget);
      const boxes = flameOf(rows, { unit: 'bytes', direction, zoom: [], leastWidth: 0.05 });
      const zygoteBytes = (leaks) => sum(leaks.map((leak) => leak.zygoteBytes));
      return (
        ['stack', 'function', 'library'].every((by) => totalOf(groupsOf(rows, by)).bytes === bytes) &&
        totalOf(rows).blocks === groups.length &&
        zygoteBytes(rows) === zygoteBytes(capture.leaks) &&
        boxes
          .slice(1)
          .every(
            ({ left, width, parent, rows: own }) =>
              Math.abs(width * bytes - totalOf(own).bytes) < 1e-6 &&
              left >= parent.left &&
              left + width <= parent.left + parent.width + 1e-9,
          )
      );
    },
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 7, numRuns: 300 }));
});

t.test('a heap stays within its budget, and keeps its largest stacks whole', async (t) => {
  const groups = Array.from({ length: 600 }, (_, n) => ({ size: 1000 - n, stack: [`take<${n}>`, `from${n}`, 'main'] }));
  const { rows, bytes } = pack(folded({ groups }), 10_000);
  t.ok(bytes < 10_200, `${bytes} bytes`);
  t.same([rows[0].bytes, rows[0].end, rows[0].mergedStacks], [1000, 3, undefined]);
  t.equal(sum(rows.map(({ mergedStacks = 1 }) => mergedStacks)), 600);
});

t.test('the first things to look at are errors, then leaks, then live memory, each line once', async (t) => {
  const overflow = (caller) => ({ kind: 'rear-guard', allocation: ['copy', caller] });
  const page = await exportText('html', [
    { kind: 'heapdump', groups: [{ size: 9000, stack: ['cache'] }] },
    {
      id: 2,
      errors: [overflow('one'), overflow('two')],
      groups: [{ stack: ['lose', 'one'] }, { stack: ['lose', 'two'] }],
    },
  ]);
  const { priorities } = JSON.parse(/id="data">(.*?)<\/script>/.exec(page)[1]);
  t.same(priorities, [
    { capture: 0, error: 0 },
    { capture: 0, row: 0 },
    { capture: 1, row: 0 },
  ]);
});

const MIB = 1 << 20;

/** `sizes` are the bytes of each global. Each has a row, with one half its size below it. */
function snapshot(id, sizes, seriesId) {
  const row = (bytes, children) => ({
    shape: 'data',
    type: null,
    offset: null,
    place: null,
    bytes,
    allocations: [],
    children,
  });
  const holders = Object.entries(sizes).map(([name, bytes]) => ({
    ...{ kind: 'global', name, library: null, tid: null, isNamed: true, bytes, blocks: 2 },
    children: [row(bytes, [row(bytes / 2, [])])],
  }));
  const bytes = sum(Object.values(sizes));
  const memory = {
    ...{ residentBytes: bytes, liveBytes: bytes, liveResidentBytes: bytes, unreachableBytes: 0, swappedBytes: 0 },
    ...{ freeBytes: 0, overheadBytes: 0, mappedBytes: 0, stackBytes: 0, fileBytes: 0 },
  };
  const series = seriesId && { id: seriesId, number: id };
  return {
    id,
    kind: 'heap',
    bytes,
    holders,
    details: { snapshot: { memory, mappings: [], takenAtMs: id * 1000, series } },
  };
}

t.test('a series is one entry, which charts holders that stay the same or are gone', async (t) => {
  const page = await exportText('html', [
    snapshot(1, { steady: 9 * MIB, gone: 5 * MIB, cache: MIB, tiny: 8 }, 'a'),
    snapshot(2, { alone: MIB }),
    snapshot(3, { steady: 9 * MIB, cache: 7 * MIB, tiny: 8 }, 'a'),
  ]);
  const [alone, last, ...others] = JSON.parse(/id="data">(.*?)<\/script>/.exec(page)[1]).captures;
  t.same([alone.head.id, alone.snapshot.series, last.head.id, others], [2, undefined, 3, []]);
  t.same(
    last.snapshot.series.largest.map(({ name, series }) => [name, ...series.map((bytes) => bytes / MIB)]),
    [
      ['steady', 9, 9],
      ['cache', 1, 7],
      ['gone', 5, 0],
    ],
  );
});

t.test('a snapshot beyond its budget loses its smallest rows, and no total', async (t) => {
  const capture = folded(snapshot(1, { large: 800, small: 100 }));
  const { holders, omittedRows } = packSnapshots([capture], new FramePacker(), 150).snapshot;
  const sizes = ({ bytes, children }) => [bytes, ...children.flatMap(sizes)];
  t.same([holders.map(sizes), omittedRows], [[[800, 800, 400], [100]], 2]);
});
