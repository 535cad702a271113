import path from 'node:path';

/** Something that is built from native/. */
export interface NativeProduct {
  file: string;
  /** Folders of native/, which stand for every .cpp in them (not in their subfolders), or single .cpp files. */
  sources: string[];
  /** A library is one that `mdtool shim --libs` names. */
  kind: 'library' | 'program';
}

const inFolder = (folder: string, names: string[]) => names.map((name) => `${folder}/${name}`);
const DETECTOR = [
  'base',
  'unwind',
  'symbols',
  ...inFolder('unreachable', ['scan', 'threads', 'mark', 'glibc', 'scudo']),
];

export const products = {
  shim: {
    file: 'libmdtool_shim.so',
    sources: [...DETECTOR, ...inFolder('shim', ['entry', 'heap', 'guard_pages', 'options', 'signals', 'output'])],
    kind: 'library',
  },
  memunreachable: {
    file: 'libmemunreachable.so',
    sources: [...DETECTOR, 'unreachable/api'],
    kind: 'library',
  },
  scanner: { file: 'mdtool-scan', sources: [...DETECTOR, 'scanner', 'scanner/heap'], kind: 'program' },
  launcher: { file: 'mdtool-launcher', sources: ['launcher'], kind: 'program' },
} satisfies Record<string, NativeProduct>;

/**
 * The same for every product, so that they share their objects. Editors read them from native/compile_flags.txt.
 * The user would wait longer for a build with -g, and from -g1 gdb would learn that `malloc` returns nothing.
 */
export const COMPILE_FLAGS = [
  '-std=c++17',
  '-O2',
  '-fPIC',
  '-fvisibility=hidden',
  '-fno-exceptions',
  '-fno-rtti',
  '-fno-threadsafe-statics',
  '-fno-builtin-malloc',
  '-ftls-model=initial-exec',
  '-fasynchronous-unwind-tables',
];

/** What follows COMPILE_FLAGS for one source. */
export function unitFlags(source: string): string[] {
  // The API fills standard containers, whose exceptions must pass through it.
  if (source.startsWith('unreachable/api/')) return ['-fexceptions'];
  // These take long to optimize, and do little for each block.
  return /^scanner\/heap\/(document|holders)\./.test(source) ? ['-Og'] : [];
}

export const SYSTEM_LIBRARIES = ['-ldl', '-lpthread'];

export function linkFlags({ file, kind }: NativeProduct): string[] {
  // By its soname, a library that is both preloaded and linked is loaded once.
  const library = kind === 'library' ? ['-shared', `-Wl,-soname,${file}`] : [];
  return [...library, '-static-libgcc', '-Wl,--as-needed,-z,now,-z,defs'];
}

export const libraries = Object.values<NativeProduct>(products).filter(({ kind }) => kind === 'library');

/** Links a program with built libraries. Under --as-needed, a program that never names malloc would lose the shim. */
export function flagsToLinkWith(files: string[]): string[] {
  const flags = files.flatMap((file) => {
    const { dir, name } = path.parse(file);
    return [`-L${dir}`, `-Wl,-rpath,${dir}`, `-l${name.replace(/^lib/, '')}`];
  });
  return ['-Wl,--push-state,--no-as-needed', ...flags, '-Wl,--pop-state'];
}

/** For 32-bit programs on x86-64. Without Debian's gcc-multilib, <asm/…> is only in the 64-bit folder. */
export const X86_FLAGS = ['-m32', '-idirafter', '/usr/include/x86_64-linux-gnu'];
