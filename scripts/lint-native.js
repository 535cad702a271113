// Checks the layout of all C and C++, and runs clang-tidy on native/. With --format, it lays the files out instead.
import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { root } from './build/paths.js';

const FOLDERS = ['native', 'test', 'bench', 'examples'];

process.chdir(root);
await import('./build.js');
const { findProgram } = await import('../dist/src/base/paths.js');
const { inParallel } = await import('../dist/src/base/in-parallel.js');
const { COMPILE_FLAGS, unitFlags } = await import('../dist/src/host/products.js');

/** Runs a tool once for each list of arguments. A missing tool fails only in CI. */
async function runAll(tool, argumentLists) {
  if (!findProgram(tool)) {
    console.error(`${tool} did not run. It needs a system package: sudo apt-get install ${tool}`);
    if (process.env.CI) process.exitCode = 1;
    return;
  }
  await inParallel(argumentLists, (args) =>
    promisify(execFile)(tool, args, { maxBuffer: Infinity }).catch(({ stdout, stderr, message }) => {
      console.error(stdout || stderr || message);
      process.exitCode = 1;
    }),
  );
}

const files = FOLDERS.flatMap((folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => /\.(c|cpp|h)$/.test(name))
    .map((name) => path.join(folder, name)),
);

if (process.argv.includes('--format')) {
  await runAll('clang-format', [['-i', ...files]]);
} else {
  await runAll('clang-format', [['--dry-run', '--Werror', ...files]]);
  const units = files.filter((file) => file.startsWith('native') && file.endsWith('.cpp'));
  const flags = [...COMPILE_FLAGS, '-Wall', '-Wextra', '-Wglobal-constructors', '-Inative'];
  await runAll(
    'clang-tidy',
    units.map((unit) => ['--quiet', unit, '--', ...flags, ...unitFlags(path.relative('native', unit))]),
  );
}
