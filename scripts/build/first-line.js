// bin/run.js starts through `env -S`, which BusyBox's env lacks, as on Alpine. That detour is only for npm on Windows, so
// such a system can start sh directly.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { root } from './paths.js';

export function suitFirstLineToEnv() {
  // Windows has no such program, and gives no status.
  if (!spawnSync('/usr/bin/env', ['-S', 'true']).status) return;
  const file = path.join(root, 'bin/run.js');
  writeFileSync(file, readFileSync(file, 'utf8').replace(/^#!.*/, '#!/bin/sh'));
  console.error("This system's env has no -S, so bin/run.js now starts with #!/bin/sh. That does not work on Windows.");
}
