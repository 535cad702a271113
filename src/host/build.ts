// Compiles and links the native parts.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { inParallel } from '../base/in-parallel.js';
import { shieldsHelpers } from '../base/inheritance.js';
import { findProgram, packageRoot } from '../base/paths.js';
import { UserError } from '../base/user-error.js';
import { cachedFile, hashOf } from './cache.js';
import { COMPILE_FLAGS, linkFlags, SYSTEM_LIBRARIES, unitFlags, type NativeProduct } from './products.js';

const USUAL_NAMES = ['c++', 'g++', 'clang++'];
const INSTALL = 'Install one, for example with `sudo apt-get install g++` or `sudo dnf install gcc-c++`';
const SHOWN_ERROR_LINES = 30;

export interface Compiler {
  file: string;
  /** The rest of a command such as `ccache g++`. */
  words: string[];
  /** Changes when the compiler is upgraded. It comes from its files, since asking for a version takes a process. */
  identity: string;
}

/** `command`, else CXX, else the first of the usual compilers. */
export function findCompiler(command = process.env.CXX): Compiler {
  const [name, ...words] = command?.match(/\S+/g) ?? [];
  const file = (name === undefined ? USUAL_NAMES : [name]).map(findProgram).find(Boolean);
  if (file === undefined) {
    throw new UserError(
      name === undefined
        ? `The shim is built on first use, and no C++ compiler (${USUAL_NAMES.join(', ')}) is on PATH. ${INSTALL}, or name one in CXX.`
        : `The C++ compiler ${name} was not found. Correct or unset CXX.`,
    );
  }
  const stamps = [file, ...words.flatMap((word) => findProgram(word) ?? [])].map((program) => {
    const { size, mtimeMs } = statSync(program);
    return [realpathSync(program), size, mtimeMs];
  });
  return { file, words, identity: JSON.stringify([process.arch, words, stamps]) };
}

export async function runCompiler({ file, words }: Compiler, args: string[], cwd?: string): Promise<void> {
  let stderr = '';
  try {
    const all = [...words, ...args];
    const child = spawn(file, all, { cwd, stdio: ['ignore', 'ignore', 'pipe'], detached: shieldsHelpers() });
    child.stderr.setEncoding('utf8').on('data', (text: string) => (stderr += text));
    const [status] = (await once(child, 'close')) as [number | null];
    if (status !== 0) throw new Error(`Command failed: ${file} ${all.join(' ')}`);
  } catch (error) {
    const { message } = error as Error;
    const complaint = [stderr, message].find(Boolean)!.trimEnd().split('\n').slice(0, SHOWN_ERROR_LINES).join('\n');
    throw new UserError(
      `${file} failed. The native parts need g++ 9 or later, or clang, and glibc's headers; CXX names another compiler.\n${complaint}`,
    );
  }
}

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
