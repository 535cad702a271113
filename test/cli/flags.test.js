import t from 'tap';
import { parseByteSize } from '../../dist/src/cli/flags.js';

t.test('sizes', async (t) => {
  const size = (text) => parseByteSize('--max-leaked', text);
  t.same(['0', '12B', '4k', '4 KB', '1.5MiB'].map(size), [0, 12, 4096, 4096, 1572864]);
  for (const text of ['', '-1', 'K', '4X', '1e3']) t.throws(() => size(text), /takes a size/);
});
