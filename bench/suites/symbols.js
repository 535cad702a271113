// The whole command, with its start-up and its writes, against the symbolizer that it drives.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, rmSync, writeFileSync } from 'node:fs';
import { mdtool, race, run, scratch } from '../measure.js';
import { figure, heading, timings } from '../scoreboard.js';

const ADDRESSES = 100_000;
const KINDS = 40;
const FRAMES = 10;
const BASE = 0x7a10000000;

/** Optimized C++ over the standard containers, where most addresses lie in inlined calls. */
function builtLibrary() {
  const library = scratch('libsymbols.so');
  if (existsSync(library)) return library;
  const source = `#include <algorithm>
    #include <map>
    #include <string>
    #include <vector>
    template <int N> struct Row { std::string name; long cells[N]; };
    template <int N> long tally(std::vector<Row<N>>& rows) {
      std::sort(rows.begin(), rows.end(), [](auto& a, auto& b) { return a.name < b.name; });
      std::map<std::string, Row<N>> byName;
      for (auto& row : rows) byName[row.name] = row;
      return byName.size();
    }
    ${Array.from({ length: KINDS }, (_, n) => `template long tally(std::vector<Row<${n + 1}>>&);`).join('\n')}`;
  execFileSync('g++', ['-g', '-O2', '-shared', '-fPIC', '-x', 'c++', '-', '-o', library], { input: source });
  return library;
}

export function addresses() {
  heading(`Symbolizing ${ADDRESSES.toLocaleString('en')} distinct addresses`);
  const library = builtLibrary();
  const sections = execFileSync('readelf', ['-SW', library], { encoding: 'utf8' });
  const [, address, offset, size] = /\.text +\w+ +(\w+) (\w+) (\w+)/.exec(sections).map((hex) => parseInt(hex, 16));
  assert.ok(size >= ADDRESSES);
  // A prime stride visits each place once, in no useful order.
  const places = Array.from({ length: ADDRESSES }, (_, n) => Math.floor((((n * 7919) % ADDRESSES) * size) / ADDRESSES));
  const pcs = places.map((place) => (BASE + offset + place).toString(16));
  const records = Array.from(
    { length: ADDRESSES / FRAMES },
    (_, n) => `z 0  sz 8  num 1  bt ${pcs.slice(n * FRAMES, (n + 1) * FRAMES).join(' ')}\n`,
  );
  writeFileSync(
    scratch('symbols-dump.txt'),
    `Android Native Heap Dump v1.2\n\nTotal memory: ${8 * records.length}\nAllocation records: ${records.length}\n` +
      `Backtrace size: 16\n\n${records.join('')}MAPS\n` +
      `${BASE.toString(16)}-${(BASE + 2 ** 28).toString(16)} r-xp 00000000 fd:03 17 /x/libsymbols.so\nEND\n`,
  );
  writeFileSync(
    scratch('symbols-addresses.txt'),
    places.map((place) => `0x${(address + place).toString(16)}\n`).join(''),
  );
  rmSync(scratch('symbols-fresh.db'), { force: true });
  run({ command: mdtool('ingest', '--db', 'symbols-fresh.db', 'symbols-dump.txt') });

  const results = race({
    'llvm-symbolizer': {
      command: ['sh', '-c', 'llvm-symbolizer --obj=libsymbols.so <symbols-addresses.txt >symbols-answers.txt'],
    },
    'mdtool symbolize': {
      before: () => copyFileSync(scratch('symbols-fresh.db'), scratch('symbols.db')),
      command: mdtool('symbolize', '--db', 'symbols.db', '--symbols', library, '--json'),
      check: ({ stdout }) => assert.ok(JSON.parse(stdout).captures[0].withLines > 0.9 * ADDRESSES),
    },
  });
  timings(results);
  const ratio = results['mdtool symbolize'].seconds / results['llvm-symbolizer'].seconds;
  figure('mdtool symbolize / llvm-symbolizer', ratio, { atMost: 1.5 });
}
