// Suites that need a system package say so by name: a skip on a developer's machine, a failure in CI.
import { existsSync } from 'node:fs';
import path from 'node:path';

export function findOnPath(program) {
  return (process.env.PATH ?? '')
    .split(path.delimiter)
    .map((folder) => path.join(folder, program))
    .find(existsSync);
}

/**
 * Options for `t.test`. `needs` maps each Debian package to a program on PATH or an absolute path that it provides:
 * `t.test('aarch64', requires({ 'qemu-user': 'qemu-aarch64' }), …)`.
 */
export function requires(needs) {
  const missing = Object.entries(needs)
    .filter(([, proof]) => !(path.isAbsolute(proof) ? existsSync(proof) : findOnPath(proof)))
    .map(([name]) => name);
  if (missing.length === 0) return {};
  const advice = `needs a system package: sudo apt-get install ${missing.join(' ')}`;
  if (process.env.CI) throw new Error(advice);
  return { skip: advice };
}
