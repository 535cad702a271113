// Runs a program under the shim, and reads what it wrote with mdtool's library.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { report } from '../../dist/src/operations/report.js';
import { workspace } from './mdtool.js';
import { compile, shimFor } from './native.js';
import { host } from './targets.js';

export const DEFAULT_CHECKS = 'guard free_track backtrace check_unreachable_on_exit guard_pages verify_deallocation';
export const ALL_CHECKS = 'guard fill free_track backtrace leak_track verify_pointers expand_alloc';

const LOG = 'shim.log';

/**
 * The program starts in a folder of its own with the files of `inputs`, and `preload` comes after the shim. Gives spawnSync's result with the log,
 * its captures, their errors and leaks, and the names of the other `files` in the folder, which `captureIn` reads.
 */
export async function runShimmed(t, program, args, { options, target = host, preload = '', env, input, inputs }) {
  const { folder, file } = workspace(t, inputs);
  const launch = target.launch(program, args, {
    LD_PRELOAD: `${await shimFor(target)} ${preload}`.trim(),
    LIBC_DEBUG_MALLOC_OPTIONS: options,
    MDTOOL_LOG: file(LOG),
    TMPDIR: folder,
    ...env,
  });
  const settings = { cwd: folder, env: launch.env, input, encoding: 'utf8', timeout: 120_000, killSignal: 'SIGKILL' };
  const result = spawnSync(launch.command, launch.args, settings);
  const files = readdirSync(folder)
    .filter((name) => name !== LOG)
    .sort();
  const read = (name) => readFileSync(file(name), 'utf8');
  const capturesIn = async (name) => (await report([file(name)], { db: file('test.db') })).captures;
  const captureIn = async (name) => (await capturesIn(name))[0];
  const log = existsSync(file(LOG)) ? read(LOG) : '';
  const captures = log === '' ? [] : await capturesIn(LOG);
  const all = (key) => captures.flatMap((capture) => capture[key]);
  return { ...result, file, read, files, captureIn, log, captures, errors: all('errors'), leaks: all('leaks') };
}

/** Gives `run(options, args, settings)`, for a program that must end well. By default it is steps.c. */
export function runner(t, target = host, source = 'steps.c') {
  return async (options, args = [], settings = {}) => {
    const run = await runShimmed(t, await compile(source, { target }), args, { options, target, ...settings });
    if (run.status !== 0) throw new Error(`"${options}" ended with ${run.status ?? run.signal}: ${run.stderr}`);
    return run;
  };
}

/** Each leak of a run or a capture as `[bytes, blocks, innermost function]`. */
export const leakOutline = ({ leaks }) =>
  leaks.map(({ bytes, blocks, frames }) => [bytes, blocks, frames[0]?.function]);
