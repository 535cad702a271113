// A copy of mdtool whose SQLite addon is missing or unusable.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { root, workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';

const ADDON = 'build/Release/better_sqlite3.node';
/** The start of Node's `node_module`, with the ABI of Node 18. */
const FOR_NODE_18 = `static struct { int version; unsigned flags; void* rest[7]; } module = {108};
void node_module_register(void*);
__attribute__((constructor)) static void enter(void) { node_module_register(&module); }`;

t.test('an unusable addon gets status 2 and the command that mends it', requires({ gcc: 'cc' }), async (t) => {
  const { file, execute, shell } = workspace(t, { 'old.c': FOR_NODE_18 });
  const [home, modules] = [file("it's here"), path.join(root, 'node_modules')];
  const sqlite = path.join(home, 'node_modules/better-sqlite3');
  for (const name of ['bin', 'dist/cli', 'package.json', 'schemas'])
    cpSync(path.join(root, name), path.join(home, name), { recursive: true });
  for (const name of ['lib', 'package.json'])
    cpSync(path.join(modules, 'better-sqlite3', name), path.join(sqlite, name), { recursive: true });
  for (const name of readdirSync(modules).filter((name) => name !== 'better-sqlite3'))
    symlinkSync(path.join(modules, name), path.join(home, 'node_modules', name));
  const mdtool = (...words) => execute(process.execPath, [path.join(home, 'bin/run.js'), ...words]);

  t.has(mdtool('options', 'guard'), { status: 0 });
  t.match(mdtool('run', '--', 'touch', 'ran'), { status: 2, stderr: /^mdtool: The SQLite addon is not built/ });
  t.notOk(existsSync(file('ran')), 'the program is not run in vain');
  mkdirSync(path.dirname(path.join(sqlite, ADDON)), { recursive: true });
  writeFileSync(path.join(sqlite, ADDON), 'no library');
  t.match(mdtool('captures'), { status: 2, stderr: /addon cannot be loaded/ });
  execute('cc', ['-shared', '-fPIC', 'old.c', '-o', path.join(sqlite, ADDON)]);
  const { status, stderr } = mdtool('captures');
  t.match({ status, stderr }, { status: 2, stderr: /built for another Node/ });

  // The installer takes a prebuilt addon from a folder, where it would compile for minutes.
  const { version } = JSON.parse(readFileSync(path.join(sqlite, 'package.json'), 'utf8'));
  const prebuilt = `better-sqlite3-v${version}-node-v${process.versions.modules}-linux-${process.arch}.tar.gz`;
  execute('tar', ['-czf', prebuilt, '-C', path.join(modules, 'better-sqlite3'), ADDON]);
  const env = { npm_config_better_sqlite3_local_prebuilds: file('.') };
  t.has(shell(stderr.trimEnd().split('\n').at(-1), { env }), { status: 0 });
  t.has(mdtool('captures'), { status: 0 });
});
