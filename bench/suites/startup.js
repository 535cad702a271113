// What a short command costs, against Node doing nothing.
import assert from 'node:assert/strict';
import path from 'node:path';
import { db, removeDb } from '../inputs.js';
import { mdtool, race, root } from '../measure.js';
import { figure, heading, timings } from '../scoreboard.js';

const ROUNDS = 31;

export function commands() {
  heading('start-up');
  const printing = (pattern, command) => ({ command, check: ({ stdout }) => assert.match(stdout, pattern) });
  const log = path.join(root, 'examples/logcat.txt');
  const results = race(
    {
      'node -e 0': { command: [process.execPath, '-e', '0'] },
      '--help': printing(/COMMANDS/, mdtool('--help')),
      'report on a small log': { ...printing(/2 memory errors/, mdtool('report', log, '--db', db)), before: removeDb },
      'report on it, stored': printing(/2 memory errors/, mdtool('report', '--db', db)),
    },
    ROUNDS,
  );
  timings(results);
  for (const name of Object.keys(results).slice(1))
    figure(`${name} / node -e 0`, results[name].seconds / results['node -e 0'].seconds);
}
