// Starts processes to scan from outside.
import { existsSync, readFileSync } from 'node:fs';
import { buildNative } from '../../dist/src/host/build.js';
import { products } from '../../dist/src/host/products.js';
import { startChild } from './child.js';
import { cleanEnv } from './mdtool.js';
import { isRoot } from './privileges.js';
import { requires } from './requires.js';

const PTRACE_SCOPE = '/proc/sys/kernel/yama/ptrace_scope';

export const scannerPath = () => buildNative(products.scanner);

/** Options for `t.test`, as from `requires`. The scanner is no ancestor of its target, which Yama can demand. */
export function attaching(needs = {}) {
  if (isRoot || !existsSync(PTRACE_SCOPE) || Number(readFileSync(PTRACE_SCOPE, 'utf8')) === 0)
    return requires({ 'g++': 'g++', ...needs });
  const advice = 'needs to attach: sudo sysctl kernel.yama.ptrace_scope=0';
  if (process.env.CI) throw new Error(advice);
  return { skip: advice };
}

/** Starts a program that prints `ready`, and that ends with its input. `lines` has what it printed before. */
export async function startTarget(t, program, args, env) {
  const target = startChild(t, program, args, { env: { ...cleanEnv, ...env } });
  const lines = (await target.printed(/^ready\n/m)).split('\n');
  return { ...target, lines: lines.slice(0, lines.indexOf('ready')) };
}
