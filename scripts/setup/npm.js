import { spawnSync } from 'node:child_process';
import { root } from '../build/paths.js';

/** Ends this process, with npm's output, if npm fails. */
export function npm(words, cwd = root) {
  // Through a shell, since npm is a batch file on Windows.
  const env = { JOBS: 'max', ...process.env };
  // A global install passes its --allow-scripts down, and npm refuses that for a project.
  delete env.npm_config_allow_scripts;
  const { status, stdout, stderr } = spawnSync(`npm ${words}`, { cwd, env, shell: true, maxBuffer: 1 << 28 });
  if (status === 0) return;
  console.error(`${stdout}${stderr}\n\`npm ${words}\` failed in ${cwd}.`);
  process.exit(2);
}
