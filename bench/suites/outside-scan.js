// What a scan from outside costs its target, and how long the answer takes. BENCH_SCALE=0.01 makes a quick trial of it.
import assert from 'node:assert/strict';
import path from 'node:path';
import { shellLine } from '../../dist/src/base/shell.js';
import { buildNative } from '../../dist/src/host/build.js';
import { flagsToLinkWith, products } from '../../dist/src/host/products.js';
import { mdtool, median, race, root, scratch } from '../measure.js';
import { compiled } from '../programs.js';
import { figure, heading } from '../scoreboard.js';

const BLOCKS = Math.round(2_000_000 * Number(process.env.BENCH_SCALE ?? 1));
const LOGGED_TOTALS = / 104000 bytes in 1000 allocations unreachable out of /;

export async function scan() {
  heading(
    `A process with ${BLOCKS.toLocaleString('en')} blocks and no shim, in which a thread allocates during a scan`,
  );
  const flags = [
    `-I${path.join(root, 'native/include')}`,
    ...flagsToLinkWith([await buildNative(products.memunreachable)]),
  ];
  const command = [compiled('scan-pause', 'unshimmed', flags), String(BLOCKS)];
  const scanned = (totals, SCAN_COMMAND) => ({
    command,
    env: { MDTOOL_LOG: '', ...(SCAN_COMMAND && { SCAN_COMMAND }) },
    check: ({ stderr }) => assert.match(stderr, totals),
  });
  const results = race({
    'in process': scanned(LOGGED_TOTALS),
    'scanner alone': scanned(LOGGED_TOTALS, `${shellLine([await buildNative(products.scanner)])} $PPID 0 >&2`),
    'mdtool unreachable': scanned(
      /102 KiB unreachable in 1,000 blocks/,
      `${shellLine(mdtool('unreachable', '--db', scratch('outside-scan.db')))} $PPID >&2`,
    ),
  });
  const column = (name, index) => results[name].runs.map(({ stdout }) => Number(stdout.split(' ')[index]));
  const scanMs = (name) => median(column(name, 1));
  for (const name of Object.keys(results)) figure(`${name}, ms`, scanMs(name));
  figure('scanner alone / in process', scanMs('scanner alone') / scanMs('in process'));
  figure('mdtool unreachable / in process', scanMs('mdtool unreachable') / scanMs('in process'), { atMost: 2 });
  const gapsMs = column('mdtool unreachable', 0);
  figure('longest gap in the median run, ms', median(gapsMs));
  figure('longest gap in the worst run, ms', Math.max(...gapsMs), { atMost: 50 });
}
