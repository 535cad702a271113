// Gets the addon of better-sqlite3, which takes minutes to compile, and keeps it for other checkouts.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import path from 'node:path';
import { install } from '../build/install.js';
import { root } from '../build/paths.js';
import { npm } from './npm.js';

const sqlite = path.join(root, 'node_modules/better-sqlite3');
const addon = path.join(sqlite, 'build/Release/better_sqlite3.node');

/** In a process of its own, since an addon for another Node can crash the one that loads it. */
function sqliteWorks() {
  return spawnSync(process.execPath, ['-e', "require('better-sqlite3')(':memory:')"], { cwd: root }).status === 0;
}

export function provideSqlite() {
  if (sqliteWorks()) return;
  const { version } = JSON.parse(readFileSync(path.join(sqlite, 'package.json'), 'utf8'));
  const key = `better-sqlite3-${version}-abi${process.versions.modules}-${process.platform}-${process.arch}.node`;
  const cached = path.join(process.env.XDG_CACHE_HOME || path.join(homedir(), '.cache'), 'mdtool', key);
  if (existsSync(cached)) {
    install({ path: addon, contents: readFileSync(cached) });
    if (sqliteWorks()) return;
  }
  console.error('Getting better-sqlite3 ready. With no prebuilt binary it compiles, once, for 2 to 6 minutes…');
  npm('run install', sqlite);
  try {
    install({ path: cached, contents: readFileSync(addon) });
  } catch (error) {
    console.error(`The build could not be kept for other checkouts: ${error.message}`);
  }
}
