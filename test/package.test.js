// Installs mdtool as a user does: outside the checkout, without root, and into a folder that is then read-only.
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { findProgram } from '../dist/src/base/paths.js';
import { attaching, startTarget } from './support/live-target.js';
import { root, workspace } from './support/mdtool.js';
import { programFile } from './support/native.js';
import { requires } from './support/requires.js';
import { isRoot, withSetpriv } from './support/privileges.js';
import { heapDump, trace } from './support/samples.js';

const NOBODY = 65534;
const asUser = isRoot ? ['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'] : [];
const NOT_IN_A_CLONE = ['.git', 'node_modules', 'dist', 'out'];
const INSTALL = ['npm', 'install', '--global', '--allow-scripts=better-sqlite3'];
const CONSUMER = `import { report, type Report } from 'mdtool';
const result: Report = await report(['heap.txt']);
console.log(result.captures[0]?.bytes);
`;

/** A user with a home of their own, which holds a copy of the sources. */
function newUser(t) {
  const {
    folder: home,
    file,
    execute,
  } = workspace(t, { 'heap.txt': heapDump, 'trace.txt': trace, 'use.mts': CONSUMER });
  const succeed = ([program, ...words], options) => {
    const result = execute(program, words, options);
    if (result.status !== 0) throw new Error(`${program} ${words.join(' ')}: ${result.stdout}${result.stderr}`);
    return result;
  };
  const setting = (name) => succeed(['npm', 'config', 'get', name]).stdout.trim();

  for (const name of readdirSync(root).filter((name) => !NOT_IN_A_CLONE.includes(name)))
    cpSync(path.join(root, name), file(`sources/${name}`), { recursive: true });

  // The installer of better-sqlite3 takes a prebuilt addon from a folder, where it would compile for minutes.
  const sqlite = path.join(root, 'node_modules/better-sqlite3');
  const { version } = JSON.parse(readFileSync(path.join(sqlite, 'package.json'), 'utf8'));
  const prebuilt = `better-sqlite3-v${version}-node-v${process.versions.modules}-linux-${process.arch}.tar.gz`;
  succeed(['tar', '-czf', file(prebuilt), '-C', sqlite, 'build/Release/better_sqlite3.node']);

  const cafile = setting('cafile');
  const env = {
    // `npm test` passes its own settings down, among them its cache and its folder.
    ...Object.fromEntries(Object.keys(process.env).flatMap((name) => (/^(npm|XDG)_/i.test(name) ? [[name]] : []))),
    HOME: home,
    NODE_EXTRA_CA_CERTS: process.env.CERTIFICATES_FOR_NPM ?? process.env.NODE_EXTRA_CA_CERTS,
    npm_config_registry: setting('registry'),
    ...(cafile !== 'null' && { npm_config_cafile: cafile }),
    npm_config_fetch_retry_maxtimeout: '10000',
    npm_config_better_sqlite3_local_prebuilds: home,
    npm_config_audit: 'false',
    npm_config_update_notifier: 'false',
  };
  if (isRoot) succeed(['chown', '-R', `${NOBODY}:${NOBODY}`, home]);
  return { file, env, succeed, run: (command, cwd = home) => succeed([...asUser, ...command], { cwd, env }) };
}

async function useEveryPart(t, { file, env, run }, prefix) {
  run(['chmod', '-R', 'a-w', prefix]);
  t.teardown(() => run(['chmod', '-R', 'u+w', prefix]));
  const mdtool = (...words) => run([path.join(prefix, 'bin/mdtool'), ...words]);
  const json = (command, ...words) => JSON.parse(mdtool(command, '--json', ...words).stdout);
  run(['rm', '-f', 'mdtool.db', 'mdtool-report.html']);

  t.has(json('ingest', 'heap.txt').files[0].captures, [{ bytes: 400 }]);
  t.has(json('replay', 'trace.txt'), { events: 3, liveBytes: 24 });
  mdtool('report', '--format', 'html');
  t.match(readFileSync(file('mdtool-report.html'), 'utf8'), /Includes uPlot[^]*Permission is hereby granted/);
  t.match(mdtool('run', '--', './guestbook').stderr, /Heap buffer overflow[^]*copy_name/);
  const hangsUp = ['sh', '-c', 'kill -HUP $$; echo survived'];
  t.equal(run(['nohup', path.join(prefix, 'bin/mdtool'), 'run', '--', ...hangsUp]).stdout, 'survived\n');

  const [program, ...words] = [...asUser, file('leak_shapes'), 'single', 'wait'];
  const { pid, finish } = await startTarget(t, program, words, env);
  t.has(json('unreachable', String(pid)).captures, [{ blocks: 1, partial: false }]);
  await finish();
}

t.test('an installed mdtool works', attaching({ git: 'git', gcc: 'cc', ...withSetpriv }), async (t) => {
  const user = newUser(t);
  const { file, succeed, run } = user;
  const sources = file('sources');
  run(['cc', '-g', 'sources/examples/guestbook.c', '-o', 'guestbook']);
  run(['cc', path.join(sources, path.relative(root, programFile('leak_shapes.c'))), '-o', 'leak_shapes']);

  await t.test('from a git URL', async (t) => {
    run(['git', 'init'], sources);
    run(['git', 'add', '.'], sources);
    run(['git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', 'commit', '-m', 'Test'], sources);
    run([...INSTALL, '--allow-git=all', '--install-links', '--prefix', file('from-git'), `git+file://${sources}`]);
    await useEveryPart(t, user, file('from-git'));
  });

  await t.test('from npm pack', async (t) => {
    // The install from git has fetched the build tools itself. A maintainer who packs has them already.
    symlinkSync(path.join(root, 'node_modules'), path.join(sources, 'node_modules'));
    const [{ filename, files }] = JSON.parse(succeed(['npm', 'pack', '--json'], { cwd: sources }).stdout);
    const names = files.map((file) => file.path);
    t.same(
      new Set(names.map((name) => name.split('/')[0])),
      new Set(['CHANGELOG.md', 'README.md', 'package.json', 'bin', 'dist', 'docs', 'native', 'schemas']),
    );
    run([...INSTALL, '--prefer-offline', '--prefix', file('from-pack'), path.join(sources, filename)]);
    await useEveryPart(t, user, file('from-pack'));

    const installed = file('from-pack/lib/node_modules/mdtool');
    t.match(readFileSync(path.join(installed, 'dist/THIRD-PARTY-NOTICES.txt'), 'utf8'), /@oclif\/core[^]*uplot/);
    mkdirSync(file('node_modules/@types'), { recursive: true });
    symlinkSync(path.join(root, 'node_modules/@types/node'), file('node_modules/@types/node'));
    symlinkSync(installed, file('node_modules/mdtool'));
    const strictly = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node'];
    succeed([path.join(root, 'node_modules/.bin/tsc'), ...strictly, 'use.mts']);
    t.equal(run([process.execPath, 'use.mjs']).stdout, '400\n', 'the library, with its types');
  });

  await t.test("with BusyBox's env, as on Alpine", requires({ bubblewrap: 'bwrap', busybox: 'busybox' }), async (t) => {
    const alpine = ['bwrap', '--dev-bind', '/', '/', '--bind', findProgram('busybox'), '/usr/bin/env'];
    const ingest = [...alpine, file('sources/bin/run.js'), 'ingest', '--db', 'alpine.db', 'heap.txt'];
    t.throws(() => succeed(ingest), /invalid option -- 'S'/, 'as it was built elsewhere');
    succeed([...alpine, 'npm', 'run', 'prepare'], { cwd: sources });
    t.match(succeed(ingest).stdout, '400 B');
  });
});
