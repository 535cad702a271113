// A short seeded run of each fuzz target. `npm run fuzz` makes long ones.
import { spawnSync } from 'node:child_process';
import t from 'tap';
import { workspace } from '../support/mdtool.js';
import { clangRuntime } from '../support/native.js';
import { onSystemGlibc } from '../support/other-glibc.js';
import { requires } from '../support/requires.js';
import { prepareFuzzer } from './fuzz/fuzzers.js';

const LIBFUZZER = clangRuntime('fuzzer-x86_64.a');
const withLibFuzzer = requires({ 'g++': 'g++', clang: 'clang++', 'libclang-rt-14-dev': LIBFUZZER });

const plans = [
  { name: 'options', runs: 5000, outcomes: ['accepted', 'refused'] },
  { name: 'tables', runs: 50_000, outcomes: ['from_sp', 'from_fp', 'outermost', 'unknown', 'complex'] },
];

for (const { name, runs, outcomes } of plans) {
  t.test(`fuzzing ${name}`, { ...withLibFuzzer, ...onSystemGlibc }, async (t) => {
    const { program, args } = await prepareFuzzer(name, workspace(t).folder);
    const { status, stderr } = spawnSync(program, [...args, '-seed=1', `-runs=${runs}`], { encoding: 'utf8' });
    t.equal(status, 0, 'no fault and no broken invariant', { log: stderr.split('\n').slice(-60).join('\n') });
    for (const outcome of outcomes) {
      const count = Number(new RegExp(`^outcome ${outcome}: (\\d+)`, 'm').exec(stderr)?.[1]);
      t.ok(count >= 20, `many inputs end as ${outcome}`, { count });
    }
  });
}
