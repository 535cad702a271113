import t from 'tap';
import { diffCaptures, GrowthTracker } from '../../../dist/src/analysis/diff/changes.js';
import { folded } from '../../support/stored-capture.js';

const capture = (...groups) => folded({ groups });

t.test('groups are compared by fingerprint, summed', async (t) => {
  const from = (pc, blocks) => ({ stack: [{ function: 'load', pc }], size: 10, blocks });
  const before = capture(from('0x10', 3), { size: 50 }, { size: 7 });
  const after = capture(from('0x20', 2), from('0x30', 2), { size: 7 }, { size: 50, type: 'Order', blocks: 2 });
  t.has(diffCaptures(before, after), {
    bytes: 60,
    blocks: 2,
    changes: [
      { bytes: 100, blocks: 2, before: null },
      { bytes: 10, blocks: 1, before: { bytes: 30 }, after: { bytes: 40 } },
      { bytes: -50, blocks: -1, after: null },
    ],
  });
  t.same(diffCaptures(after, after).changes, []);
});

t.test('a group that once stood still has not grown every time', async (t) => {
  const tracker = new GrowthTracker(10);
  const add = (held, blocks) =>
    tracker
      .add(capture({ size: 8, referencedBytes: held }, { size: 900, blocks }))
      ?.grown.map(({ leak, everyTime }) => `${leak.minSize} ${everyTime}`);
  t.same(
    [add(0, 1), add(8, 2), add(16, 2), add(24, 3)],
    [undefined, ['900 true', '8 true'], ['8 true'], ['8 true', '900 false']],
  );
});
