import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { packageRoot } from '../model/package-root.js';
import { UserError } from '../model/user-error.js';
import { cachedFile, hashOf } from './cache.js';
import { findCompiler, runCompiler } from './compiler.js';
import { inParallel } from './in-parallel.js';
import { COMPILE_FLAGS, linkFlags, SYSTEM_LIBRARIES, unitFlags, type NativeProduct } from './products.js';

export const nativeRoot = fileURLToPath(new URL('native', packageRoot));

export interface BuildOptions {
  /** A command. By default CXX, else c++, g++ or clang++. */
  compiler?: string;
  /** For both compiling and linking, such as `-m32`. */
  flags?: string[];
  /** The tree of sources. By default the package's native/. */
  root?: string;
  /** Called if the product is not in the cache. */
  onBuild?: () => void;
}

interface SourceFile {
  name: string;
  text: string;
}

export function requireLinux(): void {
  if (process.platform === 'linux') return;
  throw new UserError(
    `The shim works only on Linux, and this system is ${process.platform}. Use a Linux container or WSL; ` +
      'the commands that read logs, dumps and traces work here.',
  );
}

function readTree(root: string, { sources }: NativeProduct): { headers: SourceFile[]; units: SourceFile[] } {
  const names = readdirSync(root, { recursive: true, encoding: 'utf8' }).sort();
  const read = (name: string) => ({ name, text: readFileSync(path.join(root, name), 'utf8') });
  const isUnit = (name: string) =>
    name.endsWith('.cpp') && sources.some((source) => name === source || path.dirname(name) === source);
  return { headers: names.filter((name) => name.endsWith('.h')).map(read), units: names.filter(isUnit).map(read) };
}

/** A unit and the headers that it reaches. An include names a header from the root, or from its own folder. */
function inputsOf(unit: SourceFile, headers: SourceFile[]): SourceFile[] {
  const inputs = new Set([unit]);
  for (const { text } of inputs) {
    for (const [, name = ''] of text.matchAll(/^\s*#\s*include\s*"(.+)"/gm)) {
      for (const header of headers) if (`/${header.name}`.endsWith(`/${name}`)) inputs.add(header);
    }
  }
  return [...inputs];
}

/** The compiler reads a copy, so that an edit during the build cannot put new code under the old hash. */
function writeTree(folder: string, files: SourceFile[]): void {
  for (const { name, text } of files) {
    mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    writeFileSync(path.join(folder, name), text);
  }
}

/** The path of a product, which is built if the cache lacks it. Otherwise no process is started. */
export async function buildNative(product: NativeProduct, options: BuildOptions = {}): Promise<string> {
  requireLinux();
  const { flags = [], root = nativeRoot } = options;
  const compiler = findCompiler(options.compiler);
  const { headers, units } = readTree(root, product);
  const compiling = [...COMPILE_FLAGS, ...flags];
  const linking = [...compiling, ...linkFlags(product)];
  const common = hashOf(compiler.identity, compiling);

  return cachedFile(hashOf(common, headers, units, linking, SYSTEM_LIBRARIES), product.file, async (draft) => {
    options.onBuild?.();
    const copy = path.join(path.dirname(draft), 'sources');
    writeTree(copy, [...headers, ...units]);
    const compile = [...compiling, '-I.', `-fdebug-prefix-map=${copy}=${root}`, '-c'];
    const objects = await inParallel(units, (unit) =>
      cachedFile(
        hashOf(common, inputsOf(unit, headers), unitFlags(unit.name)),
        `${path.basename(unit.name, '.cpp')}.o`,
        (object) => runCompiler(compiler, [...compile, ...unitFlags(unit.name), unit.name, '-o', object], copy),
      ),
    );
    await runCompiler(compiler, [...linking, ...objects, ...SYSTEM_LIBRARIES, '-o', draft]);
  });
}
