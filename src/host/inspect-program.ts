// The loader ignores a preload that it cannot use, so an unchecked run would look like a clean one.
import { closeSync, existsSync, openSync, readSync, statSync } from 'node:fs';
import path from 'node:path';
import { bytesOfCommand, variableOf } from '../base/inheritance.js';
import { isExecutable, placesOf } from '../base/paths.js';
import { UserError } from '../base/user-error.js';
import { readElf, type Elf } from '../elf/reader.js';
import { X86_FLAGS } from './products.js';

/** The kernel's limits. */
const SHEBANG_BYTES = 256;
const MAX_INTERPRETERS = 5;

const SETUID = 0o4000;
const SETGID_EXECUTABLE = 0o2010;

/** Those that replace malloc, by the prefix of their symbols. */
const SANITIZERS = {
  asan: 'AddressSanitizer',
  hwasan: 'HWAddressSanitizer',
  tsan: 'ThreadSanitizer',
  msan: 'MemorySanitizer',
  lsan: 'LeakSanitizer',
};

export interface Executable {
  /** What the kernel will load: for a script, its interpreter. */
  file: Buffer;
  /** For messages. */
  title: string;
  /** What the shim must be built with. */
  flags: string[];
}

export function privilegedProgram(title: string, privilege: string): UserError {
  return new UserError(
    `${title} ${privilege}, and the loader preloads nothing into a privileged program. Run a plain copy, as \`cp\` makes.`,
  );
}

/** A name, and a folder on PATH, need not be UTF-8. Latin-1 has one character for each byte. */
function locate(name: Buffer, title: string): Buffer {
  const file = placesOf(name.toString('latin1'), variableOf('PATH')?.toString('latin1'))
    .map((place) => Buffer.from(place, 'latin1'))
    .find(isExecutable);
  if (file !== undefined) return file;
  if (!name.includes('/')) {
    const hint = isExecutable(name) ? ` For the one in this folder, write ./${name.toString()}.` : '';
    throw new UserError(`${title} was not found on PATH.${hint}`);
  }
  if (!existsSync(name)) throw new UserError(`${title} was not found. Check the path.`);
  if (statSync(name).isDirectory()) throw new UserError(`${title} is a folder, not a program.`);
  throw new UserError(`${title} is not executable. Make it so with \`chmod +x\`.`);
}

/** `#!/usr/bin/env python3` gives python3. */
function interpreterOf(descriptor: number): Buffer | undefined {
  const head = Buffer.alloc(SHEBANG_BYTES);
  const text = head.toString('latin1', 0, readSync(descriptor, head, 0, head.length, 0));
  const [, interpreter, argument] = /^#![ \t]*([^ \t\n\0]+)(?:[ \t]+(?:-S[ \t]+)?([^ \t\n\0]+))?/.exec(text) ?? [];
  if (interpreter === undefined) return undefined;
  const isLookedUp = path.basename(interpreter) === 'env' && argument !== undefined && !/^-|=/.test(argument);
  const file = interpreter.includes('/') ? interpreter : `./${interpreter}`;
  return Buffer.from(isLookedUp ? argument : file, 'latin1');
}

function contentOf(file: Buffer): { elf?: ReturnType<typeof readElf>; interpreter?: Buffer } {
  let descriptor;
  try {
    descriptor = openSync(file, 'r');
  } catch {
    // A program can be executable and not readable.
    return {};
  }
  try {
    return { elf: readElf(descriptor), interpreter: interpreterOf(descriptor) };
  } finally {
    closeSync(descriptor);
  }
}

function flagsFor({ machine, bits }: Elf, title: string): string[] {
  if (machine === 'ia32' && process.arch === 'x64') return X86_FLAGS;
  if (machine === process.arch && (machine !== 'x64' || bits === 64)) return [];
  throw new UserError(
    `${title} is built for ${machine} (${bits}-bit), and this machine is ${process.arch}. Run mdtool where the program runs.`,
  );
}

function requirePreloadable({ interpreter, soname, needed, dynamicStrings }: Elf, title: string): void {
  if (interpreter === null && !soname?.startsWith('ld-linux')) {
    throw new UserError(
      `${title} is statically linked, so the shim cannot be loaded into it. Link it without -static.`,
    );
  }
  if (interpreter?.includes('ld-musl')) {
    throw new UserError(`${title} is built for musl, and the shim needs glibc. Build it against glibc.`);
  }
  if (interpreter?.startsWith('/system/bin/linker')) {
    throw new UserError(`${title} is an Android program. Turn on the device's malloc debug, and give mdtool its log.`);
  }
  if (interpreter !== null && !existsSync(interpreter)) {
    throw new UserError(`${title} cannot run here: its loader ${interpreter} is not installed.`);
  }
  for (const [prefix, name] of Object.entries(SANITIZERS)) {
    if (dynamicStrings.includes(`\0__${prefix}_init\0`) || needed.some((file) => file.startsWith(`lib${prefix}.`))) {
      throw new UserError(`${title} is built with ${name}, which replaces malloc too. Build it without -fsanitize.`);
    }
  }
}

/** True if the shim's own, exact test could let the name through. A set counts as any character. */
function mayMatch(glob: string, name: string): boolean {
  const parts = glob.replace(/\[.+?\]/g, '?').split('');
  const pattern = parts.map((part) => ({ '*': '.*', '?': '.' })[part] ?? part.replace(/\W/, '\\$&')).join('');
  return new RegExp(`(?:^|/)${pattern}$`).test(name);
}

/** Follows a command through PATH and `#!`, and refuses a program that the shim cannot get into. */
export function inspectProgram(command: string[], programs: string[] = []): Executable {
  const name = command[0]!;
  let title = name;
  let file = locate(bytesOfCommand(command)[0]!, title);
  for (let depth = 0; depth <= MAX_INTERPRETERS; depth++) {
    const { elf, interpreter } = contentOf(file);
    if (interpreter !== undefined) {
      title = `${interpreter.toString()}, the interpreter of ${name},`;
      file = locate(interpreter, title);
      continue;
    }
    const { mode } = statSync(file);
    if (mode & SETUID) throw privilegedProgram(title, 'is setuid');
    if ((mode & SETGID_EXECUTABLE) === SETGID_EXECUTABLE) throw privilegedProgram(title, 'is setgid');
    if (elf === 'damaged') throw new UserError(`${title} is cut off or damaged. Build it again.`);
    if (!elf) return { file, title, flags: [] };
    const flags = flagsFor(elf, title);
    // A static launcher passes the environment on to the programs that are wanted.
    const isLeftOut = programs.length > 0 && !programs.some((glob) => mayMatch(glob, name));
    if (!(isLeftOut && elf.interpreter === null)) requirePreloadable(elf, title);
    return { file, title, flags };
  }
  throw new UserError(`${name} cannot run: its #! lines lead to one script after another.`);
}
