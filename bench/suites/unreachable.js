// What a scan for unreachable memory costs. BENCH_SCALE=0.01 makes a quick trial of it.
import assert from 'node:assert/strict';
import { mdtool, median, race, run } from '../measure.js';
import { compiled, shimPath } from '../programs.js';
import { figure, heading, timings } from '../scoreboard.js';

const BLOCKS = Math.round(2_000_000 * Number(process.env.BENCH_SCALE ?? 1));
const LSAN_FOUND_LEAKS = 23;

const counted = (blocks) => `${blocks.toLocaleString('en')} blocks`;
const checkTotals = ({ stderr }) => assert.match(stderr, / 100000 bytes in 1000 allocations unreachable out of /);

const scannedAtExit = (command, options = '') => ({
  command,
  env: { LD_PRELOAD: shimPath(), LIBC_DEBUG_MALLOC_OPTIONS: `check_unreachable_on_exit ${options}`, MDTOOL_LOG: '' },
  check: checkTotals,
});

export function scan() {
  heading(`bigheap.c with a scan at exit, ${counted(BLOCKS)}`);
  const command = [compiled('bigheap'), String(BLOCKS)];
  const results = race({
    bare: { command },
    shim: scannedAtExit(command),
    'shim with backtrace': scannedAtExit(command, 'backtrace'),
    LeakSanitizer: {
      command: [compiled('bigheap', 'lsan', ['-fsanitize=leak']), String(BLOCKS)],
      status: LSAN_FOUND_LEAKS,
      check: ({ stderr }) => assert.match(stderr, /100000 byte\(s\) leaked in 1000 allocation/),
    },
  });
  timings(results);
  const { bare, LeakSanitizer, ...ours } = results;
  figure('LeakSanitizer / bare', LeakSanitizer.seconds / bare.seconds);
  for (const [name, { seconds }] of Object.entries(ours)) {
    figure(`${name} / bare`, seconds / bare.seconds);
    figure(`LeakSanitizer / ${name}`, LeakSanitizer.seconds / seconds, { atLeast: name === 'shim' ? 1.4 : 1 });
  }
}

export function pause() {
  heading(`The longest gap seen by a thread that allocates during a scan of ${counted(BLOCKS)}`);
  const { stdout: flags } = run({ command: mdtool('shim', '--cflags', '--libs') });
  const command = [compiled('scan-pause', 'linked', flags.trim().split(/\s+/)), String(BLOCKS)];
  const { shim } = race({
    shim: { command, env: { MDTOOL_LOG: '', LIBC_DEBUG_MALLOC_OPTIONS: 'backtrace' }, check: checkTotals },
  });
  const gapsMs = shim.runs.map(({ stdout }) => parseFloat(stdout));
  figure('milliseconds, in the median run', median(gapsMs));
  figure('milliseconds, in the worst run', Math.max(...gapsMs), { atMost: 50 });
}

export function growth() {
  heading('bigheap.c with a scan at exit, and ten times the blocks');
  const program = compiled('bigheap');
  const sizes = [BLOCKS, 10 * BLOCKS];
  const contenders = sizes.flatMap((blocks) => [
    [`bare, ${counted(blocks)}`, { command: [program, String(blocks)], rounds: 3 }],
    [`shim, ${counted(blocks)}`, { ...scannedAtExit([program, String(blocks)]), rounds: 3 }],
  ]);
  const results = race(Object.fromEntries(contenders));
  timings(results);
  const growthOf = (name) => {
    const [small, large] = sizes.map((blocks) => results[`${name}, ${counted(blocks)}`].seconds);
    return large / small;
  };
  // A larger heap misses the caches more often, even in the bare run.
  figure('times as long, bare', growthOf('bare'));
  figure('times as long, with the scan', growthOf('shim'), { atMost: 15 });
}
