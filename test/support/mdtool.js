// Runs the built CLI as a user would.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const entryPoint = path.join(root, 'bin/run.js');

/** The environment less tap's loaders, which would slow every child down, and less the user's database. */
export const cleanEnv = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(NODE_OPTIONS|MDTOOL_DB|_?TAP.*|FORCE_COLOR)$/.test(name)),
);

/** A scratch folder, removed after the test, in which `mdtool` keeps its default database. */
export function workspace(t, files = {}) {
  const folder = mkdtempSync(path.join(tmpdir(), 'mdtool-test-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  const file = (name) => path.join(folder, name);
  for (const [name, content] of Object.entries(files)) writeFileSync(file(name), content);

  const mdtool = (args, { env, ...options } = {}) =>
    spawnSync(process.execPath, [entryPoint, ...args], {
      cwd: folder,
      encoding: 'utf8',
      maxBuffer: 1 << 28,
      env: { ...cleanEnv, ...env },
      ...options,
    });
  const json = (args, options) => {
    const { status, stdout, stderr } = mdtool([...args, '--json'], options);
    if (status !== 0) throw new Error(`mdtool ${args.join(' ')} exited with ${status}: ${stderr}`);
    return JSON.parse(stdout);
  };
  /** Runs mdtool beside the test. `printed` waits for a pattern on standard output. */
  const start = (args) => {
    const child = spawn(process.execPath, [entryPoint, ...args], { cwd: folder, env: cleanEnv });
    t.teardown(() => child.kill('SIGKILL'));
    const output = { stdout: '', stderr: '' };
    for (const name of Object.keys(output))
      child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
    const ended = once(child, 'close').then(([status]) => ({ status, ...output }));
    const printed = async (pattern) => {
      while (!pattern.test(output.stdout)) await once(child.stdout, 'data', { signal: AbortSignal.timeout(60_000) });
    };
    return { child, ended, printed };
  };
  return { folder, file, mdtool, json, start };
}
