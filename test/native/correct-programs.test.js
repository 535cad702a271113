// Random programs with no bug get no report, and print what they print without the shim.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { chooseOptions } from '../../dist/src/debug-options/for-run.js';
import { compile } from '../support/native.js';
import { runShimmed } from '../support/shimmed.js';
import { host, targets } from '../support/targets.js';

const SEED = Number(process.env.SCRIPT_SEED ?? 1);
const TRIALS_FACTOR = Number(process.env.SCRIPT_TRIALS_FACTOR ?? 1);

delete process.env.LIBC_DEBUG_MALLOC_OPTIONS;
const DEFAULT_OPTIONS = chooseOptions();
const REAR = `${DEFAULT_OPTIONS} guard_pages=all`;
const FRONT = 'guard free_track backtrace verify_deallocation front_guard_pages=all';
const OPTIONS = [DEFAULT_OPTIONS, REAR, FRONT, 'guard_pages'];

// glibc chooses its string functions by the processor's features, and each family reads ahead in its own way.
const NO_AVX512 = '-AVX512F,-AVX512VL,-AVX512BW,-AVX512DQ,-AVX512CD';
const NO_AVX = `${NO_AVX512},-AVX2,-AVX,-AVX_Fast_Unaligned_Load`;
const MASKS = { AVX2: NO_AVX512, 'SSE4.2': NO_AVX, SSE2: `${NO_AVX},-SSE4_2,-SSE4_1,-SSSE3` };
const masking = (mask) => ({ GLIBC_TUNABLES: `glibc.cpu.hwcaps=${mask}` });

const LIBC_STEPS = ['strings', 'memory', 'wide_strings'];
const OTHER_STEPS = ['free', 'realloc', 'realloc', 'usable_size', 'system_calls', 'containers'];

// fast-check's bias to small numbers would leave most forms of allocation untried.
const upTo = (max) => fc.noBias(fc.nat(max));
const near = (...sizes) =>
  fc.tuple(fc.constantFrom(...sizes), upTo(34)).map(([size, by]) => Math.max(0, size + by - 17));
const smallSize = fc.oneof(fc.constantFrom(0, 1, 15, 16, 17, 4095, 4096), upTo(300), near(16, 4096, 8192));
const anySize = fc.oneof({ arbitrary: smallSize, weight: 6 }, near(16384, 65536, 131072));
const stepOf = (names, size) => fc.tuple(fc.constantFrom(...names), upTo(7), size, upTo(32 * 12 - 1));
const step = fc.oneof(
  { arbitrary: stepOf(['allocate'], anySize), weight: 12 },
  { arbitrary: stepOf(OTHER_STEPS, anySize), weight: 12 },
  { arbitrary: stepOf(LIBC_STEPS, smallSize), weight: 5 },
  { arbitrary: stepOf(['threads', 'fork'], fc.constant(0)), weight: 1 },
);
const script = fc.array(step, { maxLength: 120, size: 'max' });

/** Every length up to two rounds of a vector loop, and those at which a block fills its page. */
const SWEEP = [...Array(130).keys(), ...Array.from({ length: 20 }, (_, i) => 4078 + i)].flatMap((size) =>
  LIBC_STEPS.map((name) => [name, 0, size, size * 7]),
);

const programFor = (target) => compile('correct_program.cpp', { target, flags: ['-fno-builtin'] });

async function runBare(target, args, { env, input }) {
  const launch = target.launch(await programFor(target), args, env);
  const { status, stdout, stderr } = spawnSync(launch.command, launch.args, {
    env: launch.env,
    input,
    encoding: 'utf8',
  });
  assert.equal(status, 0, stderr);
  return stdout;
}

async function holds(t, { trials, optionSets, target = host, env }) {
  const program = await programFor(target);
  const property = fc.asyncProperty(script, async (steps) => {
    const input = steps.map((words) => `${words.join(' ')}\n`).join('');
    const bare = await runBare(target, [], { env, input });
    assert.match(bare, /^done /m);
    for (const options of optionSets) {
      const run = await runShimmed(t, program, [], { options, target, env, input });
      const { status, stdout, stderr, errors, leaks } = run;
      assert.deepEqual(
        { status, stdout, stderr, errors, leaks },
        { status: 0, stdout: bare, stderr: '', errors: [], leaks: [] },
        `"${options}" ended with ${status ?? run.signal}: ${stderr}${run.log}`,
      );
    }
  });
  const settings = { seed: SEED, numRuns: 1 + trials * TRIALS_FACTOR, examples: [[SWEEP]], includeErrorInReport: true };
  await t.resolves(fc.assert(property, settings));
}

t.test('each set of options catches a bad read in this program', host.requires, async (t) => {
  for (const options of OPTIONS) {
    const { errors } = await runShimmed(t, await programFor(host), ['read_after_free'], { options });
    t.same(
      errors.map(({ kind }) => kind),
      ['use-after-free'],
      options,
    );
  }
});

t.test('random scripts', host.requires, (t) => holds(t, { trials: 20, optionSets: OPTIONS }));

const withAvx2 = /\bavx2\b/.test(readFileSync('/proc/cpuinfo', 'utf8')) ? host.requires : { skip: 'needs AVX2' };

t.test('the masks choose different string functions', { ...withAvx2 }, async (t) => {
  const chosen = new Set();
  for (const mask of Object.values(MASKS))
    chosen.add(await runBare(host, ['chosen_functions'], { env: masking(mask) }));
  t.equal(chosen.size, Object.keys(MASKS).length);
});

for (const [family, mask] of Object.entries(MASKS)) {
  t.test(`with the ${family} string functions`, host.requires, (t) =>
    holds(t, { trials: 3, optionSets: [REAR, FRONT], env: masking(mask) }),
  );
}

for (const target of targets.filter((target) => target !== host)) {
  t.test(`on ${target.name}`, target.requires, (t) => holds(t, { trials: 2, optionSets: [REAR, FRONT], target }));
}
