import t from 'tap';
import { shellLine } from '../../dist/src/base/shell.js';
import { workspace } from '../support/mdtool.js';

t.test('bash reads a line back as its words', async (t) => {
  const words = ['plain', "it's", '$HOME `id`', 'two\nlines', ''];
  const { stdout } = workspace(t).shell(`printf '%s\\0' ${shellLine(words)}`);
  t.same(stdout.split('\0').slice(0, -1), words);
});
