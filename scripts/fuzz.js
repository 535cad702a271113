// usage: npm run fuzz [-- [options] [tables] -FLAG...]     Flags go to libFuzzer. Each target runs for two minutes.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { fuzzers, prepareFuzzer } from '../test/native/fuzz/fuzzers.js';

const words = process.argv.slice(2);
const flags = words.filter((word) => word.startsWith('-'));
const names = words.filter((word) => !word.startsWith('-'));
const unknown = names.find((name) => !Object.hasOwn(fuzzers, name));
if (unknown !== undefined) {
  console.error(`There is no fuzz target ${unknown}. The targets are: ${Object.keys(fuzzers).join(', ')}.`);
  process.exit(2);
}

for (const name of names.length > 0 ? names : Object.keys(fuzzers)) {
  const folder = fileURLToPath(new URL(`../out/fuzz/${name}`, import.meta.url));
  const { program, args } = await prepareFuzzer(name, folder);
  const { status } = spawnSync(program, [...args, '-max_total_time=120', ...flags], { stdio: 'inherit' });
  if (status !== 0) {
    console.error(`The ${name} target failed. To run a saved input again: ${program} FILE`);
    process.exitCode = 1;
  }
}
