import { execFile } from 'node:child_process';
import { realpathSync, statSync } from 'node:fs';
import { promisify } from 'node:util';
import { UserError } from '../model/user-error.js';
import { findProgram } from './find-program.js';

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
  try {
    await promisify(execFile)(file, [...words, ...args], { cwd, maxBuffer: Infinity });
  } catch (error) {
    const { stderr, message } = error as Error & { stderr?: string };
    const complaint = [stderr, message].find(Boolean)!.trimEnd().split('\n').slice(0, SHOWN_ERROR_LINES).join('\n');
    throw new UserError(
      `${file} failed. The native parts need g++ 9 or later, or clang, and glibc's headers; CXX names another compiler.\n${complaint}`,
    );
  }
}
