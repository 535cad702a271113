// The loader ignores a preload that it cannot use, so an unchecked run would look like a clean one.
import { closeSync, existsSync, openSync, readSync, statSync } from 'node:fs';
import path from 'node:path';
import { bytesOfCommand, variableOf } from '../base/inheritance.js';
import { isExecutable, placesOf } from '../base/paths.js';
import { UserError } from '../base/user-error.js';
import { readElf, type Elf } from '../elf/reader.js';
import type { Obstacle } from '../model/loss.js';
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

/** The shim cannot get into a program. */
class Unpreloadable extends UserError {
  constructor(
    readonly obstacle: Obstacle,
    message: string,
  ) {
    super(message);
  }
}

export function privilegedProgram(title: string, privilege: string): UserError {
  return new Unpreloadable(
    'privileged',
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
  throw new Unpreloadable(
    'other-machine',
    `${title} is built for ${machine} (${bits}-bit), and this machine is ${process.arch}. Run mdtool where the program runs.`,
  );
}

function requirePreloadable({ interpreter, soname, needed, dynamicStrings }: Elf, title: string): void {
  if (interpreter === null && !soname?.startsWith('ld-linux')) {
    throw new Unpreloadable(
      'static',
      `${title} is statically linked, so the shim cannot be loaded into it. Link it without -static.`,
    );
  }
  if (interpreter?.includes('ld-musl')) {
    throw new Unpreloadable('musl', `${title} is built for musl, and the shim needs glibc. Build it against glibc.`);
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
  return inspect(bytesOfCommand(command)[0]!, command[0]!, programs);
}

function inspect(bytes: Buffer, name: string, programs: string[]): Executable {
  let title = name;
  let file = locate(bytes, title);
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

/** A program can start another only through one of these, or through a library that is not libc's. */
const STARTS_PROGRAMS = /\0(?:f?exec[lv]\w*|posix_spawnp?|system|popen|wordexp|syscall|dlm?open|dlsym)\0/;
const PLAIN_LIBRARY = /^(?:ld-linux|lib(?:c|m|pthread|rt|gcc_s|stdc\+\+|selinux|acl|attr|gmp|pcre2-8|tinfo)\.so)/;

function inspectChild(file: string, root: Executable) {
  try {
    const { file: loaded, flags } = inspect(Buffer.from(file), file, []);
    const { elf } = contentOf(loaded);
    const startsPrograms =
      typeof elf !== 'object' ||
      !elf?.needed.every((library) => PLAIN_LIBRARY.test(library)) ||
      STARTS_PROGRAMS.test(elf.dynamicStrings.toString('latin1'));
    return { startsPrograms, ...(flags.length !== root.flags.length && { obstacle: 'other-machine' as const }) };
  } catch (error) {
    return error instanceof Unpreloadable ? { obstacle: error.obstacle, startsPrograms: true } : undefined;
  }
}

/** Tells, of a program that a run started without the shim, why that was and whether it can have started others. */
export function inspectStarted(root: Executable) {
  const known = new Map<string, ReturnType<typeof inspectChild>>();
  return (name: string, folder = '/') => {
    const file = name.includes('/') ? path.resolve(folder, name) : name;
    if (!known.has(file)) known.set(file, inspectChild(file, root));
    return known.get(file);
  };
}
