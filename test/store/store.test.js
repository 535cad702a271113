import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import Sqlite from 'better-sqlite3';
import t from 'tap';
import { CallTreeBuilder } from '../../dist/src/formats/call-tree-builder.js';
import { Store } from '../../dist/src/store/store.js';
import { workspace } from '../support/mdtool.js';
import { heapDump } from '../support/samples.js';

function sampleCapture(digest, groupCount = 2) {
  const tree = new CallTreeBuilder();
  const stack = tree.intern([0, 1]);
  const site = { pcBase: 'log', library: "/l'ib.so", mapOffset: 4096, functionOffset: 8, buildId: 'ab12' };
  return {
    digest,
    kind: 'unreachable',
    source: 'scan.txt',
    pid: 7,
    program: "x'); DROP TABLE captures; --",
    bytes: 2 ** 40,
    blocks: 3,
    partial: true,
    warnings: ['Cut off.'],
    losses: [{ kind: 'cut-line', count: 1 }],
    notes: ['On.'],
    details: { abi: 'arm64' },
    sites: [
      { ...site, pc: '0xb400007a1c2e4010', function: 'f(int)' },
      { ...site, pc: '0x20', function: null },
    ],
    tree: tree.build(),
    errors: [
      {
        kind: 'rear-guard',
        address: '0xffffffffffffffff',
        size: 40,
        call: null,
        count: 2,
        damagedBytes: [{ offset: 40, value: 0, expected: 0xbb }],
        stacks: { allocation: 0, free: 0, failure: stack },
      },
    ],
    groups: [
      {
        stack,
        size: 8,
        bytes: 16,
        blocks: 2,
        address: '0x10',
        referencedBytes: 5,
        referencedBlocks: 1,
        contents: '00',
      },
      ...Array.from({ length: groupCount - 1 }, (_, size) => ({
        stack: 0,
        size,
        bytes: size,
        blocks: 1,
        zygote: true,
      })),
    ],
  };
}

function openStore(t) {
  const store = new Store(workspace(t).file('test.db'));
  t.teardown(() => store.close());
  return store;
}

t.test('a capture reads back as it was written, across batch boundaries', async (t) => {
  const store = openStore(t);
  for (const groupCount of [2, 64, 65, 50_001]) {
    const capture = sampleCapture(`digest-${groupCount}`, groupCount);
    const { id, processId } = await store.transaction(() => store.addCapture(capture));
    const { groups, ...rest } = store.loadCapture(id);
    t.strictSame({ ...rest, groups: [] }, { ...capture, groups: [], id, processId, errorCount: 2, crashCount: 0 });
    t.ok(JSON.stringify(groups) === JSON.stringify(capture.groups), `${groupCount} groups`);
  }
});

t.test('a failed transaction leaves nothing', async (t) => {
  const store = openStore(t);
  const failing = store.transaction(() => {
    store.addCapture(sampleCapture('a'));
    throw new Error('halfway');
  });
  await t.rejects(failing, /halfway/);
  t.same(store.listCaptures(), []);
});

t.test('removing a capture removes its rows, and its id is not used again', async (t) => {
  const store = openStore(t);
  await store.transaction(() => store.removeCaptures([store.addCapture(sampleCapture('a')).id]));
  const tables = store.db.prepare("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'");
  for (const table of tables.pluck().all()) t.equal(store.db.prepare(`SELECT count(*) FROM ${table}`).pluck().get(), 0);
  t.same(await store.transaction(() => store.addCapture(sampleCapture('a'))), { id: 2, processId: 2, isNew: true });
});

t.test('reading a missing database does not create it', async (t) => {
  const store = openStore(t);
  t.same(store.listCaptures(), []);
  t.notOk(existsSync(store.path));
});

t.test('a file that is not our database, or is newer, is refused untouched', async (t) => {
  const { file, mdtool } = workspace(t, { 'heap.txt': heapDump });
  const change = (name, sql) => new Sqlite(file(name)).exec(sql).close();
  writeFileSync(file('text.db'), 'Notes that somebody wants to keep.\n'.repeat(100));
  change('other.db', 'CREATE TABLE recipes (name)');
  mdtool(['ingest', 'heap.txt', '--db', 'newer.db']);
  change('newer.db', 'PRAGMA user_version = 9999');

  const causes = { 'text.db': /not an mdtool database/, 'other.db': /another program's/, 'newer.db': /newer mdtool/ };
  for (const [name, cause] of Object.entries(causes)) {
    const before = readFileSync(file(name));
    t.match(mdtool(['ingest', 'heap.txt', '--db', name]), { status: 2, stderr: cause });
    t.ok(readFileSync(file(name)).equals(before), `${name} is as it was`);
  }
});
