// Makes a checkout ready to run: installs the packages, gets better-sqlite3 compiled, and builds.
// It imports only Node's own modules, since it runs before anything is installed.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const sqlite = path.join(root, 'node_modules/better-sqlite3');
const addon = path.join(sqlite, 'build/Release/better_sqlite3.node');

function npm(words, cwd = root) {
  // Through a shell, since npm is a batch file on Windows.
  const env = { JOBS: 'max', ...process.env };
  const { status, stdout, stderr } = spawnSync(`npm ${words}`, { cwd, env, shell: true, maxBuffer: 1 << 28 });
  if (status === 0) return;
  console.error(`${stdout}${stderr}\n\`npm ${words}\` failed in ${cwd}.`);
  process.exit(2);
}

function installPackages() {
  const stamp = path.join(root, 'node_modules/.mdtool-lock-hash');
  const lock = readFileSync(path.join(root, 'package-lock.json'));
  const wanted = createHash('sha256').update(lock).digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === wanted) return;
  console.error('Installing packages…');
  npm('ci --ignore-scripts --include=dev');
  writeFileSync(stamp, wanted);
}

/** In a process of its own, since an addon for another Node can crash the one that loads it. */
function sqliteWorks() {
  return spawnSync(process.execPath, ['-e', "require('better-sqlite3')(':memory:')"], { cwd: root }).status === 0;
}

function copyByRename(from, to) {
  mkdirSync(path.dirname(to), { recursive: true });
  copyFileSync(from, `${to}.${process.pid}`);
  renameSync(`${to}.${process.pid}`, to);
}

function provideSqlite() {
  if (sqliteWorks()) return;
  const { version } = JSON.parse(readFileSync(path.join(sqlite, 'package.json'), 'utf8'));
  const key = `better-sqlite3-${version}-abi${process.versions.modules}-${process.platform}-${process.arch}.node`;
  const cached = path.join(process.env.XDG_CACHE_HOME || path.join(homedir(), '.cache'), 'mdtool', key);
  if (existsSync(cached)) {
    copyByRename(cached, addon);
    if (sqliteWorks()) return;
  }
  console.error('Getting better-sqlite3 ready. With no prebuilt binary it compiles, once, for 2 to 6 minutes…');
  npm('run install', sqlite);
  try {
    copyByRename(addon, cached);
  } catch (error) {
    console.error(`The build could not be kept for other checkouts: ${error.message}`);
  }
}

installPackages();
provideSqlite();
await import('./build.js');
