// The architectures that the native parts are tested on, and how to start a program of each.
import { spawnSync } from 'node:child_process';
import { X86_FLAGS } from '../../dist/src/host/products.js';
import { cleanEnv } from './mdtool.js';
import { onSystemGlibc, onTestedGlibc, otherGlibc } from './other-glibc.js';
import { requires } from './requires.js';

/** Some x86-64 kernels are built without support for 32-bit programs. */
export const kernelRunsX86 = spawnSync('/lib/ld-linux.so.2', ['--list', '/usr/lib32/libm.so.6']).status === 0;

const directly = (program, args = [], env = {}) => ({ command: program, args, env: { ...cleanEnv, ...env } });

/** The loader's variables go through `-E`, or they would act on qemu itself. */
const underQemu =
  (command, ...qemuArgs) =>
  (program, args = [], env = {}) => {
    const isForLoader = ([name]) => name.startsWith('LD_');
    const settings = Object.entries({ ...cleanEnv, ...env }).filter(([, value]) => value !== undefined);
    const forLoader = settings.filter(isForLoader).flatMap(([name, value]) => ['-E', `${name}=${value}`]);
    return {
      command,
      args: [...qemuArgs, ...forLoader, program, ...args],
      env: Object.fromEntries(settings.filter((setting) => !isForLoader(setting))),
    };
  };

function target({ name, prefix = '', flags = [], exactScanFlags = [], needs, launch = directly }) {
  const isHost = name === 'x86-64';
  const command = (compiler) => (isHost ? onTestedGlibc(compiler) : `${prefix}${compiler}`);
  return {
    name,
    cc: command('gcc'),
    cxx: command('g++'),
    flags,
    exactScanFlags,
    launch,
    emulated: launch !== directly,
    // Asked late, so that a test of one target does not need the packages of all.
    get requires() {
      return otherGlibc && !isHost ? onSystemGlibc : requires(needs);
    },
  };
}

/** `launch(program, args, env)` gives `{ command, args, env }` for spawn; `env` adds to the test's own. */
const allTargets = [
  target({ name: 'x86-64', needs: { 'g++': 'g++' } }),
  target({
    name: 'x86',
    flags: X86_FLAGS,
    // For a program that loses many kilobytes. At its usual address, text such as "_MAX" can point into its heap.
    exactScanFlags: ['-no-pie', '-Wl,-Ttext-segment=0xd9000000'],
    needs: {
      'g++': 'g++',
      'g++-12-multilib': '/usr/lib32/libstdc++.so.6',
      ...(!kernelRunsX86 && { 'qemu-user': 'qemu-i386' }),
    },
    launch: kernelRunsX86 ? directly : underQemu('qemu-i386'),
  }),
  target({
    name: 'aarch64',
    prefix: 'aarch64-linux-gnu-',
    needs: { 'g++-aarch64-linux-gnu': 'aarch64-linux-gnu-g++', 'qemu-user': 'qemu-aarch64' },
    launch: underQemu('qemu-aarch64', '-L', '/usr/aarch64-linux-gnu'),
  }),
];

export const [host, x86] = allTargets;
export const targets = otherGlibc ? [host] : allTargets;

/** A subtest for each architecture. */
export function onEachTarget(t, body) {
  for (const target of targets) t.test(target.name, target.requires, (t) => body(t, target));
}
