import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { UserError } from '../model/user-error.js';

/** White space would end an option's value, and `%p` in MDTOOL_LOG is the pid. */
const UNFIT_FOR_SHIM = /[\s%]/;

function scratchFolder(): string {
  const parent = path.resolve(tmpdir());
  return mkdtempSync(path.join(UNFIT_FOR_SHIM.test(parent) || !existsSync(parent) ? '/tmp' : parent, 'mdtool-run-'));
}

/** The log is appended to, so each run takes a new one. */
function createLog(folder: string): string {
  for (let number = 1; ; number++) {
    const name = number === 1 ? 'log.txt' : `log.${number}.txt`;
    try {
      writeFileSync(path.join(folder, name), '', { flag: 'wx' });
      return name;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    }
  }
}

/** Where a run's raw files go: the folder that the user wants kept, or a scratch one. */
export class RunFolder {
  /** As the user knows it. */
  readonly path: string;
  /** The same folder, by a name that the shim can take. */
  readonly pathForShim: string;
  readonly logName: string;
  /** True if whatever appears here is this run's. */
  readonly isOwn: boolean;
  private readonly scratch: string;

  constructor(keep: string | undefined) {
    this.scratch = scratchFolder();
    this.path = keep ?? this.scratch;
    this.pathForShim = path.resolve(this.path);
    try {
      mkdirSync(this.path, { recursive: true });
      this.isOwn = readdirSync(this.path).length === 0;
      this.logName = createLog(this.path);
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

  /** The name that the user knows a file by. */
  nameOf(file: string): string {
    return path.dirname(file) === this.pathForShim ? path.join(this.path, path.basename(file)) : file;
  }

  /** Removes all but what the user wants kept. */
  release(): void {
    rmSync(this.scratch, { recursive: true, force: true });
  }
}
