// usage: npm test [-- WORD...]     A word picks the test files whose path holds it.
// Each file runs under plain Node: tap's own runner adds loaders that cost seconds a file, and these tests need none.
import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { inParallel } from '../dist/src/base/in-parallel.js';
import { buildProducts } from '../test/support/native.js';
import { otherGlibc } from '../test/support/other-glibc.js';
import { root } from './build/paths.js';

process.chdir(root);
const words = process.argv.slice(2);
const files = readdirSync('test', { recursive: true })
  .map((name) => path.join('test', name))
  .filter((file) => file.endsWith('.test.js') && (words.length === 0 || words.some((word) => file.includes(word))))
  .sort();

// The costly files start first, so that the cores end together on short ones. What a file uses tells its cost.
const COSTLIEST_FIRST = [/\bnpm\b|support\/browser/, /support\/(native|shimmed)/, /child_process|\bmdtool\(/, /^/];
const rankOf = (text) => COSTLIEST_FIRST.findIndex((sign) => sign.test(text));
const ranks = new Map(files.map((file) => [file, rankOf(readFileSync(file, 'utf8'))]));
files.sort((a, b) => ranks.get(a) - ranks.get(b));

// Loading extra certificates is most of Node's start-up, and only npm needs them.
const env = { TAP_TIMEOUT: '600', ...process.env, NODE_EXTRA_CA_CERTS: undefined };
env.CERTIFICATES_FOR_NPM = process.env.NODE_EXTRA_CA_CERTS;
const FAILED_ASSERTION = /^( *)not ok .*\n(?:\1 {2}.*\n)*/gm;
const totals = { pass: 0, fail: 0, skip: 0 };

function runFile(file) {
  return new Promise((resolve) => {
    execFile(process.execPath, [file], { env, maxBuffer: Infinity }, (error, stdout, stderr) => {
      resolve({ hasFailed: error !== null, stdout, stderr });
    });
  });
}

// On a cold cache, two files that start together would each compile the same products.
if (words.length === 0 || otherGlibc) await buildProducts();

await inParallel(files, async (file) => {
  const startedAt = Date.now();
  const { hasFailed, stdout, stderr } = await runFile(file);
  // tap closes with: # { total: 12, pass: 11, fail: 1 }
  const closing = /^# \{ total:.*/m.exec(stdout)?.[0] ?? '';
  const count = (name) => Number(new RegExp(`${name}: (\\d+)`).exec(closing)?.[1] ?? 0);
  const failures = Math.max(count('fail'), hasFailed || closing === '' ? 1 : 0);
  totals.pass += count('pass');
  totals.skip += count('skip');
  totals.fail += failures;
  console.log(`${failures > 0 ? 'FAIL' : 'ok  '} ${file} (${((Date.now() - startedAt) / 1000).toFixed(1)} s)`);
  if (failures > 0) console.log((stdout.match(FAILED_ASSERTION)?.join('') ?? stdout) + stderr);
  else for (const [skip] of stdout.matchAll(/ - .* # SKIP.*/g)) console.log(`    ${skip}`);
});

console.log(`${totals.pass} passed, ${totals.fail} failed${totals.skip > 0 ? `, ${totals.skip} skipped` : ''}`);
process.exitCode = totals.fail > 0 || totals.pass === 0 ? 1 : 0;
