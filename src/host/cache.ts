// Built files, each in a folder named by a hash of all that went into it.
import { createHash } from 'node:crypto';
import { existsSync, lstatSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import path from 'node:path';
import { isExecutable } from '../base/paths.js';
import { UserError } from '../base/user-error.js';

/** LD_PRELOAD splits at spaces and colons and expands `$`, `-Wl` splits at commas, and `$(…)` expands patterns. */
const UNFIT_FOR_LOADER = /[\s:$,*?[]/;

export function hashOf(...inputs: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(inputs)).digest('hex').slice(0, 20);
}

function userCache(): string {
  const { XDG_CACHE_HOME: named = '' } = process.env;
  return path.join(path.isAbsolute(named) ? named : path.join(homedir(), '.cache'), 'mdtool', 'native');
}

/** Code is loaded from here, so a folder that another user made or can write to will not do. */
function privateFolderIn(parent: string): string {
  const uid = process.getuid!();
  const folder = path.join(parent, `mdtool-${uid}`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const stats = lstatSync(folder);
  const isPrivate = stats.isDirectory() && stats.uid === uid && (stats.mode & 0o077) === 0;
  return isPrivate ? folder : mkdtempSync(`${folder}-`);
}

const ROOTS = [userCache, () => privateFolderIn(tmpdir()), () => privateFolderIn('/tmp')];

/** A new folder in `root`, if code can run from there. */
function workFolderIn(root: string): string | undefined {
  mkdirSync(root, { recursive: true });
  const folder = mkdtempSync(path.join(root, 'building-'));
  const probe = path.join(folder, 'probe');
  writeFileSync(probe, '', { mode: 0o700 });
  const canRun = isExecutable(probe);
  rmSync(canRun ? probe : folder, { recursive: true });
  return canRun ? folder : undefined;
}

function unlessRefused<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof Error && 'syscall' in error) return undefined;
    throw error;
  }
}

/**
 * The path of the file `name` for `hash`. If there is none yet, `make` writes it to `draft`, in a folder of its own.
 * It arrives by rename, so that two builds at once both get a whole file.
 */
export async function cachedFile(hash: string, name: string, make: (draft: string) => Promise<void>): Promise<string> {
  for (const findRoot of ROOTS) {
    const root = unlessRefused(findRoot);
    if (root === undefined || !path.isAbsolute(root) || UNFIT_FOR_LOADER.test(root)) continue;
    const file = path.join(root, hash, name);
    if (existsSync(file)) return file;
    const folder = unlessRefused(() => workFolderIn(root));
    if (folder === undefined) continue;
    try {
      const draft = path.join(folder, name);
      await make(draft);
      mkdirSync(path.dirname(file), { recursive: true });
      renameSync(draft, file);
      return file;
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }
  throw new UserError(
    'There is nowhere to build the shim. Set XDG_CACHE_HOME to a writable folder that is not mounted noexec, and has ' +
      'no space or colon in its path.',
  );
}
