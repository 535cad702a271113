import { chmodSync, copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { run } from '../../dist/src/operations/run.js';
import { root, workspace } from '../support/mdtool.js';
import { compile } from '../support/native.js';
import { host, kernelRunsX86, x86 } from '../support/targets.js';

const needs = host.requires;
const cases = (options) => compile('run_cases.c', options);
const captures = ({ stdout }) => JSON.parse(stdout).captures;

t.test('the example is caught, and its output is left alone', { ...needs }, async (t) => {
  const { mdtool, json } = workspace(t);
  const result = mdtool(['run', '--', await compile(path.join(root, 'examples/guestbook.c'))]);
  t.match(result, {
    status: 0,
    stderr: /3 memory errors.* 128 B unreachable in 2 blocks[^]*copy_name[^]*make_greeting/,
  });
  t.equal(result.stdout, 'Welcome, north!\nWelcome, south!\n');
  const [capture] = json(['report']).captures;
  t.same([...new Set(capture.errors.map(({ kind }) => kind))], ['rear-guard', 'write-after-free']);
  t.match(capture.source, /^a run of .*guestbook$/);
});

t.test('a bad read is caught at its line, and the program goes on', { ...needs }, async (t) => {
  const result = workspace(t).mdtool(['run', '--', await compile(path.join(root, 'examples/scores.cpp'))]);
  t.match(result, {
    status: 0,
    stdout: /^The best score is/,
    stderr: /^1 memory error\.$[^]*\[use-after-free\][^]*Read at:\n +> #0 main .*scores\.cpp:10\n/m,
  });
});

t.test('a clean run says how far reads were checked', { ...needs }, async (t) => {
  const { mdtool } = workspace(t);
  const program = await cases();
  const said = (...flags) => mdtool(['run', ...flags, program, 'keep']).stderr;
  t.match(said(), /Guard pages covered 100% of allocations \((\d+) of \1\) and 100% of call stacks/);
  t.match(said('--options', 'guard'), 'bad reads were not checked');
  t.match(said('--options', 'guard_pages'), /No bad writes or bad reads were found.*\n.*Guard pages covered 100%/);
});

t.test('a caught write is logged once, and a rule matches it by its own stacks', { ...needs }, async (t) => {
  const { mdtool, file } = workspace(t, {
    rules: 'rear-guard:^main$ < *\n',
    'overflow.c': `#include <stdlib.h>
      __attribute__((noinline)) void drop(char* block) { free(block); exit(0); }
      int main(int count, char** words) {
        char* volatile block = malloc(16);
        ((volatile char*)block)[15 + count] = 1;
        drop(block);
      }`,
  });
  const program = await compile(file('overflow.c'));
  const caught = mdtool(['run', '--check', '--keep', 'raw', program]);
  t.match(caught, { status: 1, stderr: /^FAIL: 1 memory error\.$[^]*Written at/m });
  t.equal(readFileSync(file('raw/log.txt'), 'utf8').match(/\+\+\+ ALLOCATION/g).length, 1);
  t.match(mdtool(['run', '--check', '--suppressions', 'rules', program]), { status: 0, stderr: /^PASS/m });
});

t.test(
  'streams, arguments, status and LD_PRELOAD pass through, and nothing is left behind',
  { ...needs },
  async (t) => {
    const { mdtool, file } = workspace(t);
    mkdirSync(file('tmp'));
    const script = 'cat; echo "$@" $LD_PRELOAD; echo oops >&2; exit 7';
    const env = { LD_PRELOAD: 'libm.so.6', TMPDIR: file('tmp') };
    t.match(mdtool(['run', 'sh', '-c', script, 'sh', '--json', '--', '--help'], { input: 'in\n', env }), {
      status: 7,
      stdout: /^in\n--json -- --help \S+libmdtool_shim.so:libm.so.6\n$/,
      stderr: /^oops$/m,
    });
    t.same(readdirSync(file('tmp')), []);
  },
);

t.test('children are followed, and the clean ones share a line', { ...needs }, async (t) => {
  const { mdtool } = workspace(t);
  const { stderr } = mdtool(['run', '--', 'sh', '-c', '$0; $0; $0 leak; $0; exec $0', await cases()]);
  t.match(stderr, /123 B unreachable in 1 block/);
  t.match(stderr, /No leaks, .* were found in 4 other processes \(run_cases\)/);
  t.equal(stderr.match(/^Captures? /gm).length, 1);
});

t.test('a block that is still pointed to is no leak', { ...needs }, async (t) => {
  const { mdtool } = workspace(t);
  const program = await cases();
  t.match(mdtool(['run', program, 'keep']).stderr, /No leaks, .* were found.*\n.*reachable.*: 500 B in 1 block/);
  const { stderr } = mdtool(['run', '--options', 'check_unreachable_on_exit leak_track bt', program, 'both']);
  for (const report of [stderr, mdtool(['report', '3', '4']).stdout]) {
    t.match(report, /^123 B unreachable in 1 block\.$[^]*lose_block[^]*Still allocated at exit\s+1\. 500 B/m);
  }
});

t.test('the options that a report suggests give the stack', { ...needs }, async (t) => {
  const { mdtool } = workspace(t);
  const report = async (...flags) => mdtool(['run', ...flags, await cases(), 'leak']).stderr;
  const [, suggested] = /--with "(.* backtrace_size=123)"/.exec(await report('--options', 'check_unreachable_on_exit'));
  t.match(await report('--with', suggested), 'lose_block');
});

t.test('a process that ends with no scan is not called free of leaks', { ...needs }, async (t) => {
  const { mdtool } = workspace(t);
  const { stderr } = mdtool(['run', await cases(), 'quit']);
  t.match(stderr, 'leaks were not checked: it exited without its exit handlers');
  t.match(workspace(t).mdtool(['run', 'sh', '-c', 'kill -KILL $$']).stderr, 'not checked: it was killed by SIGKILL');
  t.notMatch(stderr, 'No leaks');
  t.match(mdtool(['report']).stdout, /^Inconclusive/);
});

t.test('a failed scan gives its cause and its fix', { ...needs }, async (t) => {
  const { stderr } = workspace(t).mdtool(['run', '--', 'bash', '--norc', '-c', 'ulimit -n 4; exit 0']);
  t.match(stderr, /^The scan failed, so nothing is known[^]*Warning: The scan failed: .*ulimit -n/m);
  t.notMatch(stderr, 'No errors');
});

t.test('options come from the flag, else the environment', { ...needs }, async (t) => {
  const { mdtool } = workspace(t);
  const env = { LIBC_DEBUG_MALLOC_OPTIONS: 'guard' };
  const command = ['--json', '--', await cases(), 'leak'];
  t.match(captures(mdtool(['run', ...command], { env })), [{ kind: 'log', bytes: 0, partial: false }]);
  t.match(captures(mdtool(['run', '--options', 'leak_track', ...command], { env })), [{ bytes: 123 }]);
  t.match(mdtool(['run', '--options', 'guard=0', 'echo', 'ran']), {
    status: 2,
    stdout: /^$/,
    stderr: /bad value.*guard/,
  });
});

t.test('a crash gives the findings so far, and the same signal', { ...needs }, async (t) => {
  const { mdtool } = workspace(t);
  const result = mdtool(['run', '--', await cases(), 'crash']);
  t.match(result, {
    signal: 'SIGSEGV',
    stderr: /1 memory error and 1 crash[^]*leaks were not checked[^]*rear-guard[^]*Raised signal[^]*killed by SIGSEGV/,
  });
  t.equal(mdtool(['run', '--', 'sh', '-c', 'kill -PIPE $$']).signal, 'SIGPIPE');
});

t.test('a crash does not pass the gate because a helper was scanned', { ...needs }, async (t) => {
  const { mdtool } = workspace(t);
  mdtool(['run', '--', 'sh', '-c', '$0; kill -SEGV $$', await cases()]);
  t.match(mdtool(['check']), { status: 1, stdout: /^FAIL: 1 crash/ });
  mdtool(['run', '--db', 'killed.db', '--', 'sh', '-c', '$0; kill -KILL $$', await cases()]);
  t.match(mdtool(['check', '--db', 'killed.db']), { status: 2, stdout: /^INCONCLUSIVE: It was killed by SIGKILL/ });
});

t.test('a death by real-time signal is no success', { ...needs }, async (t) => {
  t.equal(workspace(t).shell(`mdtool run -- sh -c 'kill -40 $$'; echo $?`).stdout, '168\n');
});

t.test('a signal arrives once, whether sent to mdtool or to its group', { ...needs }, async (t) => {
  const { pid, printed, ended } = workspace(t).start(['run', '--', await cases(), 'interrupts'], { detached: true });
  const steps = [
    [pid, 'SIGINT'],
    [-pid, 'SIGINT'],
    [pid, 'SIGTERM'],
  ];
  for (const [count, step] of steps.entries()) {
    await printed(new RegExp(`^${count}$`, 'm'));
    process.kill(...step);
  }
  t.equal((await ended).status, 2);
});

t.test('Ctrl-C gives the leaks of a server, also behind a shell that dies first', { ...needs }, async (t) => {
  const command = ['run', '--', 'sh', '-c', '$0 serve; echo not reached', await cases()];
  const { pid, child, printed, ended } = workspace(t).start(command, { detached: true });
  await printed(/ready/);
  process.kill(-pid, 'SIGINT');
  t.match((await ended).stderr, /123 B unreachable[^]*No leaks, .* were found in 1 other process \(sh\)/);
  t.equal(child.signalCode, 'SIGINT');
});

t.test('dumps and traces are stored, and stale ones are not', { ...needs }, async (t) => {
  const { mdtool, file } = workspace(t);
  const program = await cases();
  const kinds = (options, ...flags) =>
    captures(
      mdtool(['run', '--json', '--options', `record_allocs bt bt_dmp_on_ex ${options}`, ...flags, program, 'leak']),
    )
      .map(({ kind, bytes, program, pid }) => `${kind} ${bytes} ${program} ${typeof pid}`)
      .sort();
  const expected = ['heapdump 123', 'log 0', 'trace 123'].map((start) => `${start} run_cases number`);
  for (const round of ['first', 'second']) {
    t.same(kinds('', '--keep', 'raw files'), expected, `kept, ${round} run`);
    t.same(kinds('record_allocs_file=trace bt_dmp_pre = heap'), expected, `named, ${round} run`);
  }
  t.equal(readdirSync(file('raw files')).filter((name) => name.endsWith('.stacks')).length, 2);
});

t.test('a process that is left running is named, and keeps its folder', { ...needs }, async (t) => {
  const { mdtool, folder } = workspace(t);
  const { stdout, stderr } = mdtool(['run', 'sh', '-c', 'sleep 600 >/dev/null 2>&1 & echo $!'], {
    env: { TMPDIR: folder },
  });
  // At SIGTERM it would write its exit checks into the folder, while that is being removed.
  process.kill(Number(stdout), 'SIGKILL');
  t.match(stderr, new RegExp(`Still running: \\w+ \\(pid ${Number(stdout)}\\)`));
  t.ok(existsSync(/raw files are in (.*)/.exec(stderr)[1]));
});

t.test('a program that the shim cannot get into is refused', { ...needs }, async (t) => {
  const { mdtool, file } = workspace(t, { 'notes.txt': 'text' });
  const refuses = (program, message) => t.rejects(run([program], { db: file('db') }), { name: 'UserError', message });
  const plain = await cases();
  const isStatic = await cases({ flags: ['-static'] });
  const install = (name, content) => writeFileSync(file(name), content, { mode: 0o755 });
  install('script', `#!/usr/bin/env ${isStatic}\n`);
  install('cut', readFileSync(plain).subarray(0, 100));
  install('arm', readFileSync(plain).fill(183, 18, 19));
  copyFileSync(plain, file('setuid'));
  chmodSync(file('setuid'), 0o4755);

  await refuses('no-such-program', /not found on PATH/);
  await refuses(file('notes.txt'), /not executable/);
  await refuses(isStatic, /statically linked/);
  await refuses(file('script'), /the interpreter of .*\/script, is statically linked/);
  await refuses(file('cut'), /cut off or damaged/);
  await refuses(file('arm'), /built for arm64/);
  await refuses(file('setuid'), /is setuid/);
  await refuses(await cases({ flags: ['-Wl,--dynamic-linker=/lib/ld-musl-x86_64.so.1'] }), /musl/);
  await refuses(await cases({ flags: ['-fsanitize=address'] }), /AddressSanitizer/);
  t.match(mdtool(['run', plain], { env: { PATH: file('empty'), CXX: '' } }), {
    status: 2,
    stderr: /no C\+\+ compiler/,
  });
});

t.test('a 32-bit program gets a 32-bit shim', x86.requires, async (t) => {
  const result = workspace(t).mdtool(['run', '--', await cases({ target: x86 }), 'leak']);
  t.match(
    result,
    kernelRunsX86 ? { status: 0, stderr: /123 B unreachable/ } : { status: 2, stderr: /cannot run those/ },
  );
});
