// Times whole commands in turns, so that a change in the machine's speed falls on all of them alike.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));
export const scratch = (name) => path.join(root, 'out/bench', name);
export const workload = (name) => path.join(root, 'bench/workloads', name);
export const mdtool = (...words) => [process.execPath, path.join(root, 'bin/run.js'), ...words];

const GNU_TIME = '/usr/bin/time';
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 5);

// Loading extra certificates can triple Node's start-up, which would flatter every ratio to it.
delete process.env.NODE_EXTRA_CA_CERTS;

mkdirSync(scratch(''), { recursive: true });

/** Runs a command to its end. `status` is the exit status that it must have. */
export function run({ command, env, status = 0 }) {
  if (!existsSync(GNU_TIME)) throw new Error('The benchmark needs GNU time: sudo apt-get install time');
  const usage = scratch('usage.txt');
  // Through env(1), so that a preloaded library goes into the command alone.
  const settings = env ? ['env', ...Object.entries(env).map(([name, value]) => `${name}=${value}`)] : [];
  const startedAt = performance.now();
  const result = spawnSync(GNU_TIME, ['-q', '-f', '%M', '-o', usage, ...settings, ...command], {
    cwd: scratch(''),
    encoding: 'utf8',
    maxBuffer: 1 << 30,
  });
  const seconds = (performance.now() - startedAt) / 1000;
  if (result.status !== status) throw new Error(`${command.join(' ')} exited with ${result.status}: ${result.stderr}`);
  const megabytes = (Number(readFileSync(usage, 'utf8')) * 1024) / 1e6;
  return { seconds, megabytes, stdout: result.stdout, stderr: result.stderr };
}

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/**
 * Gives each contender's median seconds and highest peak memory, by name. A contender is what `run` takes, and may have
 * `before()`, `check(result)`, which throws on a wrong answer, and fewer `rounds` if it is slow.
 */
export function race(contenders, rounds = ROUNDS) {
  const results = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, contender] of Object.entries(contenders)) {
      if (round >= (contender.rounds ?? rounds)) continue;
      contender.before?.();
      const result = run(contender);
      contender.check?.(result);
      results[name].push(result);
    }
  }
  return Object.fromEntries(
    Object.entries(results).map(([name, runs]) => [
      name,
      {
        seconds: median(runs.map(({ seconds }) => seconds)),
        megabytes: Math.max(...runs.map(({ megabytes }) => megabytes)),
        runs,
      },
    ]),
  );
}
