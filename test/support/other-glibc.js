// MDTOOL_TEST_GLIBC names the root folder of another glibc, which the native tests then build against and run on.
import { spawnSync } from 'node:child_process';
import { existsSync, realpathSync } from 'node:fs';
import path from 'node:path';

const LIBRARY_FOLDERS = ['lib64', 'usr/lib64', 'lib/x86_64-linux-gnu', 'usr/lib/x86_64-linux-gnu'];
const LOADER = 'ld-linux-x86-64.so.2';

function describe(setting) {
  const refuse = (problem) => {
    throw new Error(`MDTOOL_TEST_GLIBC=${setting} ${problem}. CONTRIBUTING.md says what the folder needs.`);
  };
  for (const header of ['usr/include/features.h', 'usr/include/linux/types.h']) {
    if (!existsSync(path.join(setting, header))) refuse(`has no ${header}`);
  }
  const root = realpathSync(setting);
  if (/[\s,:]/.test(root)) refuse('has a space, a comma or a colon in its path');
  const folders = LIBRARY_FOLDERS.map((name) => path.join(root, name)).filter(existsSync);
  // A link with an absolute target leads back to the system's glibc.
  const isInside = (file) => existsSync(file) && realpathSync(file).startsWith(`${root}/`);
  const loader = folders.map((folder) => path.join(folder, LOADER)).find(isInside) ?? refuse(`has no ${LOADER}`);
  const libraryPath = folders.join(':');
  const flags = [
    `--sysroot=${root}`,
    // Or the compiler would take the system's start-up files and libraries first.
    ...folders.flatMap((folder) => [`-B${folder}`, `-L${folder}`]),
    // The old kind of run path also serves the libraries that a library needs.
    `-Wl,--dynamic-linker=${loader},--disable-new-dtags,-rpath,${libraryPath}`,
    // libstdc++ and libgcc_s are the system's, unless the folder has its own.
    `-Wl,-rpath-link,${libraryPath}:/usr/lib/x86_64-linux-gnu`,
  ];
  return { root, flags, loaderCommand: [loader, '--library-path', libraryPath] };
}

/** Null on the system's glibc. */
export const otherGlibc = process.env.MDTOOL_TEST_GLIBC ? describe(process.env.MDTOOL_TEST_GLIBC) : null;

/** A compiler's command. The flags are part of it, so that it also serves as CXX. */
export const onTestedGlibc = (compiler) => [compiler, ...(otherGlibc?.flags ?? [])].join(' ');

/** Goes before a program that was built for any glibc, to start it on the tested one. */
export const loaderCommand = otherGlibc?.loaderCommand ?? [`/lib64/${LOADER}`];

/** False for a program or library of the system's that needs a later glibc than the tested one. */
export function canLoad(file) {
  if (otherGlibc === null) return true;
  const [loader, ...args] = loaderCommand;
  const { status, stdout, stderr } = spawnSync(loader, [...args, '--list', file], { encoding: 'utf8' });
  return status === 0 && !`${stdout}${stderr}`.includes('not found');
}

/** Options for a test that loads mdtool's libraries into the system's programs, or uses another of its toolchains. */
export const onSystemGlibc = otherGlibc ? { skip: "runs only on the system's glibc" } : {};
