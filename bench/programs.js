// The native parts that benchmarks run.
import { existsSync } from 'node:fs';
import path from 'node:path';
import { mdtool, root, run, scratch, workload } from './measure.js';

export function compiled(name, variant = 'plain', flags = []) {
  const program = scratch(`${name}-${variant}`);
  run({ command: ['gcc', '-O2', '-g', '-pthread', workload(`${name}.c`), ...flags, '-o', program] });
  return program;
}

export const shimPath = () => run({ command: mdtool('shim') }).stdout.trim();

const FIRST_RELEASE = 'c823a79';

/** The command of the first release, built from this checkout's history with today's packages. */
export function firstRelease() {
  const folder = scratch(FIRST_RELEASE);
  if (!existsSync(path.join(folder, 'dist'))) {
    const script =
      'mkdir -p "$2" && git -C "$1" archive "$3" | tar -xC "$2" && cd "$2" && ln -sfn "$1/node_modules" . && node scripts/build.js';
    run({ command: ['sh', '-c', script, 'sh', root, folder, FIRST_RELEASE] });
  }
  return [process.execPath, path.join(folder, 'bin/run.js')];
}
