// A program's memory and the secrets in its arguments reach no output and no file.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import t from 'tap';
import { heap, run, unreachable } from '../../dist/src/index.js';
import { attaching, scannerPath, startTarget } from '../support/live-target.js';
import { cleanEnv, entryPoint, workspace } from '../support/mdtool.js';
import { compile, linkFlagsFor } from '../support/native.js';
import { host } from '../support/targets.js';

const needs = host.requires;
const program = () => compile('leaks_secret.c');
const env = { API_TOKEN: 'hunter2-in-the-heap' };
const ARGUMENTS = ['--password=hunter2', '--token', 'hunter2', 'pg://me:hunter2@host/db', '--port', '8080'];
/** As text, in hex, and as a row of a log. */
const SECRET = /hunter2|68 ?75 ?6e ?74 ?65 ?72 ?32/;

const said = ({ stdout, stderr }) => stdout + stderr;
const flagLines = (text) => text.split('\n').filter((line) => line.includes('--contents')).length;

/** Databases are searched as bytes, so that free pages and journals count. */
const filesWithSecret = ({ folder, file }) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => statSync(file(name)).isFile() && SECRET.test(readFileSync(file(name), 'latin1')))
    .sort();

t.test('run gives the first bytes only with --contents', { ...needs }, async (t) => {
  const space = workspace(t);
  const command = ['sh', '-c', '"$0" "$@"; exec "$0" "$@"', await program(), ...ARGUMENTS];
  const output = (...flags) => said(space.mdtool(['run', '--keep', 'raw', ...flags, '--', ...command], { env }));
  for (const flags of [[], ['--check'], ['--options', 'check_unreachable_on_exit leak_track']]) {
    const text = output(...flags);
    t.match(text, 'in 50 blocks');
    t.notMatch(text, SECRET);
    t.equal(flagLines(text), 1, 'one line names the flag');
  }
  t.notMatch(output('--json'), SECRET);
  t.same(filesWithSecret(space), []);

  for (const flags of [[], ['--check']]) {
    const text = output('--contents', ...flags);
    t.match(text, /First bytes at .*\n.*hunter2-in/);
    t.equal(flagLines(text), 0);
  }
  t.same(filesWithSecret(space), ['mdtool.db', 'raw/log.5.txt', 'raw/log.6.txt']);
  t.match(space.mdtool(['report', 'raw/log.5.txt', '--db', 'other.db']).stdout, SECRET, "a user's file is shown whole");
});

t.test('contents that a program logs by itself are not shown or stored', { ...needs }, async (t) => {
  const { mdtool, file } = workspace(t);
  const caller = await compile('leak_shapes_api.cpp', { flags: await linkFlagsFor(host) });
  const leaks = (...flags) =>
    JSON.parse(mdtool(['run', '--json', ...flags, caller, 'text', 'log', '9', 'contents']).stdout)
      .captures.filter(({ details }) => details.trigger === 'request')
      .flatMap((capture) => capture.leaks.map(({ contents }) => contents !== null));
  t.same(leaks(), [false, false]);
  t.notMatch(readFileSync(file('mdtool.db'), 'latin1'), Buffer.from('Only the first').toString('hex'));
  t.same(leaks('--contents'), [true, true]);
});

t.test('run --every keeps masked arguments, and text only with --contents', { ...needs }, async (t) => {
  const space = workspace(t);
  const output = async (...flags) => {
    const running = space.start(['run', '--every', '50ms', ...flags, await program(), ...ARGUMENTS], {
      env: { ...cleanEnv, ...env },
    });
    await running.printed(/ready/);
    await new Promise((resolve) =>
      running.child.stderr.on('data', (text) => /Snapshot \d+ .*rew/.test(text) && resolve()),
    );
    return said(await running.finish());
  };
  t.notMatch(await output('--keep', 'raw'), SECRET);
  t.same(filesWithSecret(space), []);
  const { details } = space.json(['report']).captures.findLast(({ kind }) => kind === 'heap');
  t.same(details.commandLine.slice(1), ['--password=***', '--token', '***', 'pg://***@host/db', '--port', '8080']);
  await output('--contents', '--db', 'contents.db');
  t.match(space.mdtool(['query', 'SELECT preview FROM held', '--db', 'contents.db']).stdout, SECRET);
});

