import { copyFileSync, readFileSync } from 'node:fs';
import t from 'tap';
import { workspace } from '../support/mdtool.js';
import { compile, programFile } from '../support/native.js';
import { requires } from '../support/requires.js';
import { host } from '../support/targets.js';

const needs = host.requires;

t.test('--check judges this run alone, and a failed program comes first', { ...needs }, async (t) => {
  const { mdtool } = workspace(t, { rules: 'leak:lose_block\n', bad: 'nonsense\n' });
  const program = await compile('run_cases.c');
  const gate = (flags, ...command) => mdtool(['run', '--check', ...flags, '--', ...command]);
  t.match(gate([], program, 'leak'), { status: 1, stderr: /^FAIL[^]*lose_block.*\n.*\d+ \|/m });
  mdtool(['report', '--json', '--output', 'known.json']);
  t.match(gate([], program), { status: 0, stderr: /^PASS/m });
  for (const flags of [
    ['--suppressions', 'rules'],
    ['--max-leaked', '1K'],
    ['--baseline', 'known.json'],
  ])
    t.equal(gate(flags, program, 'leak').status, 0, flags[0]);
  t.equal(gate([], 'sh', '-c', '$0 leak; exit 7', program).status, 7);
  t.equal(gate([], program, 'quit').status, 2);
  t.equal(JSON.parse(gate(['--json'], program, 'leak').stdout).outcome, 'fail');
  t.match(
    gate(['--suppressions', 'bad'], 'echo', 'ran'),
    { status: 2, stdout: /^$/ },
    'bad rules stop it before it runs',
  );
  t.match(mdtool(['run', '--baseline', 'known.json', 'true']), { status: 2, stderr: /only with --check/ });
  t.match(mdtool(['check', program]), { status: 2, stderr: /mdtool run --check/ });
});

t.test("what only Node's JavaScript heap points to is no leak", { ...needs }, async (t) => {
  const { status, stderr } = workspace(t).mdtool(['run', '--check', '--', process.execPath, '-e', 'process.exit()']);
  t.notMatch(stderr, /pages skipped|v8::internal::Page::/);
  t.equal(status, 0);
});

t.test('--program checks only the programs that match', { ...needs }, async (t) => {
  const { mdtool, file } = workspace(t);
  for (const name of ['test_a', 'test_b', 'tool']) copyFileSync(await compile('run_cases.c'), file(name));
  copyFileSync(await compile('run_cases.c', { flags: ['-static'] }), file('static'));
  const checked = (...globs) => {
    const flags = globs.flatMap((glob) => ['--program', glob]);
    const script = './test_a; ./tool leak; ./static; ./test_b';
    const { status, stdout } = mdtool(['run', '--check', '--json', ...flags, 'sh', '-c', script]);
    return [status, ...new Set(JSON.parse(stdout).captures.map(({ program }) => program))];
  };
  t.same(checked('test_*'), [0, 'test_a', 'test_b']);
  t.same(checked('t?st_[!a]', '*/too[k-m]'), [1, 'tool', 'test_b']);
  t.same(checked('test_a', 'stat*'), [2, 'test_a', 'static']);
  t.same(checked('none'), [2]);
  t.match(mdtool(['run', '--program', 'none', './static']).stderr, 'No program matched none');
  t.match(mdtool(['run', '--program', 'stat*', './static']).stderr, 'statically linked');
});

t.test('a build does not bury the result', requires({ 'g++': 'g++', make: 'make' }), async (t) => {
  const parts = ['a', 'b', 'c', 'd'];
  const { mdtool } = workspace(t, {
    ...Object.fromEntries(parts.map((name) => [`${name}.c`, `int ${name}(void) { return 1; }\n`])),
    'main.c': readFileSync(programFile('run_cases.c')),
    Makefile: `CFLAGS=-g -w -I${programFile('')}\ntest: main\n\t./main leak; ./main leak; ./main leak\nmain: main.o ${parts.join('.o ')}.o\n`,
  });
  for (const flags of [[], ['--check']]) {
    const { stderr } = mdtool(['run', ...flags, '--', 'make', '-sB']);
    t.ok(stderr.split('\n').length < 150, `${stderr.split('\n').length} lines`);
    t.equal(stderr.match(/#\d+ +lose_block/g).length, 1);
    t.match(stderr, /in 3 processes[^]*\bas, an installed program, leaked up to .* each of 5 processes[^]*--program/);
    if (flags.length === 0) t.ok(Number(/^(\d+) processes: /m.exec(stderr)[1]) > 20, 'the heading counts them all');
  }
});

t.test('a program keeps its name when it sets a title', { ...needs }, async (t) => {
  const { stdout } = workspace(t).mdtool(['run', '--json', await compile('run_cases.c'), 'title']);
  t.same(
    JSON.parse(stdout).captures.map(({ program }) => program),
    ['run_cases', 'run_cases'],
  );
});
