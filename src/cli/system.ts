// The build puts this in place of oclif's util/os. On Windows, that starts PowerShell twice for every command, to learn
// the shell's name; elsewhere it fails for a user id with no account, as in a container.
import path from 'node:path';

export { homedir as getHomeDir } from 'node:os';

export const getPlatform = () => process.platform;

export const getShell = () =>
  path.basename(process.env.SHELL ?? (process.platform === 'win32' ? 'powershell' : 'bash'), '.exe');
