// Starts processes to scan from outside.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { buildNative } from '../../dist/src/host/build.js';
import { products } from '../../dist/src/host/products.js';
import { cleanEnv, entryPoint } from './mdtool.js';
import { requires } from './requires.js';

const PTRACE_SCOPE = '/proc/sys/kernel/yama/ptrace_scope';

export const isRoot = process.getuid() === 0;
export const scannerPath = () => buildNative(products.scanner);

/** Options for `t.test`, as from `requires`. The scanner is no ancestor of its target, which Yama can demand. */
export function attaching(needs = {}) {
  if (isRoot || !existsSync(PTRACE_SCOPE) || Number(readFileSync(PTRACE_SCOPE, 'utf8')) === 0)
    return requires({ 'g++': 'g++', ...needs });
  const advice = 'needs to attach: sudo sysctl kernel.yama.ptrace_scope=0';
  if (process.env.CI) throw new Error(advice);
  return { skip: advice };
}

/** A child whose output is read line by line. `until` gives the lines before the first that matches, or all the rest. */
function converse(t, command, args, options) {
  const child = spawn(command, args, { stdio: ['pipe', 'pipe', 'ignore'], ...options });
  const closed = once(child, 'close');
  t.teardown(() => child.kill('SIGKILL'));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  async function until(pattern) {
    const before = [];
    for (let line; !(line = await lines.next()).done; before.push(line.value)) {
      if (pattern?.test(line.value)) return before;
    }
    if (pattern) throw new Error(`${command} ended before ${pattern}: ${before.join('\n')}`);
    return before;
  }
  async function finish() {
    child.stdin.end();
    const rest = await until();
    return { output: rest.join('\n'), status: (await closed)[0] };
  }
  return { child, pid: child.pid, until, finish };
}

/** Starts a program that prints `ready`, and that ends with its input. `printed` has the lines before. */
export async function startTarget(t, program, args, env) {
  const target = converse(t, program, args, { env: { ...cleanEnv, ...env } });
  return { ...target, printed: await target.until(/^ready$/) };
}

export const startMdtool = (t, folder, args) =>
  converse(t, process.execPath, [entryPoint, ...args], { cwd: folder, env: cleanEnv });
