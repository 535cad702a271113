import t from 'tap';
import { workspace } from '../support/mdtool.js';
import { leakLog } from '../support/samples.js';

t.test('wildcards that the shell left as typed are expanded', async (t) => {
  const names = ['a1.txt', 'a2.txt', 'b[1].txt', 'c?.txt', 'c1.txt'];
  const { json, mdtool } = workspace(t, Object.fromEntries(names.map((name, pid) => [name, leakLog(pid + 1, [8])])));
  const sources = (word) => json(['report', word]).captures.map(({ source }) => source);
  t.same(sources('a*.txt'), ['a1.txt', 'a2.txt']);
  t.same(sources('b[1].*'), ['b[1].txt'], 'a bracket is part of a name');
  t.same(sources('c?.txt'), ['c?.txt'], 'a file of that very name comes first');
  t.match(mdtool(['report', 'z*.txt']), { status: 2, stderr: 'z*.txt does not exist' });
});
