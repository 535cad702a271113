// What `run` does when the database fails it.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import Sqlite from 'better-sqlite3';
import t from 'tap';
import { listCaptures, report } from '../../dist/src/index.js';
import { run, runToEnd } from '../../dist/src/operations/run.js';
import { cleanEnv, workspace } from '../support/mdtool.js';
import { compile } from '../support/native.js';
import { without, withSetpriv } from '../support/privileges.js';
import { requires } from '../support/requires.js';
import { schemaErrors } from '../support/schemas.js';
import { host } from '../support/targets.js';

const needs = host.requires;
const cases = () => compile('run_cases.c');

function mounting() {
  const missing = requires({ 'g++': 'g++', 'util-linux': 'unshare', llvm: 'llvm-symbolizer' });
  if (missing.skip || spawnSync('unshare', ['-Urm', 'mount', '-t', 'tmpfs', 'disk', '/tmp']).status === 0)
    return missing;
  return { skip: 'needs a user namespace in which to mount a small disk' };
}

/** Runs mdtool where the folder `disk` is a small disk that is full. Only that command sees it. */
function withFullDisk(t) {
  const space = workspace(t);
  mkdirSync(space.file('disk'));
  const script = 'mount -t tmpfs -o size=64k disk disk && ! cat /dev/zero >disk/filler 2>&- && exec "$@"';
  const through = ['unshare', '-Urm', 'sh', '-c', script, 'sh'];
  return { ...space, full: (words, env) => space.mdtool(words, { through, env: { TMPDIR: space.folder, ...env } }) };
}

t.test('on a full disk the findings are printed, and the log and the disk are named', mounting(), async (t) => {
  const { full, file, mdtool } = withFullDisk(t);
  const result = full(['run', '--db', 'disk/db', 'sh', '-c', '$0 leak; exit 7', await cases()]);
  t.match(result, { status: 7, stderr: /123 B unreachable[^]*lose_block .*run_cases\.c:\d+/ });
  t.match(result.stderr, /could not be stored.* disk\/db cannot grow: the disk is full/);
  t.match(result.stderr, `Free some space on ${file('disk')},`);
  const [, advised] = /`mdtool (ingest .*)`/.exec(result.stderr);
  t.equal(mdtool(advised.split(' ')).status, 0);
  t.match(mdtool(['report']).stdout, '123 B unreachable');
});

t.test('so is the verdict, and a full TMPDIR hides nothing', mounting(), async (t) => {
  const { full, file } = withFullDisk(t);
  const check = async (...words) => full(['run', '--check', '--db', 'disk/db', ...words]);
  const failed = await check('--json', await cases(), 'leak');
  const document = JSON.parse(failed.stdout);
  t.same(schemaErrors('check', document), []);
  t.match([failed.status, document], [1, { outcome: 'fail', notStored: { cause: /disk is full/ } }]);
  t.ok(existsSync(document.notStored.log));
  t.match(await check(await cases()), { status: 0, stderr: /^PASS[^]*could not be stored/m });
  t.match(await check('--keep', 'disk/raw', await cases()), { status: 2, stderr: /^INCONC[^]*log's disk is full/m });
  t.match(full(['run', '--check', await cases(), 'leak'], { TMPDIR: file('disk') }), {
    status: 1,
    stderr: /lose_block .*run_cases\.c:\d+/,
  });
});

t.test('a database that the program spoils', requires({ 'g++': 'g++', ...withSetpriv }), async (t) => {
  for (const [harm, cause] of [
    ['touch data/db; chmod 400 data/db', /read-only/],
    ['rmdir data', /folder does not exist/],
    ['echo text >data/db; echo text >>data/db', /not an mdtool database/],
  ]) {
    const { mdtool, file } = workspace(t);
    mkdirSync(file('data'));
    const words = ['run', '--json', '--db', 'data/db', '--keep', 'raw', '--program', 'run_cases'];
    const { status, stdout } = mdtool([...words, 'sh', '-c', `${harm}; $0 leak`, await cases()], {
      through: without('dac_override'),
    });
    const document = JSON.parse(stdout);
    t.same(schemaErrors('report', document), []);
    t.match(document, { captures: [{ kind: 'log' }, { bytes: 123 }], notStored: { cause, log: /^raw\/log.txt$/ } });
    t.equal(status, 0);
  }
});

t.test('a lock neither delays the start nor costs the findings', { ...needs }, async (t) => {
  const { file } = workspace(t);
  const options = { db: file('db'), keep: file('raw') };
  await run(['true'], options);
  const other = new Sqlite(options.db).exec('BEGIN EXCLUSIVE');
  const { judged, notStored } = await runToEnd([await cases(), 'leak'], { ...options, lockWaitMs: 10 });
  other.close();
  t.match(judged.captures, [{}, { head: { bytes: 123 } }]);
  t.match(notStored, { cause: /stayed locked/, log: file('raw/log.2.txt') });
  t.equal((await listCaptures(options)).length, 2);
});

t.test('the library throws, and names the log', { ...needs }, async (t) => {
  const { file } = workspace(t);
  const command = ['sh', '-c', 'mkdir "$1"; exec $0 leak', await cases(), file('db')];
  const error = await run(command, { db: file('db'), keep: file('raw') }).catch((thrown) => thrown);
  t.match(error, { name: 'UserError', message: `mdtool ingest ${file('raw/log.txt')}` });
  t.match((await report([file('raw/log.txt')], { db: file('other') })).captures.at(-1), { bytes: 123 });
});

t.test('--every still tells what grows', { ...needs }, async (t) => {
  const { start, folder } = workspace(t);
  const command = ['sh', '-c', 'mkdir mdtool.db; exec $0 grows', await compile('run_growth.c')];
  const running = start(['run', '--every', '100ms', ...command], { env: { ...cleanEnv, TMPDIR: folder } });
  await new Promise((resolve) => running.child.stderr.on('data', (text) => /Grew: /.test(text) && resolve()));
  const { status, stderr } = await running.finish();
  t.equal(status, 7);
  t.equal(stderr.match(/snapshot could not be stored/g).length, 1);
  t.match(stderr, /^The heap of run_growth[^]*session_cache/m);
  t.notMatch(stderr, 'mdtool diff');
});

t.test('a working folder that has been removed', { ...needs }, async (t) => {
  const { shell, file } = workspace(t);
  const result = shell(`mkdir gone; cd gone; rmdir ../gone; mdtool run --keep ${file('raw')} -- ${await cases()} leak`);
  t.match(result, { status: 0, stderr: /123 B unreachable[^]*could not be stored/ });
});

t.test('a report that cannot be written leaves the status to the program', { ...needs }, async (t) => {
  const { shell, json } = workspace(t);
  t.equal(shell("mdtool run -- sh -c 'exit 7' 2>/dev/full").status, 7);
  t.ok(json(['captures']).captures.length > 0, 'the findings are stored');
  t.match(
    shell('mdtool run --json -- true >/dev/full'),
    { status: 2, stderr: /Cannot write/ },
    'JSON must not get lost',
  );
});
