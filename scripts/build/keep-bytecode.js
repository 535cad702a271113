// Runs the commonest commands, and keeps the bytecode of the functions that they used. That of all would load slowly.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { compile, load } from '../../bin/bundle.js';
import { install } from './install.js';
import { root } from './paths.js';

const { script, bytecodeFile } = compile({ afresh: true });
const { main } = load(script);
const folder = mkdtempSync(path.join(tmpdir(), 'mdtool-build-'));
try {
  await main(['--help']);
  await main(['report', path.join(root, 'examples/logcat.txt'), '--db', path.join(folder, 'mdtool.db')]);
} finally {
  rmSync(folder, { recursive: true });
}
install({ path: bytecodeFile, contents: script.createCachedData() });
// `npm pack` builds without SQLite's addon. The report then stops early, which only leaves less to keep.
process.exitCode = 0;
