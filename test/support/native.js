// Builds the shim and small test programs for each architecture, and starts them.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import path from 'node:path';
import { buildNative, nativeRoot } from '../../dist/src/host/build.js';
import { cachedFile, hashOf } from '../../dist/src/host/cache.js';
import { findCompiler, runCompiler } from '../../dist/src/host/compiler.js';
import { flagsToLinkWith, libraries, products, X86_FLAGS } from '../../dist/src/host/products.js';
import { cleanEnv, root } from './mdtool.js';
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

function target({ name, prefix = '', flags = [], needs, launch = directly }) {
  return {
    name,
    cc: `${prefix}gcc`,
    cxx: `${prefix}g++`,
    flags,
    launch,
    emulated: launch !== directly,
    // Asked late, so that a test of one target does not need the packages of all.
    get requires() {
      return requires(needs);
    },
  };
}

/** `launch(program, args, env)` gives `{ command, args, env }` for spawn; `env` adds to the test's own. */
export const targets = [
  target({ name: 'x86-64', needs: { 'g++': 'g++' } }),
  target({
    name: 'x86',
    flags: X86_FLAGS,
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

export const programFile = (name) => path.join(root, 'test/native/programs', name);

export function shimFor({ cxx, flags } = targets[0]) {
  return buildNative(products.shim, { compiler: cxx, flags });
}

/** For `compile`'s `flags`: links a program with the shim and libmemunreachable. */
export async function linkFlagsFor({ cxx, flags } = targets[0]) {
  const files = [];
  for (const library of libraries) files.push(await buildNative(library, { compiler: cxx, flags }));
  return flagsToLinkWith(files);
}

function headersIn(folder) {
  const names = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.h'));
  return names.sort().map((name) => path.join(folder, name));
}

/**
 * Compiles a C or C++ file, absolute or in test/native/programs/, to a program of the same name, or with `-shared` to a
 * .so. `flags` come last, so they can override `-O0` and name more sources and libraries.
 */
export function compile(sourceFile, { target = targets[0], flags = [] } = {}) {
  const source = path.isAbsolute(sourceFile) ? sourceFile : path.resolve(programFile(''), sourceFile);
  const compiler = findCompiler(source.endsWith('.c') ? target.cc : target.cxx);
  const includes = [`-I${nativeRoot}`, `-I${path.join(nativeRoot, 'include')}`];
  const args = [...target.flags, '-g', '-O0', '-pthread', ...includes, source, ...flags, '-ldl'];
  const named = args.filter((word) => statSync(word, { throwIfNoEntry: false })?.isFile());
  const inputs = [...named, ...headersIn(path.dirname(source))].map((file) => readFileSync(file, 'latin1'));
  // Most programs include nothing of native/, and need no new build when it changes.
  if (inputs.some((text) => /#include ("|<.*(mdtool|leak|unreachable))/.test(text))) {
    inputs.push(...headersIn(nativeRoot).map((file) => readFileSync(file, 'latin1')));
  }
  const name = path.parse(source).name + (flags.includes('-shared') ? '.so' : '');
  return cachedFile(hashOf(compiler.identity, args, inputs), name, (draft) =>
    runCompiler(compiler, [...args, '-o', draft]),
  );
}
