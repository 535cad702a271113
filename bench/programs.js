// The native parts that benchmarks run.
import { mdtool, run, scratch, workload } from './measure.js';

export function compiled(name, variant = 'plain', flags = []) {
  const program = scratch(`${name}-${variant}`);
  run({ command: ['gcc', '-O2', '-g', '-pthread', workload(`${name}.c`), ...flags, '-o', program] });
  return program;
}

export const shimPath = () => run({ command: mdtool('shim') }).stdout.trim();
