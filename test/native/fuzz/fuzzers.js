// Builds each fuzz target with libFuzzer, ASan and UBSan, and lays out its corpus.
import { mkdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { nativeRoot } from '../../../dist/src/host/build.js';
import { compile } from '../../support/native.js';
import { optionNames, optionSeeds, tableSeeds } from './seeds.js';

const clang = {
  cxx: 'clang++',
  // Without -no-pie, clang 14's ASan crashes at random on kernels that randomize 32 bits of an address.
  flags: ['-std=c++17', '-fsanitize=fuzzer,address,undefined', '-fno-sanitize-recover=all', '-no-pie'],
};

export const fuzzers = {
  options: {
    sources: [
      'shim/options/option_parser',
      'shim/options/options',
      'base/exported_functions',
      'base/files',
      'base/hidden_child',
      'base/log',
      'base/private_memory',
      'base/text_buffer',
    ],
    seeds: optionSeeds,
    words: optionNames.flatMap((name) => [` ${name} `, ` ${name}=`]),
  },
  tables: {
    sources: ['unwind/eh_frame', 'unwind/cfi'],
    seeds: tableSeeds,
    words: ['zR', 'zPLR', 'zRS', 'zRB', 'zRG'],
  },
};

/** The program and its arguments. The corpus grows in `folder`, and an input that fails is saved there. */
export async function prepareFuzzer(name, folder) {
  const { sources, seeds, words } = fuzzers[name];
  const program = await compile(fileURLToPath(new URL(`${name}.cpp`, import.meta.url)), {
    target: clang,
    flags: ['-O1', ...sources.map((source) => path.join(nativeRoot, `${source}.cpp`))],
  });
  const corpus = path.join(folder, 'corpus');
  mkdirSync(corpus, { recursive: true });
  (await seeds()).forEach((seed, index) => writeFileSync(path.join(corpus, `seed-${index}`), seed));
  const dictionary = path.join(folder, 'dictionary');
  writeFileSync(dictionary, words.map((word) => `"${word}"\n`).join(''));
  return { program, args: [corpus, `-dict=${dictionary}`, `-artifact_prefix=${folder}/`, '-timeout=10', '-reload=0'] };
}
