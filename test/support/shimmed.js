// Runs a program under the shim, and reads what it logged with mdtool's library.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { report } from '../../dist/src/index.js';
import { workspace } from './mdtool.js';
import { shimFor, targets } from './native.js';

export const ALL_CHECKS = 'guard fill free_track backtrace leak_track verify_pointers expand_alloc';

/** `preload` comes after the shim. Gives spawnSync's result with the log, its captures, and their errors and leaks. */
export async function runShimmed(t, program, args, { options, target = targets[0], preload = '', env, input }) {
  const { folder, file } = workspace(t);
  const launch = target.launch(program, args, {
    LD_PRELOAD: `${await shimFor(target)} ${preload}`.trim(),
    LIBC_DEBUG_MALLOC_OPTIONS: options,
    MDTOOL_LOG: file('shim.log'),
    ...env,
  });
  const settings = { cwd: folder, env: launch.env, input, encoding: 'utf8', timeout: 120_000, killSignal: 'SIGKILL' };
  const result = spawnSync(launch.command, launch.args, settings);
  const log = existsSync(file('shim.log')) ? readFileSync(file('shim.log'), 'utf8') : '';
  const { captures } = log === '' ? { captures: [] } : await report([file('shim.log')], { db: file('test.db') });
  const all = (key) => captures.flatMap((capture) => capture[key]);
  return { ...result, file, log, captures, errors: all('errors'), leaks: all('leaks') };
}

/** A subtest for each architecture. */
export function onEachTarget(t, body) {
  for (const target of targets) t.test(target.name, target.requires, (t) => body(t, target));
}

/** Android's allocator, from Debian's libclang-rt-14-dev. */
export const scudo = '/usr/lib/llvm-14/lib/clang/14.0.6/lib/linux/libclang_rt.scudo_standalone-x86_64.so';
