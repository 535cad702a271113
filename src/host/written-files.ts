// Finds the dumps and traces of one run among older ones, and those of other runs.
import { createReadStream, existsSync, readdirSync, statSync } from 'node:fs';
import path from 'node:path';
import { createInterface } from 'node:readline';

/** What follows the stem: nothing or `.PID` for a trace, `.PID.txt` or `.PID.exit.txt` for a dump. */
const SUFFIX = /^(?:\.(\d+)(?:(?:\.exit)?\.txt)?)?$/;
// 12-21 06:49:07.123  930  930 E malloc_debug: Dumping to file: /tmp/heap.930.txt
const LOG_LINE = /^\S+ \S+ +(\d+) +\d+ \w [^:]*: (?:Dumping to file: (.*))?/;

interface WrittenFile {
  file: string;
  /** Of the process that wrote it. */
  pid: number | null;
}

interface Candidate {
  pid: number | null;
  /** Changes when the file is written. */
  stamp: string;
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).sort();
  } catch {
    // The program may make the folder yet. If not, the shim logs that it cannot write.
    return [];
  }
}

function candidates(stems: string[]): Map<string, Candidate> {
  const found = new Map<string, Candidate>();
  for (const stem of stems) {
    const start = stem.slice(stem.lastIndexOf('/') + 1);
    const folder = stem.slice(0, stem.length - start.length);
    for (const name of namesIn(folder)) {
      const suffix = name.startsWith(start) && SUFFIX.exec(name.slice(start.length));
      const stats = suffix && statSync(path.join(folder, name), { bigint: true, throwIfNoEntry: false });
      if (!suffix || !stats || !stats.isFile() || stats.size === 0n) continue;
      const stamp = `${stats.ino} ${stats.size} ${stats.mtimeNs}`;
      found.set(path.join(folder, name), { pid: suffix[1] ? Number(suffix[1]) : null, stamp });
    }
  }
  return found;
}

async function readLog(log: string): Promise<{ pids: Set<number>; announced: Map<string, number> }> {
  const pids = new Set<number>();
  const announced = new Map<string, number>();
  if (!existsSync(log)) return { pids, announced };
  const lines = createInterface({ input: createReadStream(log) });
  lines.on('line', (line) => {
    const [, pid, file] = LOG_LINE.exec(line) ?? [];
    if (pid) pids.add(Number(pid));
    if (file) announced.set(path.resolve(file), Number(pid));
  });
  await new Promise((resolve) => lines.once('close', resolve));
  return { pids, announced };
}

/** Made before the program starts. */
export class WrittenFiles {
  private readonly before: Map<string, Candidate>;

  /** Every new file in `ownFolder` is this run's. */
  constructor(
    private readonly stems: string[],
    private readonly ownFolder: string | null,
  ) {
    this.before = candidates(stems);
  }

  /** `doubtful` files are new too, but bear the pid of a process that the log does not know. */
  async find(log: string): Promise<{ files: WrittenFile[]; doubtful: string[] }> {
    const { pids, announced } = await readLog(log);
    const files = new Map<string, number | null>(
      [...announced].filter(([file]) => statSync(file, { throwIfNoEntry: false })?.isFile()),
    );
    const doubtful: string[] = [];
    for (const [file, { pid, stamp }] of candidates(this.stems)) {
      if (this.before.get(file)?.stamp === stamp || files.has(file)) continue;
      if (pid === null || pids.has(pid) || path.dirname(file) === this.ownFolder) files.set(file, pid);
      else doubtful.push(file);
    }
    return { files: [...files].map(([file, pid]) => ({ file, pid })), doubtful };
  }
}
