// The first module of the bundle. Loading oclif sets up the standard streams, which changes and adds descriptors.
import { isUtf8 } from 'node:buffer';
import { existsSync, readlinkSync } from 'node:fs';
import { noteInheritance } from '../base/inheritance.js';

/** Node replaces the bytes of a folder's name that are not UTF-8, so every path that it resolves would lead nowhere. */
function keepWorkingFolderReachable(): void {
  const link = `/proc/${process.pid}/cwd`;
  if (existsSync(link) && !isUtf8(readlinkSync(link, 'buffer'))) process.cwd = () => link;
}

if (process.platform === 'linux') {
  if (process.argv[2] === 'run') noteInheritance();
  keepWorkingFolderReachable();
}
