// Runs programs under the shim, each in a folder of its own, and reads all they wrote with one `mdtool report`.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { workspace } from './mdtool.js';
import { compile, shimFor } from './native.js';

export async function shimRuns(t, target) {
  const { file, mdtool, json } = workspace(t);
  const [shim, steps] = await Promise.all([shimFor(target), compile('steps.c', { target })]);
  const runs = [];

  /** `args` are for steps.c, unless `program` is given. */
  function run(options, args, { program = steps, env, preloadNext = '' } = {}) {
    const folder = file(`run${runs.length}`);
    mkdirSync(folder);
    const log = path.join(folder, 'log');
    const launch = target.launch(program, args, {
      LD_PRELOAD: `${shim} ${preloadNext}`.trim(),
      LIBC_DEBUG_MALLOC_OPTIONS: options,
      MDTOOL_LOG: log,
      TMPDIR: folder,
      ...env,
    });
    const ended = spawnSync(launch.command, launch.args, { cwd: folder, env: launch.env, encoding: 'utf8' });
    if (ended.status !== 0) throw new Error(`"${options}" ended with ${ended.status ?? ended.signal}: ${ended.stderr}`);
    const read = (name) => readFileSync(path.join(folder, name), 'utf8');
    const result = {
      folder,
      read,
      pid: ended.pid,
      stdout: ended.stdout,
      stderr: ended.stderr,
      log: existsSync(log) ? read('log') : '',
      files: readdirSync(folder)
        .filter((name) => name !== 'log')
        .sort(),
      /** By file name; filled in by `report`. */
      captures: {},
    };
    runs.push(result);
    return result;
  }

  function report() {
    const inputs = runs.flatMap(({ folder, files, log }) =>
      [...files.filter((name) => !name.endsWith('.stacks')), ...(log ? ['log'] : [])].map((name) =>
        path.join(folder, name),
      ),
    );
    const { status, stdout, stderr } = mdtool(['report', '--format', 'json', ...inputs]);
    if (status !== 0) throw new Error(stderr);
    for (const capture of JSON.parse(stdout).captures) {
      const source = path.resolve(file(''), capture.source);
      runs.find(({ folder }) => folder === path.dirname(source)).captures[path.basename(source)] = capture;
    }
  }

  return { run, report, json };
}

/** Each leak as `[bytes, blocks, innermost function]`. */
export const leaksOf = (capture) =>
  capture.leaks.map(({ bytes, blocks, frames }) => [bytes, blocks, frames[0]?.function]);
