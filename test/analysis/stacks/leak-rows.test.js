import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import t from 'tap';
import { leakRows } from '../../../dist/src/analysis/stacks/leak-rows.js';
import { folded } from '../../support/stored-capture.js';

const FIGURES = ['bytes', 'blocks'];
const totalsOf = (rows) => FIGURES.map((figure) => rows.reduce((sum, row) => sum + (row[figure] ?? 0), 0));

const site = fc.record({
  function: fc.constantFrom('malloc', 'take', 'main', null),
  library: fc.constantFrom('/system/lib64/libc.so', '/lib/libapp.so', null),
});
/** `similarBytes` makes it a scan's group, whose blocks differ in size. */
const group = fc
  .record({
    stack: fc.array(site, { maxLength: 3 }),
    size: fc.constantFrom(0, 8, 24, 2 ** 33),
    blocks: fc.integer({ min: 1, max: 4 }),
    similarBytes: fc.constantFrom(0, 0, 5),
    referencedBytes: fc.nat(99),
    referencedBlocks: fc.nat(3),
    zygote: fc.boolean(),
  })
  .map(({ similarBytes, ...rest }) => ({ ...rest, bytes: rest.size * rest.blocks + similarBytes * (rest.blocks - 1) }));
const filter = fc.constantFrom(
  {},
  { library: ['libapp'] },
  { function: ['take'] },
  { zygote: 'only' },
  { zygote: 'exclude' },
);

t.test("the rows of every grouping, filter and limit add up to the capture's totals", async (t) => {
  const by = fc.constantFrom('stack', 'function', 'library', 'size');
  const top = fc.constantFrom(1, 3, Infinity);
  const property = fc.property(fc.array(group), fc.nat(2), by, filter, top, (groups, unlisted, by, filter, top) => {
    const [bytes, blocks] = totalsOf(groups);
    const head = { bytes: bytes + 16 * unlisted, blocks: blocks + unlisted };
    const rows = leakRows(folded({ groups, ...head }), by, filter, top);
    deepStrictEqual(totalsOf(rows), [head.bytes, head.blocks]);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 }));
});
