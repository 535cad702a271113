// The first module of the bundle. Loading oclif sets up the standard streams, which changes and adds descriptors.
import { isUtf8 } from 'node:buffer';
import { existsSync, readlinkSync } from 'node:fs';
import { homedir } from 'node:os';
import { noteInheritance } from '../base/inheritance.js';

/** The folder may be gone, and Node replaces the bytes of a name that are not UTF-8. No path would then resolve. */
function keepWorkingFolderReachable(): void {
  const link = `/proc/${process.pid}/cwd`;
  if (!existsSync(link)) return;
  const name = readlinkSync(link, 'buffer');
  if (!isUtf8(name) || !existsSync(name)) process.cwd = () => link;
}

if (process.platform === 'linux') {
  if (process.argv[2] === 'run') noteInheritance();
  keepWorkingFolderReachable();
}

// It is meant for the program, and would make oclif print the arguments with their secrets.
delete process.env.DEBUG;

try {
  homedir();
} catch {
  // A user id with no account, as in a container. oclif does not load without a home.
  process.env.HOME = '/';
}
