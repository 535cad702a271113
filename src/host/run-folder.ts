// The folder that a run writes to, and the files that it leaves there.
import {
  accessSync,
  chmodSync,
  closeSync,
  constants,
  copyFileSync,
  fstatSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readdirSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { getOrAdd } from '../base/collections.js';
import { withRoom } from '../base/disk.js';
import { UserError } from '../base/user-error.js';
import type { WrittenFile } from '../model/documents.js';

/** White space would end an option's value, and `%p` in MDTOOL_LOG is the pid. */
const UNFIT_FOR_SHIM = /[\s%]/;

function scratchFolder(): string {
  const parent = path.resolve(tmpdir());
  const folder = withRoom(UNFIT_FOR_SHIM.test(parent) ? '/tmp' : parent);
  try {
    return mkdtempSync(path.join(folder, 'mdtool-run-'));
  } catch (error) {
    throw new UserError(`Cannot make a folder in ${folder}: ${(error as Error).message}. Name another with TMPDIR.`);
  }
}

/** The log is appended to, so each run takes a new one. No other user may read it or add to it. */
function createLog(folder: string): string {
  for (let number = 1; ; number++) {
    const name = number === 1 ? 'log.txt' : `log.${number}.txt`;
    try {
      writeFileSync(path.join(folder, name), '', { flag: 'wx', mode: 0o600 });
      return name;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    }
  }
}

function isOpenToAll(file: string): boolean {
  const parent = path.dirname(file);
  return (statSync(file).mode & constants.S_IXOTH) !== 0 && (parent === file || isOpenToAll(parent));
}

/** Where a run's raw files go: the folder that the user wants kept, or a scratch one. */
export class RunFolder {
  /** As the user knows it. */
  readonly path: string;
  /** The same folder, by a name that the shim can take. */
  readonly pathForShim: string;
  readonly logName: string;
  /** Arguments may hold secrets, so this is never in the folder that is kept. */
  readonly argumentsFile: string;
  private readonly scratch: string;
  private shared: string | undefined;

  constructor(keep: string | undefined) {
    this.scratch = scratchFolder();
    this.argumentsFile = path.join(this.scratch, 'arguments');
    this.path = keep ?? this.scratch;
    this.pathForShim = path.resolve(this.path);
    try {
      mkdirSync(this.path, { recursive: true });
      this.logName = createLog(this.path);
      writeFileSync(this.argumentsFile, '', { mode: 0o600 });
    } catch (error) {
      this.release();
      throw new UserError(`Cannot keep the files in ${this.path}: ${(error as Error).message}. Name another --keep.`);
    }
    if (UNFIT_FOR_SHIM.test(this.pathForShim)) {
      const link = path.join(this.scratch, 'kept');
      symlinkSync(this.pathForShim, link);
      this.pathForShim = link;
    }
  }

  /** Waits for a run, and tells if it removed the log. The shim then starts another, which lacks the earlier findings. */
  async watchingLog<Result>(work: () => Promise<Result>): Promise<{ result: Result; wasRemoved: boolean }> {
    const log = openSync(path.join(this.path, this.logName), 'r');
    try {
      return { result: await work(), wasRemoved: fstatSync(log).nlink === 0 };
    } finally {
      closeSync(log);
    }
  }

  /** The name that the user knows a file by. */
  nameOf(file: string): string {
    return path.dirname(file) === this.pathForShim ? path.join(this.path, path.basename(file)) : file;
  }

  /** A program that root starts may become another user, and then start one that has to load the shim. */
  forEveryUser(shim: string): string {
    if (process.getuid?.() !== 0 || isOpenToAll(shim)) return shim;
    const copy = path.join((this.shared = scratchFolder()), path.basename(shim));
    try {
      copyFileSync(shim, copy);
      for (const name of [this.shared, copy]) chmodSync(name, 0o755);
      accessSync(copy, constants.X_OK);
      return copy;
    } catch {
      // The folder is full or mounted noexec. Such a program is then named as not checked.
      return shim;
    }
  }

  /** Removes the copy of the shim, once nothing is left that could load it. */
  releaseShim(): void {
    if (this.shared) rmSync(this.shared, { recursive: true, force: true });
  }

  /** Removes all but what the user wants kept. */
  release(): void {
    this.releaseShim();
    rmSync(this.scratch, { recursive: true, force: true });
  }
}

/** Oldest first. Writing to a name that is taken moves its file to `NAME.old1`, or the next free number. */
function versionsOf(file: string): string[] {
  const [folder, aside] = [path.dirname(file), `${path.basename(file)}.old`];
  const older = readdirSync(folder)
    .filter((name) => name.startsWith(aside) && /^\d+$/.test(name.slice(aside.length)))
    .map((name) => ({ file: path.join(folder, name), number: Number(name.slice(aside.length)) }))
    .map((one) => ({ ...one, time: statSync(one.file).mtimeMs }))
    .sort((a, b) => a.time - b.time || a.number - b.number);
  return [...older.map((one) => one.file), file];
}

/** Finds each written file, which may have been moved aside. The order stays, and a missing file keeps its name. */
export function locateWritten(written: WrittenFile[]): WrittenFile[] {
  const unclaimed = new Map<string, string[]>();
  // Newest first, so that older files from earlier runs are never picked.
  return written
    .toReversed()
    .flatMap((one) => {
      const status = statSync(one.file, { throwIfNoEntry: false });
      // A pipe or a device has its own reader.
      if (!status?.isFile()) return status ? [] : [one];
      const file = getOrAdd(unclaimed, one.file, () => versionsOf(one.file)).pop();
      return file === undefined ? [] : [{ ...one, file }];
    })
    .reverse();
}
