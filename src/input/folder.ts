import type { Problem } from './packed.js';
import { readdir, realpath, stat } from 'node:fs/promises';
import path from 'node:path';
import { systemProblem } from './system-problem.js';

type OnSkipped = (name: string, problem: Problem) => void;

export interface ListedFile {
  name: string;
  size: number;
}

/**
 * The regular files under a folder, sorted by name at each level. Links are followed, to each folder once.
 * A reason completes the sentence "It …".
 */
export async function listFolder(folder: string, onSkipped: OnSkipped, seen = new Set<string>()) {
  seen.add(await realpath(folder));
  const files: ListedFile[] = [];
  for (const entry of (await readdir(folder)).sort()) {
    const name = path.join(folder, entry);
    const skip = (problem: Problem) => {
      onSkipped(name, problem);
    };
    try {
      const status = await stat(name);
      if (status.isFile()) files.push({ name, size: status.size });
      else if (!status.isDirectory())
        skip({ holdsNoFindings: 'is a pipe, a socket or a device. Name it by itself to read it.' });
      else if (seen.has(await realpath(name))) skip({ holdsNoFindings: 'leads to a folder that is read already.' });
      else for (const file of await listFolder(name, onSkipped, seen)) files.push(file);
    } catch (error) {
      skip(entry.includes('\ufffd') ? 'has a name that is not UTF-8. Rename it.' : systemProblem(error));
    }
  }
  return files;
}
