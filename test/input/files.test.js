import fc from 'fast-check';
import t from 'tap';
import { inOrderTaken } from '../../dist/src/input/files.js';

const ordered = (names) => inOrderTaken(names, String);

t.test('dumps and traces come in the order in which they were taken', async (t) => {
  const dumps = ['h.7.txt.old1', 'h.7.txt.old2.gz', 'h.7.txt.old10', 'h.7.txt', 'h.7.exit.txt.old1', 'h.7.exit.txt'];
  const traces = ['t.txt.old1', 't.txt.old2', 't.txt', 't.txt.7'];
  for (const names of [dumps, traces]) {
    for (const shuffled of fc.sample(fc.shuffledSubarray(names, { minLength: names.length }), 20))
      t.strictSame(ordered(shuffled), names);
  }
});

t.test('other files keep their places', async (t) => {
  const unrelated = ['h.8.exit.txt', 'b/h.7.txt', 'a/h.7.txt.old1', 'heap.2', 'heap.1', 'heap'];
  t.strictSame(ordered(unrelated), unrelated);
  t.strictSame(ordered(['h.7.txt', 'other', 'h.7.txt.old1']), ['h.7.txt.old1', 'other', 'h.7.txt']);
});
