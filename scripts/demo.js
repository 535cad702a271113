// Runs mdtool's main commands on the files in examples/. All that it writes goes to out/demo/.
import { spawnSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import path from 'node:path';
import { UserError } from '../dist/src/base/user-error.js';
import { findCompiler, requireLinux, runCompiler } from '../dist/src/host/build.js';
import { root } from './build/paths.js';

const out = path.join('out', 'demo');
const page = path.join(out, 'report.html');

function mdtool(...words) {
  console.log(`\n$ mdtool ${words.join(' ')}`);
  const env = { ...process.env, MDTOOL_DB: path.join(out, 'demo.db') };
  const { status } = spawnSync(process.execPath, ['bin/run.js', ...words], { env, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 2);
}

async function catchBuggyProgram(source, language) {
  const program = path.join(out, path.parse(source).name);
  try {
    requireLinux();
    await runCompiler(findCompiler(), ['-x', language, '-g', source, '-o', program]);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    console.log(`\nLeft out: \`mdtool run\` on ${source}. ${error.message}`);
    return;
  }
  mdtool('run', '--', program);
}

process.chdir(root);
rmSync(out, { recursive: true, force: true });
mkdirSync(out, { recursive: true });

mdtool('ingest', 'examples/logcat.txt', 'examples/heap.txt');
mdtool('replay', 'examples/record.txt');
mdtool('report', 'examples/logcat.txt');
await catchBuggyProgram('examples/guestbook.c', 'c');
await catchBuggyProgram('examples/scores.cpp', 'c++');
mdtool('report', '--format', 'html', '--output', page);
console.log(`\nOpen the HTML report in a browser: ${path.resolve(page)}`);
