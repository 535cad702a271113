// Runs the built CLI as a user would.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { startChild } from './child.js';
import { onTestedGlibc, otherGlibc } from './other-glibc.js';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const entryPoint = path.join(root, 'bin/run.js');

// What mdtool builds for itself, in a test's process or in a child, must suit the programs of the test.
if (otherGlibc) process.env.CXX = onTestedGlibc('g++');

/** tap's loaders would slow every child down, and the user's own settings would change what it does. */
const UNWANTED = /^(NODE_OPTIONS|_?TAP.*|MDTOOL_.*|LIBC_DEBUG_MALLOC.*|FORCE_COLOR)$/;
export const cleanEnv = Object.fromEntries(Object.entries(process.env).filter(([name]) => !UNWANTED.test(name)));

/** A scratch folder, removed after the test, in which `mdtool` keeps its default database. */
export function workspace(t, files = {}) {
  const folder = mkdtempSync(path.join(tmpdir(), 'mdtool-test-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  const file = (name) => path.join(folder, name);
  for (const [name, content] of Object.entries(files)) writeFileSync(file(name), content);

  /** Runs any program in the folder. `env` adds to the clean one. */
  const execute = (program, args, { env, ...options } = {}) =>
    spawnSync(program, args, {
      cwd: folder,
      encoding: 'utf8',
      maxBuffer: 1 << 28,
      env: { ...cleanEnv, ...env },
      ...options,
    });
  /** `through` is a command that starts mdtool in its turn. */
  const mdtool = (args, { through = [], ...options } = {}) => {
    const [program, ...words] = [...through, process.execPath, entryPoint, ...args];
    return execute(program, words, options);
  };
  /** Runs lines of bash, in which `mdtool` is this checkout's. */
  const shell = (lines, options) => {
    const script = `node=$1 entry=$2; mdtool() { "$node" "$entry" "$@"; }\n${lines}`;
    return execute('bash', ['--norc', '-c', script, 'bash', process.execPath, entryPoint], options);
  };
  const json = (args, options) => {
    const { status, stdout, stderr } = mdtool([...args, '--json'], options);
    if (status !== 0) throw new Error(`mdtool ${args.join(' ')} exited with ${status}: ${stderr}`);
    return JSON.parse(stdout);
  };
  const start = (args, options) =>
    startChild(t, process.execPath, [entryPoint, ...args], { cwd: folder, env: cleanEnv, ...options });
  return { folder, file, execute, mdtool, shell, json, start };
}