t.test("run's result and its refusals mask the command", { ...needs }, async (t) => {
  const { mdtool, file } = workspace(t);
  t.same((await run(['true', '--token=hunter2'], { db: file('db') })).command, ['true', '--token=***']);
  t.match(mdtool(['run', 'API_KEY=hunter2', 'true']).stderr, 'API_KEY=*** was not found');
  t.match(mdtool(['run', 'curl https://me:hunter2@host']).stderr, 'curl https://***@host was not found');
});

t.test("a program's debug settings do not make mdtool print its command", { ...needs }, async (t) => {
  const env = { DEBUG: '*', NODE_DEBUG: '*', API_TOKEN: 'hunter2' };
  const result = workspace(t).execute(entryPoint, ['run', '--', 'sh', '-c', 'echo "$DEBUG$NODE_DEBUG"', ...ARGUMENTS], {
    env,
  });
  t.has(result, { status: 0, stdout: '**\n' });
  t.notMatch(result.stderr, SECRET);
});

t.test('a command that is taken for the name of a program stays out of the log', { ...needs }, async (t) => {
  const space = workspace(t);
  for (const slip of ['API_KEY=hunter2', 'mysql -phunter2 db', 'pg://me:hunter2@host/db']) {
    t.match(space.mdtool(['run', '--keep', 'raw', '--', 'nohup', slip]), {
      status: 127,
      stderr: /No leaks, bad frees/,
    });
  }
  t.same(filesWithSecret(space), []);

  symlinkSync('/bin/true', space.file('a b=c'));
  t.match(space.mdtool(['run', '--', 'sh', '-c', 'LD_PRELOAD= "./a b=c"']).stderr, 'a b=c', 'a real program is named');
});

t.test('a title is not logged as the name of a program or a thread', { ...needs }, async (t) => {
  const space = workspace(t);
  const output = async (script, more) =>
    said(space.mdtool(['run', '--keep', 'raw', 'bash', '-c', script, await program()], { env: { ...env, ...more } }));
  t.match(await output('exec -a "app --pw=hunter2" $0'), 'scan of leaks_secret (pid');
  t.match(await output('exec $0', { TITLE: 'a --pw=hunter2', CRASH: '1' }), '1 crash');
  t.same(filesWithSecret(space), []);
});

for (const [command, call, shown] of [
  ['unreachable', unreachable, 'Text: "hunter2-in-the-heap"'],
  ['heap', heap, 'text: "hunter2-in-the-heap"'],
]) {
  t.test(`${command} gives no arguments, and memory only with --contents`, attaching(), async (t) => {
    const space = workspace(t);
    const { pid } = await startTarget(t, await program(), ARGUMENTS, env);
    const output = (...flags) => said(space.mdtool([command, String(pid), ...flags]));
    for (const flags of [[], ['--every', '1ms', '--count', '2']]) {
      const text = output(...flags);
      t.notMatch(text, SECRET);
      t.notMatch(text, '--port');
      t.equal(flagLines(text), 1, 'one line names the flag');
    }
    const document = JSON.stringify(await call(pid, { db: space.file('mdtool.db') }));
    t.notMatch(document, SECRET);
    t.notMatch(document, '--port');
    t.same(filesWithSecret(space), []);
    const scanned = execFileSync(await scannerPath(), [String(pid), command === 'heap' ? '--heap' : '100']);
    t.notMatch(scanned.toString(), SECRET);

    const text = output('--contents');
    t.match(text, shown);
    t.notMatch(text, /--contents|--port/);
  });
}

t.test('a running process is named by its program, and not by its title', attaching(), async (t) => {
  const { file } = workspace(t);
  for (const TITLE of ['a --pw=hunter2', 'job-hunter2', 'pg://me:hunter2@host']) {
    const { pid } = await startTarget(t, await program(), ARGUMENTS, { ...env, TITLE });
    const { capture, holders } = await heap(pid, { db: file('db') });
    t.equal(capture.program, 'leaks_secret');
    t.equal(holders.find(({ kind }) => kind === 'thread').name, `leaks_secret (${pid})`);
  }
});
