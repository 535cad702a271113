// Builds the shim and small test programs for each architecture.
import { spawnSync } from 'node:child_process';
import { copyFileSync, cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { buildNative, findCompiler, nativeRoot, runCompiler } from '../../dist/src/host/build.js';
import { cachedFile, hashOf } from '../../dist/src/host/cache.js';
import { flagsToLinkWith, libraries, products } from '../../dist/src/host/products.js';
import { root } from './mdtool.js';
import { host, targets } from './targets.js';

/** A file of Debian's libclang-rt-14-dev. */
export const clangRuntime = (name) => `/usr/lib/llvm-14/lib/clang/14.0.6/lib/linux/libclang_rt.${name}`;

/** Android's allocator. */
export const scudo = clangRuntime('scudo_standalone-x86_64.so');
export const withScudo = { 'g++': 'g++', 'libclang-rt-14-dev': scudo };

export const programFile = (name) => path.join(root, 'test/native/programs', name);

const builds = new Map();

/** Even a build that is in the cache reads and hashes its sources, and a test asks for the same one at every run. */
function remembered(inputs, build) {
  const key = hashOf(inputs);
  if (!builds.has(key)) builds.set(key, build());
  return builds.get(key);
}

export const productFor = (product, { cxx, flags } = host) =>
  remembered([product, cxx, flags], () => buildNative(product, { compiler: cxx, flags }));

export const shimFor = (target) => productFor(products.shim, target);

/** Fills the cache. A product that cannot be built is left to its tests, which skip or give the cause. */
export async function buildProducts() {
  const wanted = targets.flatMap((target) =>
    (target === host ? Object.values(products) : libraries).map((product) => [product, target]),
  );
  for (const [product, target] of wanted) await productFor(product, target).catch(() => {});
}

/** For `compile`'s `flags`: links a program with the shim and libmemunreachable. */
export async function linkFlagsFor(target) {
  const files = [];
  for (const library of libraries) files.push(await productFor(library, target));
  return flagsToLinkWith(files);
}

/** Builds a file of test/native/programs/ into a product, with `sources` of native/. Their objects are the shim's own. */
export function linkWithShimParts(name, { sources, kind, target: { cxx, flags } = host }) {
  return remembered([name, sources, kind, cxx, flags], async () => {
    // First, or the objects that they share would name the copy in their debug information.
    await shimFor({ cxx, flags });
    const copy = mkdtempSync(path.join(tmpdir(), 'mdtool-test-'));
    try {
      cpSync(nativeRoot, copy, { recursive: true });
      copyFileSync(programFile(name), path.join(copy, name));
      const file = path.parse(name).name + (kind === 'library' ? '.so' : '');
      return await buildNative({ file, sources: [...sources, name], kind }, { compiler: cxx, flags, root: copy });
    } finally {
      rmSync(copy, { recursive: true });
    }
  });
}

/** Gives the answer of the shim's option parser to each text: its error, or the options as JSON. */
export async function parsedByShim(texts) {
  const sources = ['shim/options/option_parser.cpp', 'base/text_buffer.cpp', 'base/private_memory.cpp'];
  const program = await linkWithShimParts('print_options.cpp', { sources, kind: 'program' });
  const { stdout } = spawnSync(program, { input: `${texts.join('\n')}\n`, encoding: 'utf8', maxBuffer: Infinity });
  return stdout.split('\n').slice(0, -1);
}

function headersIn(folder) {
  const names = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.h'));
  return names.sort().map((name) => path.join(folder, name));
}

/**
 * Compiles a C or C++ file, absolute or in test/native/programs/, to a program of the same name, or with `-shared` to a
 * .so. `flags` come last, so they can override `-O0` and name more sources and libraries.
 */
export function compile(sourceFile, { target = host, flags = [] } = {}) {
  const source = path.resolve(programFile(''), sourceFile);
  return remembered([source, target.cxx, target.flags, flags], () => compileUnlessCached(source, target, flags));
}

function compileUnlessCached(source, target, flags) {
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
