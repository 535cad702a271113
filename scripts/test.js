// usage: npm test [-- [WORD...] [--grep PATTERN] [--invert] [--coverage]]
// A word picks the test files whose path holds it. --grep picks their tests by name, as it does in tap.
//
// The files run in tap's pool of subprocesses. The `tap` command is not used: it always loads TypeScript and two other
// loaders into each file, which costs seconds a file, and it starts the files in alphabetical order.
import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import tap, { Test } from 'tap';
import { root } from './build/paths.js';

const FAILED_ASSERTION = /^( *)not ok .*\n(?:\1 {2}.*\n)*/gm;
const TIMEOUT_SECONDS = Number(process.env.TAP_TIMEOUT ?? 600);
const COVERAGE_DATA = path.join(root, '.tap/coverage');
const FLAGS = {
  grep: { type: 'string', short: 'g', multiple: true },
  invert: { type: 'boolean', short: 'i' },
  coverage: { type: 'boolean' },
};

// The costly files start first, so that the cores end together on short ones. What a file uses tells its cost.
const COSTLIEST_FIRST = [
  /\bnpm\b|support\/browser/,
  /support\/(native|shimmed)/,
  /child_process|\b(mdtool|shell)\(/,
  /^/,
];

function refuse(problem) {
  console.error(`${problem}\nusage: npm test -- [WORD...] [--grep PATTERN] [--invert] [--coverage]`);
  process.exit(2);
}

function readArguments() {
  try {
    return parseArgs({ options: FLAGS, allowPositionals: true });
  } catch (error) {
    return refuse(error.message);
  }
}

function pickFiles(words) {
  const files = readdirSync('test', { recursive: true })
    .map((name) => path.join('test', name))
    .filter((file) => file.endsWith('.test.js') && (words.length === 0 || words.some((word) => file.includes(word))))
    .sort();
  const rankOf = (text) => COSTLIEST_FIRST.findIndex((sign) => sign.test(text));
  const ranks = new Map(files.map((file) => [file, rankOf(readFileSync(file, 'utf8'))]));
  return files.sort((a, b) => ranks.get(a) - ranks.get(b));
}

function environmentFor({ grep, invert, coverage }) {
  return {
    ...process.env,
    TAP_TIMEOUT: String(TIMEOUT_SECONDS),
    // Loading extra certificates is most of Node's start-up, and only npm needs them.
    NODE_EXTRA_CA_CERTS: undefined,
    CERTIFICATES_FOR_NPM: process.env.NODE_EXTRA_CA_CERTS,
    ...(grep && { TAP_GREP: grep.join('\n'), TAP_INVERT: invert ? '1' : '0' }),
    // Node passes this on, so the commands that a test starts are covered too.
    ...(coverage && { NODE_V8_COVERAGE: COVERAGE_DATA }),
  };
}

/** Prints how one file did, and gives its counts. */
function summarize(file, { ok, stdout, stderr, seconds }) {
  // tap closes with: # { total: 12, pass: 11, fail: 1 }
  const closing = /^# \{ total:.*/m.exec(stdout)?.[0] ?? '';
  const count = (name) => Number(new RegExp(`${name}: (\\d+)`).exec(closing)?.[1] ?? 0);
  const fail = Math.max(count('fail'), ok && closing !== '' ? 0 : 1);
  console.log(`${fail > 0 ? 'FAIL' : 'ok  '} ${file} (${seconds.toFixed(1)} s)`);
  if (fail > 0) console.log((stdout.match(FAILED_ASSERTION)?.join('') ?? stdout) + stderr);
  else for (const [skip] of stdout.matchAll(/ - .* # SKIP(?! filter).*/g)) console.log(`    ${skip}`);
  return { pass: count('pass'), skip: count('skip'), fail };
}

/** Resolves when the subtest's process has ended. */
async function outcomeOf(subtest) {
  const child = await new Promise((resolve) => subtest.once('process', resolve));
  const startedAt = Date.now();
  const output = [child.stdout, child.stderr].map((stream) => {
    const chunks = [];
    stream.on('data', (chunk) => chunks.push(chunk));
    return chunks;
  });
  const [status] = await once(child, 'close');
  const [stdout, stderr] = output.map((chunks) => Buffer.concat(chunks).toString());
  return { ok: status === 0, stdout, stderr, seconds: (Date.now() - startedAt) / 1000 };
}

async function runFiles(files, env) {
  // More than the cores, since many tests wait for a timer or the network.
  const pool = new Test({ name: 'mdtool', jobs: availableParallelism() + 2, timeout: 0 });
  const summaries = [];
  pool.on('subtestAdd', (subtest) => {
    summaries.push(outcomeOf(subtest).then((outcome) => summarize(subtest.name, outcome)));
  });
  // The pool's own TAP output is not wanted.
  pool.resume();
  // tap adds a loader to NODE_OPTIONS, and a file that knows it is tap's child prints no closing count.
  const plainNode = ['-u', 'TAP_CHILD_ID', `NODE_OPTIONS=${env.NODE_OPTIONS ?? ''}`, process.execPath];
  const options = { env, buffered: true, stdio: 'pipe', timeout: TIMEOUT_SECONDS * 1000 };
  await Promise.all(files.map((file) => pool.spawn('env', [...plainNode, file], { ...options, name: file })));
  pool.end();
  const counts = await Promise.all(summaries);
  const total = (name) => counts.reduce((sum, count) => sum + count[name], 0);
  // A file that the pool never started is a failure too.
  return { pass: total('pass'), skip: total('skip'), fail: total('fail') + files.length - counts.length };
}

async function reportCoverage() {
  const { Report } = await import('c8');
  await Report({
    // c8 matches the bundle's sources by their whole URL. One that does not match would count as fully covered.
    include: ['**/src/**/*.ts', '**/commands/*.ts'],
    excludeAfterRemap: true,
    omitRelative: true,
    mergeAsync: true,
    reporter: ['text', 'html'],
    tempDirectory: COVERAGE_DATA,
    reportsDirectory: '.tap/report',
  }).run();
  console.log('Each line is shown in .tap/report/index.html');
}

// Importing tap starts a timeout for this process. Only the files should have one.
tap.setTimeout(0);
process.chdir(root);
const { values: flags, positionals: words } = readArguments();
const files = pickFiles(words);
if (files.length === 0) refuse(`No test file has ${words.join(' or ')} in its path.`);
if (flags.coverage) {
  rmSync(COVERAGE_DATA, { recursive: true, force: true });
  // The build sees the same flag, and adds source maps.
  await import('./build.js');
}

// On a cold cache, two files that start together would each compile the same products.
if ((words.length === 0 && !flags.grep) || process.env.MDTOOL_TEST_GLIBC) {
  const { buildProducts } = await import('../test/support/native.js');
  await buildProducts();
}

const totals = await runFiles(files, environmentFor(flags));
if (flags.coverage) await reportCoverage();
console.log(`${totals.pass} passed, ${totals.fail} failed${totals.skip > 0 ? `, ${totals.skip} skipped` : ''}`);
process.exitCode = totals.fail > 0 || totals.pass === 0 ? 1 : 0;
