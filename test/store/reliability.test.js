import { chmodSync, copyFileSync, existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import Sqlite from 'better-sqlite3';
import { gunzipSync } from 'node:zlib';
import t from 'tap';
import { ingest, listCaptures, report } from '../../dist/src/index.js';
import { Store } from '../../dist/src/store/store.js';
import { workspace } from '../support/mdtool.js';
import { without, withSetpriv } from '../support/privileges.js';
import { requires } from '../support/requires.js';
import { heapDump, leakLog } from '../support/samples.js';

/** Every block stays live, so a trace that is stored in part shows. */
const longTrace = (events, size = 8) =>
  Array.from({ length: events }, (_, n) => `7: malloc 0x${((n + 1) * 4099).toString(16)}0 ${size}\n`).join('');
const trace = longTrace(400_000);
const stored = async (db) => (await listCaptures({ db })).map(({ kind, blocks }) => `${kind} ${blocks}`);

function soundness(file) {
  const db = new Sqlite(file);
  const orphans = db.prepare('SELECT count(*) FROM traces WHERE capture_id IS NULL').pluck().get();
  const result = [db.pragma('integrity_check', { simple: true }), db.pragma('foreign_key_check').length, orphans];
  db.close();
  return result.join();
}

t.test('kill -9 at any moment leaves whole captures only', async (t) => {
  const { file, start } = workspace(t, { heapDump, trace });
  await ingest([file('heapDump')], { db: file('first.db') });
  const { size } = statSync(file('first.db'));
  const hasJournal = (db) => existsSync(`${db}-journal`);
  const hasGrown = (db) => statSync(db).size > size;
  async function killWhen(db, hasCome, delayMs = 0) {
    const { child, ended } = start(['ingest', 'trace', '--db', db]);
    while (!hasCome(db) && child.exitCode === null) await sleep(1);
    await sleep(delayMs);
    child.kill('SIGKILL');
    await ended;
  }
  const copy = (name) => {
    copyFileSync(file('first.db'), file(name));
    return file(name);
  };

  // A reader keeps the writer from committing, so this kill comes in time on any machine.
  const held = copy('held.db');
  const reader = new Sqlite(held).exec('BEGIN; SELECT count(*) FROM traces');
  await killWhen(held, hasJournal);
  reader.close();
  t.ok(hasJournal(held), 'it was writing');
  t.same([await stored(held), soundness(held)], [['heapdump 4'], 'ok,0,0']);

  for (const [hasCome, delayMs] of [
    [hasJournal, 30],
    [hasGrown, 0],
    [hasGrown, 30],
  ]) {
    const name = `${hasCome.name}, and ${delayMs} ms`;
    const db = copy(name);
    await killWhen(db, hasCome, delayMs);
    t.match((await stored(db)).join(), /^heapdump 4(,trace 400000)?$/, name);
    t.equal(soundness(db), 'ok,0,0');
  }
});

t.test('with no room to write, the database and an old report stay as they were', async (t) => {
  const { file, folder, mdtool } = workspace(t, { heapDump, trace, 'old.html': 'old' });
  mdtool(['ingest', 'heapDump']);
  const before = readFileSync(file('mdtool.db'));
  // A limit on the size of files fails a write as a full disk does, and needs no privilege. It counts 512-byte blocks.
  const within = (bytes, ...words) =>
    mdtool(words, { through: ['sh', '-c', `ulimit -f ${bytes / 512}; exec "$@"`, 'sh'] });
  t.match(within(before.length + 65536, 'ingest', 'trace'), { status: 2, stderr: /^mdtool: .*disk is full/ });
  t.same(await stored(file('mdtool.db')), ['heapdump 4']);
  t.ok(readFileSync(file('mdtool.db')).equals(before));
  t.match(within(4096, 'report', '--format', 'html', '-o', 'old.html'), {
    status: 2,
    stderr: /^mdtool: Cannot write old.html/,
  });
  t.equal(readFileSync(file('old.html'), 'utf8'), 'old');
  t.same(readdirSync(folder).sort(), ['heapDump', 'mdtool.db', 'old.html', 'trace']);
});

t.test('a new database and its journal are private, and an old one keeps its mode', async (t) => {
  const { file, shell } = workspace(t, { heapDump, log: leakLog(7, [5]) });
  const modeOf = (name) => statSync(file(name)).mode & 0o777;
  shell('umask 0; ln -s target.db link.db; mdtool ingest heapDump; mdtool ingest heapDump --db link.db');
  t.same(['mdtool.db', 'target.db'].map(modeOf), [0o600, 0o600]);
  const store = new Store(file('new.db'));
  store.beginWriting().exec('CREATE TABLE unfinished (name)');
  t.equal(modeOf('new.db-journal'), 0o600);
  store.close();
  chmodSync(file('mdtool.db'), 0o664);
  t.equal(shell('mdtool ingest log').status, 0);
  t.equal(modeOf('mdtool.db'), 0o664);
});

t.test('a read-only database of an older format is read', requires(withSetpriv), async (t) => {
  const old = gunzipSync(readFileSync(new URL('../fixtures/databases/format-1.db.gz', import.meta.url)));
  const { file, mdtool } = workspace(t, { 'mdtool.db': old, log: leakLog(7, [5]) });
  chmodSync(file('mdtool.db'), 0o444);
  const there = (...words) => mdtool(words, { through: without('dac_override') });
  t.match(there('report'), { status: 0, stdout: /thumbs::Cache::load/ });
  t.match(there('ingest', 'log'), { status: 2, stderr: /read-only/ });
});

t.test('in a read-only folder, reports work and ingest says why it cannot', requires(withSetpriv), async (t) => {
  const { folder, mdtool } = workspace(t, { heapDump, log: leakLog(7, [5]) });
  mdtool(['ingest', 'heapDump']);
  const there = (...words) => mdtool(words, { through: without('dac_override') });
  chmodSync(folder, 0o555);
  try {
    t.match(there('ingest', 'log'), { status: 2, stderr: /^mdtool: .*read-only/ });
    t.match(there('ingest', 'log', '--db', 'new.db'), { status: 2, stderr: /^mdtool: .*read-only/ });
    t.match(there('report', '--format', 'html'), { status: 2, stderr: /permission denied/ });
    t.match(there('report'), { status: 0, stdout: /^400 B live/ });
    t.match(
      there('report', 'heapDump'),
      { status: 0, stdout: /^400 B live/ },
      'a file that is stored already needs no write',
    );
  } finally {
    chmodSync(folder, 0o755);
  }
});

t.test('ingests at once all succeed, also into a new database, and reports run beside them', async (t) => {
  const { file, start } = workspace(t, { heapDump, trace, other: longTrace(100_000, 9) });
  const commands = [
    'ingest trace',
    'ingest other',
    'report --json',
    'ingest heapDump',
    'ingest heapDump',
    'report --json',
  ];
  const results = await Promise.all(commands.map((line) => start(line.split(' ')).ended));
  t.same(
    results.map(({ status }) => status),
    [0, 0, 0, 0, 0, 0],
    'all end well',
    { results },
  );
  t.same((await stored(file('mdtool.db'))).sort(), ['heapdump 4', 'trace 100000', 'trace 400000']);
  t.equal(soundness(file('mdtool.db')), 'ok,0,0');
});

t.test('so do operations of the library within one process', async (t) => {
  const { file } = workspace(t, { heapDump, trace: longTrace(100_000) });
  const db = file('db');
  const [, , { captures }] = await Promise.all([
    ingest([file('trace')], { db }),
    ingest([file('heapDump')], { db }),
    report([], { db }),
  ]);
  t.equal(captures.length, 2);
});

t.test("another program's database keeps its write-ahead log", async (t) => {
  const { file } = workspace(t, { heapDump });
  const live = new Sqlite(file('live')).exec('PRAGMA journal_mode = wal; CREATE TABLE recipes (name)');
  const names = ['db', 'db-wal'];
  for (const name of names) copyFileSync(file(name.replace('db', 'live')), file(name));
  live.close();
  const contents = () => names.map((name) => readFileSync(file(name), 'hex'));
  const before = contents();
  await t.rejects(listCaptures({ db: file('db') }), /another program's/);
  t.same(contents(), before);
});

t.test('a closed pipe is no error', async (t) => {
  const { start, mdtool } = workspace(t, { heapDump, trace: longTrace(20_000) });
  mdtool(['ingest', 'trace']);
  for (const words of [
    ['ingest', 'heapDump'],
    ['report', '--json'],
    ['query', 'SELECT * FROM events'],
    ['report', '--format', 'html'],
  ]) {
    const { child, ended } = start(words);
    child.stdout.destroy();
    child.stderr.destroy();
    t.equal((await ended).status, 0, words.join(' '));
  }
});
