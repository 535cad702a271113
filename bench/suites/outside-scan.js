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
const SCANNER_TOTALS = /"bytes":104000,"blocks":1000,"heapBytes"/;

async function pausedProgram() {
  const flags = [
    `-I${path.join(root, 'native/include')}`,
    ...flagsToLinkWith([await buildNative(products.memunreachable)]),
  ];
  return compiled('scan-pause', 'unshimmed', flags);
}

/** What the program prints: its longest pause, and how long the scan took. */
const columnOf = ({ runs }, index) => runs.map(({ stdout }) => Number(stdout.split(' ')[index]));

export async function scan() {
  heading(
    `A process with ${BLOCKS.toLocaleString('en')} blocks and no shim, in which a thread allocates during a scan`,
  );
  const command = [await pausedProgram(), String(BLOCKS)];
  const scanned = (totals, SCAN_COMMAND) => ({
    command,
    env: { MDTOOL_LOG: '', ...(SCAN_COMMAND && { SCAN_COMMAND }) },
    check: ({ stderr }) => assert.match(stderr, totals),
  });
  const results = race({
    'in process': scanned(LOGGED_TOTALS),
    'scanner alone': scanned(SCANNER_TOTALS, `${shellLine([await buildNative(products.scanner)])} $PPID 0 >&2`),
    'mdtool unreachable': scanned(
      /102 KiB unreachable in 1,000 blocks/,
      `${shellLine(mdtool('unreachable', '--db', scratch('outside-scan.db')))} $PPID >&2`,
    ),
  });
  const scanMs = (name) => median(columnOf(results[name], 1));
  for (const name of Object.keys(results)) figure(`${name}, ms`, scanMs(name));
  figure('scanner alone / in process', scanMs('scanner alone') / scanMs('in process'));
  figure('mdtool unreachable / in process', scanMs('mdtool unreachable') / scanMs('in process'), { atMost: 2 });
  const gapsMs = columnOf(results['mdtool unreachable'], 0);
  figure('longest gap in the median run, ms', median(gapsMs));
  figure('longest gap in the worst run, ms', Math.max(...gapsMs), { atMost: 50 });
}

export async function holders() {
  heading(`\`mdtool heap\` on a process with ${BLOCKS.toLocaleString('en')} blocks and no shim`);
  const program = await pausedProgram();
  const scanned = (name, blocks, expected) => ({
    command: [program, String(blocks)],
    env: { SCAN_COMMAND: `${shellLine(mdtool(name, '--db', scratch('outside-scan.db')))} $PPID >&2` },
    check: ({ stderr }) => assert.match(stderr, expected),
  });
  // The scanner is the largest of the processes, so the peak is its own.
  const results = race({
    unreachable: scanned('unreachable', BLOCKS, /102 KiB unreachable/),
    heap: scanned('heap', BLOCKS, /head +\(global/),
    'heap, ten times the blocks': { ...scanned('heap', 10 * BLOCKS, /head +\(global/), rounds: 1 },
  });
  const [leaks, heap, tenfold] = Object.values(results);
  const scanMs = (result) => median(columnOf(result, 1));
  for (const [name, result] of Object.entries(results)) figure(`${name}, ms`, scanMs(result));
  figure('heap / unreachable', scanMs(heap) / scanMs(leaks), { atMost: 2 });
  figure('its pause / that of unreachable', median(columnOf(heap, 0)) / median(columnOf(leaks, 0)));
  figure('extra bytes per block', ((heap.megabytes - leaks.megabytes) * 1e6) / BLOCKS, { atMost: 32 });
  figure('ten times the blocks / once', scanMs(tenfold) / scanMs(heap), { atMost: 13 });
  figure('length of its output / once', tenfold.runs[0].stderr.length / heap.runs[0].stderr.length, { atMost: 1.2 });
}
