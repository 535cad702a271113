// The table and the parser of `mdtool options`, against the shim's own parser.
import { readFileSync } from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { parseOptions, settingsOf } from '../../dist/src/debug-options/parse.js';
import { OPTION_RULES } from '../../dist/src/debug-options/table.js';
import { root } from '../support/mdtool.js';
import { parsedByShim } from '../support/native.js';
import { host } from '../support/targets.js';

const spellings = OPTION_RULES.flatMap(({ name, alias }) => (alias ? [name, alias] : [name]));

t.test('names and aliases', async (t) => {
  const source = readFileSync(path.join(root, 'native/shim/options/option_parser.cpp'), 'utf8');
  t.strictSame(
    OPTION_RULES.map(({ name, alias }) => [name, alias]),
    [...source.matchAll(/\{"(\w+)",\s*(?:nullptr|"(\w+)")/g)].map(([, name, alias]) => [name, alias]),
  );
});

t.test('defaults, limits and messages', host.requires, async (t) => {
  const limits = OPTION_RULES.flatMap(({ operand }) => [operand?.min, operand?.max]).filter(Number.isInteger);
  const edges = new Set(limits.flatMap((limit) => [limit - 1, limit, limit + 1]));
  const odd = ['', '+7', '-0', '007', '-', 'x', '32k', '0x10', '-3x', 2n ** 40n, 2n ** 63n, 'p'.repeat(4096)];
  const single = spellings.flatMap((name) => [name, ...[...edges, ...odd].map((value) => `${name}=${value}`)]);
  const word = fc.constantFrom(...spellings, 'gaurd', '', 'guard\u00a0fill');
  const tail = fc.constantFrom(' ', ' ', '\t ', '=5 ', ' = 17 ', '= ', '=200\r');
  const mixed = fc.sample(fc.array(fc.tuple(word, tail), { maxLength: 4 }), { numRuns: 2000, seed: 1 });
  const texts = [...single, ...mixed.map((pairs) => pairs.flat().join(''))];
  const lines = await parsedByShim(texts);

  const compared = new Set();
  const disagreements = texts.filter((text, index) => {
    const { given, refusals } = parseOptions(text);
    if (refusals.length > 0 || !lines[index].startsWith('{')) return refusals[0]?.message !== lines[index];
    // The shim differs on purpose here, and a warning says so.
    if (/(backtrace_size|bt_sz).*(min|max)_s/s.test(text)) return false;
    const shim = JSON.parse(lines[index]);
    return Object.entries(settingsOf(given)).some(([setting, value]) => {
      // The shim chooses its default folder when it runs.
      if (setting === 'record_allocs_file' || shim[setting] === '') return false;
      compared.add(setting);
      return shim[setting] !== (value === 'all' ? -1 : value);
    });
  });
  t.strictSame(disagreements, []);
  t.equal(compared.size, 12, 'every setting that the shim prints was compared');
});
