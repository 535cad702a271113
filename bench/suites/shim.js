// What the shim costs, beside the other tools for the job. BENCH_SCALE=0.01 makes a quick trial of it.
import assert from 'node:assert/strict';
import { readFileSync, rmSync, statSync } from 'node:fs';
import { chooseOptions } from '../../dist/src/debug-options/for-run.js';
import { race, run, scratch, workload } from '../measure.js';
import { compiled, shimPath } from '../programs.js';
import { figure, heading, timings } from '../scoreboard.js';

const SCALE = Number(process.env.BENCH_SCALE ?? 1);
const OPERATIONS = Math.round(5_000_000 * SCALE);
const LIVE_BLOCKS = Math.round(2_000_000 * SCALE);
const PYTHON = '/usr/bin/python3';

const log = scratch('shim.log');
const recording = scratch('heaptrack-recording');

/** A refused option or a preload that failed would be very fast, so each run must show the shim at work. */
function shimmed(command, options, env = {}) {
  return {
    command,
    env: { ...env, LD_PRELOAD: shimPath(), LIBC_DEBUG_MALLOC_OPTIONS: `${options} verbose`, MDTOOL_LOG: log },
    before: () => rmSync(log, { force: true }),
    check: () => {
      const text = readFileSync(log, 'utf8');
      assert.match(text, /malloc debug enabled/);
      assert.doesNotMatch(text, /\+\+\+ ALLOCATION/);
    },
  };
}

/** With no options the shim logs nothing, so the loader is the witness. */
function passingThrough(command) {
  const shim = shimPath();
  return {
    command,
    env: { LD_PRELOAD: shim, LIBC_DEBUG_MALLOC_OPTIONS: '', LD_DEBUG: 'libs' },
    check: ({ stderr }) => assert.ok(stderr.includes(`calling init: ${shim}`), 'the shim was not loaded'),
  };
}

function underHeaptrack(command, env) {
  return {
    command: ['heaptrack', '-r', '-o', recording, ...command],
    env,
    check: ({ stdout }) => {
      const file = /output will be written to "(.*)"/.exec(stdout)[1];
      assert.ok(statSync(file).size > 0);
      rmSync(file);
    },
  };
}

const underValgrind = (command, env) => ({
  command: ['valgrind', '--leak-check=full', ...command],
  env,
  check: ({ stderr }) => assert.match(stderr, /total heap usage/),
});

function ratios(results, targets = {}) {
  timings(results);
  for (const [name, { seconds }] of Object.entries(results)) {
    if (name !== 'bare') figure(`${name} / bare`, seconds / results.bare.seconds, targets[name]);
  }
}

const churning = (program, threads, operations = OPERATIONS) => [program, String(operations), String(threads)];

export function leaks() {
  const churn = compiled('churn');
  const withLsan = compiled('churn', 'lsan', ['-fsanitize=leak', '-fno-omit-frame-pointer']);
  for (const threads of [1, 2]) {
    heading(
      `churn.c with \`backtrace leak_track\`, ${OPERATIONS.toLocaleString('en')} operations, threads: ${threads}`,
    );
    const results = race({
      bare: { command: churning(churn, threads) },
      shim: shimmed(churning(churn, threads), 'backtrace leak_track'),
      'LeakSanitizer, frame pointers': { command: churning(withLsan, threads) },
      'heaptrack -r': { ...underHeaptrack(churning(churn, threads)), rounds: 1 },
      valgrind: { ...underValgrind(churning(churn, threads)), rounds: 1 },
    });
    ratios(results, { shim: { atMost: 3 } });
  }
}

function underLibasan(command, env) {
  const library = run({ command: ['gcc', '-print-file-name=libasan.so'] }).stdout.trim();
  return {
    command,
    env: { ...env, LD_PRELOAD: library, ASAN_OPTIONS: 'atexit=1:exitcode=0' },
    check: ({ stderr }) => assert.match(stderr, /AddressSanitizer exit stats/),
  };
}

export function defaults() {
  const options = chooseOptions(undefined);
  const withoutAccessChecks = options.replace(/guard_pages|verify_deallocation/g, '');
  const workloads = {
    'churn.c': { command: churning(compiled('churn'), 1), atMost: 3 },
    'objects.py': { command: [PYTHON, workload('objects.py')], env: { PYTHONMALLOC: 'malloc' }, atMost: 2.6 },
    'rows.sql': { command: ['sqlite3', ':memory:', `.read "${workload('rows.sql')}"`], atMost: 1.9 },
  };
  for (const [name, { command, env, atMost }] of Object.entries(workloads)) {
    heading(`${name} with the default options`);
    const results = race({
      bare: { command, env },
      shim: shimmed(command, options, env),
      'shim, no guard pages': shimmed(command, withoutAccessChecks, env),
      'libasan, preloaded': { ...underLibasan(command, env), rounds: 1 },
      valgrind: { ...underValgrind(command, env), rounds: 1 },
    });
    assert.equal(results.shim.runs[0].stdout, results.bare.runs[0].stdout);
    ratios(results, { shim: { atMost } });
    const addedBytes = (results.shim.megabytes - results['shim, no guard pages'].megabytes) * 1e6;
    figure('MiB that guard pages add', addedBytes / 2 ** 20, { atMost: 64 });
  }
}

export function production() {
  heading('churn.c with `guard_pages` alone');
  const churn = churning(compiled('churn'), 1, 4 * OPERATIONS);
  ratios(race({ bare: { command: churn }, shim: shimmed(churn, 'guard_pages') }), { shim: { atMost: 1.25 } });
}

export function checks() {
  heading('churn.c with `guard fill free_track backtrace`');
  const churn = churning(compiled('churn'), 1);
  const results = race({
    bare: { command: churn },
    shim: shimmed(churn, 'guard fill free_track backtrace'),
    AddressSanitizer: {
      command: churning(compiled('churn', 'asan', ['-fsanitize=address', '-fno-omit-frame-pointer']), 1),
    },
  });
  ratios(results);
  figure('times the speed of AddressSanitizer', results.AddressSanitizer.seconds / results.shim.seconds, {
    atLeast: 1,
  });
}

export function python() {
  heading('objects.py with `backtrace`');
  const command = [PYTHON, workload('objects.py')];
  const env = { PYTHONMALLOC: 'malloc' };
  const results = race({
    bare: { command, env },
    shim: shimmed(command, 'backtrace', env),
    'heaptrack -r': underHeaptrack(command, env),
  });
  assert.equal(results.shim.runs[0].stdout, results.bare.runs[0].stdout);
  ratios(results, { shim: { atMost: 1.6 } });
  figure('times the speed of heaptrack -r', results['heaptrack -r'].seconds / results.shim.seconds, { atLeast: 1 });
}

export function idle() {
  heading('churn.c with no options');
  const churn = churning(compiled('churn'), 1, 4 * OPERATIONS);
  ratios(race({ bare: { command: churn }, shim: passingThrough(churn) }), { shim: { atMost: 1.1 } });
}

export function memory() {
  heading(`bigheap.c with \`backtrace\`, ${LIVE_BLOCKS.toLocaleString('en')} live blocks`);
  const command = [compiled('bigheap'), String(LIVE_BLOCKS)];
  const results = race({ bare: { command, rounds: 1 }, shim: { ...shimmed(command, 'backtrace'), rounds: 1 } });
  timings(results);
  const extraBytes = (results.shim.megabytes - results.bare.megabytes) * 1e6;
  figure('extra bytes per live block, at the peak', extraBytes / LIVE_BLOCKS, { atMost: 48 });
}
