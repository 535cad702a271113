// Debian's programs act the same under the shim as they do bare.
import { spawnSync } from 'node:child_process';
import { chownSync } from 'node:fs';
import path from 'node:path';
import { setTimeout } from 'node:timers/promises';
import t from 'tap';
import { chooseOptions } from '../../dist/src/debug-options/for-run.js';
import { startChild } from '../support/child.js';
import { cleanEnv, workspace } from '../support/mdtool.js';
import { onSystemGlibc } from '../support/other-glibc.js';
import { isRoot } from '../support/privileges.js';
import { requires } from '../support/requires.js';
import { ALL_CHECKS, runShimmed } from '../support/shimmed.js';
import { CORE_PROGRAMS, FILES, PROGRAMS } from './real-programs.js';

// The user's own setting would replace the defaults.
delete process.env.LIBC_DEBUG_MALLOC_OPTIONS;
const DEFAULT_OPTIONS = chooseOptions(undefined);

const ENV = {
  // A locale that must be loaded makes glibc allocate early, with its locks held.
  LC_ALL: 'C.UTF-8',
  PYTHONMALLOC: 'malloc',
  GIT_CONFIG_GLOBAL: '/dev/null',
  GIT_AUTHOR_DATE: '2020-01-01T00:00Z',
  GIT_COMMITTER_DATE: '2020-01-01T00:00Z',
};

/** In a process of its own, since the test blocks while a client runs. */
async function startWebServer(t) {
  const source = `http.createServer((request, response) => response.end(request.url.repeat(500)))
    .listen(0, '127.0.0.1', function () { console.log(this.address().port); })`;
  const port = await startChild(t, process.execPath, ['-e', source], { env: cleanEnv }).printed(/\d\n/);
  return { SERVER: `http://127.0.0.1:${port.trim()}` };
}

/** It listens only on a socket in its own folder, and refuses to run as root. */
async function startPostgres(t) {
  const tool = (name) => `/usr/lib/postgresql/15/bin/${name}`;
  const { folder, execute } = workspace(t);
  const NOBODY = 65534;
  const user = isRoot ? { uid: NOBODY, gid: NOBODY } : {};
  if (isRoot) chownSync(folder, NOBODY, NOBODY);
  const made = execute(tool('initdb'), ['--no-sync', '--no-locale', '-A', 'trust', '-U', 'mdtool', 'data'], user);
  if (made.status !== 0) throw new Error(`initdb failed: ${made.stderr}`);
  const args = ['-D', 'data', '-F', '-h', '', '-k', folder, '-p', '5432'];
  const server = startChild(t, tool('postgres'), args, { cwd: folder, env: cleanEnv, ...user });
  // Killed outright, it would leave its shared memory behind. Teardowns run last to first.
  t.teardown(() => (server.child.kill('SIGINT'), server.ended));
  const env = { PGHOST: folder, PGPORT: '5432' };
  while (spawnSync(tool('pg_isready'), ['-U', 'mdtool', '-d', 'postgres'], { env }).status !== 0) {
    if (server.child.exitCode !== null) throw new Error(`postgres ended: ${(await server.ended).stderr}`);
    await setTimeout(50);
  }
  return env;
}

const SERVERS = { web: startWebServer, postgres: startPostgres };

function compareWithBare(t, { package: name, program, script, status = 0, alsoNeeds, server }, options) {
  const programName = path.basename(program);
  t.test(programName, requires({ 'g++': 'g++', [name]: program, ...alsoNeeds }), async (t) => {
    const env = { ...ENV, ...(await SERVERS[server]?.(t)) };
    // `timeout` ends the whole process group if a program hangs.
    const args = ['-s', 'KILL', '30', 'sh', '-c', `export HOME="$PWD" GNUPGHOME="$PWD"\n${script}`];
    const bare = workspace(t, FILES).execute('timeout', args, { env });
    t.equal(bare.status, status, 'the bare status', { stderr: bare.stderr });
    t.not(bare.stdout, '');

    const run = await runShimmed(t, 'timeout', args, { options: `${options} verbose`, env, inputs: FILES });
    const outcome = ({ status, stdout, stderr }) => ({ status, stdout, stderr });
    t.same(outcome(run), outcome(bare));
    t.ok(run.log.includes(`${programName}: malloc debug enabled`), 'the shim was on');
    t.same(run.errors, []);
    t.same(run.log.match(/"scan-failed".*/g), null);
    t.ok(run.captures.length > 1, 'the log was understood');
  });
}

t.test('with the default options of `mdtool run`', { ...onSystemGlibc }, async (t) => {
  for (const each of PROGRAMS) compareWithBare(t, each, DEFAULT_OPTIONS);
});

t.test('with every check', { ...onSystemGlibc }, async (t) => {
  for (const each of CORE_PROGRAMS) compareWithBare(t, each, ALL_CHECKS);
});
