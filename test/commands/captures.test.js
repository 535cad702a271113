import t from 'tap';
import { workspace } from '../support/mdtool.js';
import { heapDump, trace } from '../support/samples.js';

t.test('captures lists and removes', async (t) => {
  const { mdtool, json } = workspace(t, { 'heap.txt': heapDump, 'record.txt': trace });
  const ids = () => json(['captures']).captures.map(({ id }) => id);
  mdtool(['ingest', 'heap.txt', 'record.txt']);
  t.match(mdtool(['captures']).stdout, /1 +heapdump +- +400 B live in 4 blocks +heap.txt/);

  t.match(mdtool(['captures', '--remove', '1', '9']), { status: 2, stderr: /no capture 9/ });
  t.same(ids(), [1, 2], 'an unknown id removes nothing');

  t.match(mdtool(['captures', '--remove', '2']).stdout, /Removed 1 capture/);
  t.equal(json(['replay', 'record.txt']).liveBytes, 24, 'a removed trace can come again');
  t.same(ids(), [1, 3]);

  mdtool(['captures', '--remove-all']);
  t.match(mdtool(['captures']).stdout, /No captures/);
});
