import { existsSync, readFileSync } from 'node:fs';
import t from 'tap';
import { ingest } from '../../dist/src/operations/ingest.js';
import { query } from '../../dist/src/operations/query.js';
import { workspace } from '../support/mdtool.js';
import { heapDump, leakLog, logLine } from '../support/samples.js';

const { file, mdtool, json, shell } = workspace(t, {
  log: leakLog(9, [30, 20]) + logLine(9, '+++ ALLOCATION 0x10 UNKNOWN POINTER (free)'),
  dump: heapDump,
  trace: '7: malloc 0xb400007a1c2e4010 100 5 6\n8: realloc 0x20 0xb400007a1c2e4010 7 8 9\n8: free 0x20 10 11\n',
});
const db = file('mdtool.db');
await ingest(['log', 'dump', 'trace'].map(file), { db });
const rows = async (sql) => (await query(sql, { db })).rows;

t.test('the views hold the captures', async (t) => {
  t.same(await rows('SELECT id, kind, bytes, errors FROM captures'), [
    [1, 'log', 50, 1],
    [2, 'heapdump', 400, 0],
    [3, 'trace', 0, 0],
  ]);
  t.same(await rows('SELECT function, bytes, min_size FROM leaks WHERE capture_id = 1'), [['take(int)', 50, 20]]);
  t.same(await rows('SELECT sum(bytes) FROM blocks WHERE zygote'), [[300]]);
  t.same(await rows('SELECT kind, address, call FROM errors'), [['unknown-pointer', '0x10', 'free']]);
  t.same(await rows("SELECT sum(bytes) FROM leaks JOIN frames USING (capture_id, stack_id) WHERE pc = '0x1200'"), [
    [400],
  ]);
  t.same(await rows('SELECT event, thread, call, address, old_address, size, end_ns FROM events'), [
    [1, 7, 'malloc', '0xb400007a1c2e4010', null, 100, 6],
    [2, 8, 'realloc', '0x20', '0xb400007a1c2e4010', 7, 9],
    [3, 8, 'free', '0x20', null, null, 11],
  ]);
  t.same(await rows('SELECT count(*) FROM events a JOIN events b ON a.address = b.old_address'), [[1]]);
});

t.test('as a table, CSV and JSON', async (t) => {
  const sql = "SELECT 9007199254740993 AS big, '=1+1' || char(27) AS text, 2 AS n, 3 AS n";
  t.match(mdtool(['query', sql]).stdout, /^big +text +n +n\n9007199254740993 +=1\+1\\x1b +2 +3\n$/);
  t.match(mdtool(['query', sql, '--format', 'csv']).stdout, /^big,text,n,n\r?\n9007199254740993,"?'=1\+1/);
  t.same(json(['query', sql]), [{ big: '9007199254740993', text: '=1+1\x1b', n: 2, 'n:4': 3 }]);
});

t.test('anything but one SELECT is refused', async (t) => {
  const before = readFileSync(db);
  const statements = ['DELETE FROM captures RETURNING id', `ATTACH '${file('x')}' AS x`, `VACUUM INTO '${file('x')}'`];
  for (const sql of [...statements, 'SELECT 1; SELECT 2', '', 'SELECT ?', 'SELEC 1', "SELECT json('{')"]) {
    await t.rejects(rows(sql), { name: 'UserError' }, sql);
  }
  t.ok(readFileSync(db).equals(before) && !existsSync(file('x')));
  t.match(mdtool(['query', 'SELECT * FROM sites']), { status: 2, stderr: /no such table[^]*leaks\(capture_id/ });
});

t.test('a closed pipe ends an endless query quietly', async (t) => {
  const endless = 'WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n';
  t.has(shell(`set -o pipefail; mdtool query '${endless}' --format csv | head -n 1`), { status: 0, stderr: '' });
});
