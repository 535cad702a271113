import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { root } from '../build/paths.js';
import { npm } from './npm.js';

/** Does nothing while the lock file stays as it was. */
export function installPackages() {
  const stamp = path.join(root, 'node_modules/.mdtool-lock-hash');
  const lock = readFileSync(path.join(root, 'package-lock.json'));
  const wanted = createHash('sha256').update(lock).digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === wanted) return;
  console.error('Installing packages…');
  // An npm that runs this script passes its own --global and --dry-run down.
  npm('ci --ignore-scripts --include=dev --no-global --no-dry-run');
  writeFileSync(stamp, wanted);
}
