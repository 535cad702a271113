import { readFileSync } from 'node:fs';
import path from 'node:path';
import Sqlite from 'better-sqlite3';
import t from 'tap';
import { root, workspace } from '../support/mdtool.js';
import { schemaErrors } from '../support/schemas.js';

const example = readFileSync(path.join(root, 'examples/record.txt'), 'utf8');
const odd = '5: free 0x90\n5: malloc 0x0 18446744073709551615\n5: malloc 0x10 8\n?\x07!\n5: malloc 0x10 4\n';

t.test('replays the example, at the end and at the peak', async (t) => {
  const { mdtool, json } = workspace(t, { 'record.txt': example });
  const { stdout } = mdtool(['replay', 'record.txt']);
  t.match(stdout, /^96.3 KiB in 7 blocks is live at the end\. The peak was 1\.24 MiB/);
  t.match(stdout, /1 repaired race/);
  t.match(stdout, /16,384 B +6 +96.0 KiB/);
  const peak = json(['replay', '--at', 'peak']);
  t.match(peak, { atEvent: peak.peakEvent, liveBytes: peak.peakBytes, largestBlocks: [{ size: 1228800 }] });
  for (const rows of [peak.byThread, peak.bySize]) {
    const sum = (field) => rows.reduce((total, row) => total + row[field], 0);
    t.strictSame([sum('liveBytes'), sum('allocations')], [peak.liveBytes, peak.allocations]);
  }
});

t.test('shows what is odd in a trace, and its JSON follows the schema', async (t) => {
  const { mdtool, json } = workspace(t, { 'record.txt': example });
  const { stdout, stderr } = mdtool(['replay', '-'], { input: odd });
  t.match(stdout, /\(partial\)[^]*1 failed allocation[^]*1 unknown free[^]*1 missing free/);
  t.match(stderr, '1 line could not be read, line 4: "?\\u0007!"');
  t.match(mdtool(['replay', '1', '--address', '10']).stdout, /allocated 8 B[^]*at the end: the 4 B from event 4/);
  for (const args of [['1', '--address', '0x90', '--at', '0'], ['record.txt']]) {
    t.same(schemaErrors('replay', json(['replay', ...args])), []);
  }
});

t.test('stores a trace once, and removes all of it', async (t) => {
  const { mdtool, json, file } = workspace(t, { 'a.txt': example, 'b.txt': example });
  const rows = () => {
    const db = new Sqlite(file('mdtool.db'));
    const count = (table) => db.prepare(`SELECT count(*) FROM ${table}`).pluck().get();
    const counts = ['trace_chunks', 'trace_ledgers', 'traces'].map(count);
    db.close();
    return counts;
  };
  mdtool(['ingest', 'a.txt']);
  t.equal(json(['replay', 'b.txt']).id, 1);
  t.strictSame(rows(), [1, 1, 1]);
  mdtool(['captures', '--remove', '1']);
  t.strictSame(rows(), [0, 0, 0]);
});

t.test('refuses with the cause', async (t) => {
  const { mdtool } = workspace(t, { 'a.txt': example, 'b.txt': odd, 'log.txt': 'hello\n' });
  mdtool(['ingest', 'a.txt', 'b.txt']);
  const refusals = [
    [[], /holds 2 traces/],
    [['log.txt'], /log.txt holds no trace/],
    [['2', '--at', '5'], /past the end of b.txt, at event 4/],
    [['2', '--at', 'top'], /--at takes/],
    [['2', '--address', 'main'], /--address takes/],
  ];
  for (const [args, stderr] of refusals) t.match(mdtool(['replay', ...args]), { status: 2, stderr });
});
