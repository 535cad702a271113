// Suites that need a system package say so by name: a skip on a developer's machine, a failure in CI.
import { existsSync } from 'node:fs';
import path from 'node:path';
import { findProgram } from '../../dist/src/base/paths.js';
import { canLoad } from './other-glibc.js';

/**
 * Options for `t.test`. `needs` maps each Debian package to a program on PATH or an absolute path that it provides:
 * `t.test('aarch64', requires({ 'qemu-user': 'qemu-aarch64' }), …)`.
 */
export function requires(needs) {
  const missing = Object.entries(needs)
    .filter(([, proof]) => !(path.isAbsolute(proof) ? existsSync(proof) : findProgram(proof)))
    .map(([name]) => name);
  if (missing.length === 0) {
    const tooNew = Object.values(needs).find((proof) => /\.so\b/.test(proof) && !canLoad(proof));
    return tooNew ? { skip: `${path.basename(tooNew)} does not load on this glibc` } : {};
  }
  const advice = `needs a system package: sudo apt-get install ${missing.join(' ')}`;
  if (process.env.CI) throw new Error(advice);
  return { skip: advice };
}
