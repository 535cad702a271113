// The build puts this file in place of oclif's util/os, which fails for a user id with no account, as in a container.
// On Windows, it would also start PowerShell twice for every command, only to learn the shell's name.
import path from 'node:path';

export { homedir as getHomeDir } from 'node:os';

export const getPlatform = () => process.platform;

export const getShell = () =>
  path.basename(process.env.SHELL ?? (process.platform === 'win32' ? 'powershell' : 'bash'), '.exe');
