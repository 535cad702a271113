import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { gunzipSync } from 'node:zlib';
import Sqlite from 'better-sqlite3';
import t from 'tap';
import { check, ingest, query, replay, report } from '../../dist/src/index.js';
import { root, workspace } from '../support/mdtool.js';
import { trace } from '../support/samples.js';

const versions = readdirSync(path.join(root, 'schemas/migrations')).map((_, index) => index + 1);

for (const version of versions) {
  t.test(`a database of format ${version} opens whole, and takes more`, async (t) => {
    const kept = readFileSync(path.join(root, `test/fixtures/databases/format-${version}.db.gz`));
    const { file } = workspace(t, { db: gunzipSync(kept), trace });
    const options = { db: file('db') };
    const { processes, captures } = await report([], options);
    t.same(
      captures.map(({ processId }) => processes.findIndex(({ id }) => id === processId)),
      [0, 1, 2, 3, 3, 3],
    );
    t.has(processes[3], { program: 'guestbook', pid: captures[3].pid, checked: { leaks: true, reads: false } });
    t.same(
      captures.map(({ kind, bytes, blocks, errors }) => `${kind} ${bytes} ${blocks} ${errors.length}`),
      [
        'log 348182 4 2',
        'heapdump 3359104 149 0',
        'trace 98616 7 0',
        'log 0 0 2',
        'unreachable 128 2 0',
        'trace 4224 3 0',
      ],
    );
    t.equal(captures[1].leaks[0].frames[1].function, 'thumbs::Cache::load(char const*)');
    t.match(captures[4].leaks[0].frames[0], { function: 'make_greeting', file: /guestbook\.c$/, line: 22 });
    t.has(await replay(3, { ...options, at: 'peak' }), {
      events: 50,
      atEvent: 30,
      liveBytes: captures[2].details.peakBytes,
    });
    t.same((await query('SELECT count(*) FROM events WHERE capture_id = 6 AND stack_id > 0', options)).rows, [[7]]);
    t.has(await ingest([file('trace')], options), { files: [{ captures: [{ id: 7, isNew: true }] }] });
  });
}

t.test('captures of format 1 get their losses', async (t) => {
  const kept = gunzipSync(readFileSync(path.join(root, 'test/fixtures/databases/format-1.db.gz')));
  const missed = { missedExitScan: true };
  const cases = [
    [{}, [], 'pass'],
    [
      { partial: 1, warnings: ['3 lines could not be read; the first is line 2.'] },
      ['unreadable-lines 3'],
      'inconclusive',
    ],
    [{ partial: 1, warnings: ['The zip is cut off within this member.'] }, ['unspecified 1'], 'inconclusive'],
    [{ warnings: ['The scan reported "2 pages skipped", so some may be false.'] }, ['skipped-pages 1'], 'pass'],
    [
      { notes: ['malloc debug said: Exit checks skipped: no time.', 'Other.'] },
      ['exit-checks-skipped 1'],
      'inconclusive',
    ],
    [{ details: missed, source: 'other' }, ['no-exit-checks 1'], 'inconclusive'],
    [{ details: missed, program: 'sh' }, [], 'pass'],
    [{ details: { ...missed, runFailed: true }, program: 'sh' }, ['no-exit-checks 1'], 'inconclusive'],
  ];
  for (const [fields, losses, outcome] of cases) {
    const db = workspace(t, { db: kept }).file('db');
    const old = new Sqlite(db);
    old.exec('DELETE FROM memory_errors WHERE capture_id = 4');
    for (const [name, value] of Object.entries({ pid: 1, details: {}, ...fields })) {
      const stored = typeof value === 'object' ? JSON.stringify(value) : value;
      old.prepare(`UPDATE captures SET ${name} = ? WHERE id = 4`).run(stored);
    }
    old.close();
    const result = await check([4], { db });
    t.same([result.captures[0].losses.map(({ kind, count }) => `${kind} ${count}`), result.outcome], [losses, outcome]);
  }
});

t.test('the captures of format 4 get the processes that they were judged by', async (t) => {
  const db = workspace(t, { db: gunzipSync(readFileSync(path.join(root, 'test/fixtures/databases/format-4.db.gz'))) });
  const killed = { how: 'killed', signal: 'SIGKILL' };
  const guardPages = { guardedAllocations: 1, allocations: 2, guardedStacks: 1, stacks: 1 };
  const atExit = { trigger: 'exit', heapBlocks: 0 };
  // Its kind, pid and details, and the number of its process.
  const stored = [
    ['log', 5, { checkedUntil: 'exec', executable: '/bin/env' }, 0],
    ['log', 5, { checkedUntil: 'exit', scannedAtExit: true, guardPages }, 1],
    ['log', 6, { missedExitScan: true, ending: killed }, 2],
    ['unreachable', 5, { trigger: 'request' }, 1],
    ['unreachable', 5, atExit, 1],
    ['unreachable', 5, atExit, 3],
    ['unreachable', 7, { heapBlocks: 0 }, 4],
    ['unreachable', null, {}, 5],
    ['unreachable', null, {}, 6],
  ];
  const old = new Sqlite(db.file('db'));
  old.exec('DELETE FROM inputs; CREATE TEMP TABLE blocks AS SELECT * FROM capture_blocks WHERE capture_id = 4');
  old.exec('DELETE FROM captures');
  const insert = old.prepare(
    `INSERT INTO captures (digest, kind, source, pid, bytes, blocks, partial, warnings, notes, details, losses)
     VALUES (random(), ?, 'a run', ?, 0, 0, 0, '[]', '[]', ?, ?)`,
  );
  for (const [kind, pid, details] of stored) {
    const losses = details.ending ? [{ kind: 'no-exit-checks', count: 1 }] : [];
    const { lastInsertRowid } = insert.run(kind, pid, JSON.stringify(details), JSON.stringify(losses));
    old.exec(`INSERT INTO capture_blocks SELECT ${lastInsertRowid}, tree, block_groups, extras, NULL FROM blocks`);
  }
  old.close();
  const { processes, captures } = await check([], { db: db.file('db') });
  t.same(
    captures.map(({ processId }) => processes.findIndex(({ id }) => id === processId)),
    stored.map((row) => row.at(-1)),
  );
  t.has(processes, [
    { executable: '/bin/env', ending: { how: 'exec' } },
    { guardPages, checked: { leaks: true, frees: false, reads: true } },
    { ending: killed, checked: { leaks: false } },
  ]);
  t.same(
    captures.flatMap(({ doubts }) => doubts).map((doubt) => doubt.split(',')[0]),
    ['It was killed by SIGKILL', 'The scan saw no heap at all'],
  );
});
