import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { run } from '../../dist/src/index.js';
import { attaching, scannerPath, startTarget } from '../support/live-target.js';
import { workspace } from '../support/mdtool.js';
import { compile } from '../support/native.js';
import { requires } from '../support/requires.js';
import { schemaErrors } from '../support/schemas.js';
import { host } from '../support/targets.js';

const needs = host.requires;
const program = () => compile('run_growth.c');

/** Starts `run --every`, and ends the program once mdtool has said something. */
async function runUntil({ start }, pattern, words) {
  const running = start(['run', '--every', '100ms', ...words]);
  let said = '';
  running.child.stderr.on('data', (text) => (said += text));
  while (!pattern.test(said)) {
    await once(running.child.stderr, 'data', { signal: AbortSignal.timeout(60_000) }).catch(() => {
      throw new Error(`mdtool never said ${pattern}: ${said}`);
    });
  }
  return running.finish();
}

t.test('a large reachable remainder shows its stacks, and a small one does not', { ...needs }, async (t) => {
  const { mdtool } = workspace(t);
  const stacks =
    /Largest still reachable at exit\s+1\. 1\.95 MiB in 500 blocks \(80%\)\s+> #0 remember .*\n.*calloc\(1, sizeof \*entry\)[^]*2\. 488 KiB in 1 block[^]*Next: [^]*`--every 10s`/;
  const { stderr } = mdtool(['run', await program(), 'large']);
  t.match(stderr, /^mdtool: No leaks, .* were found/m);
  t.match(stderr, stacks);
  t.match(mdtool(['report']).stdout, stacks);
  t.match(mdtool(['report', '--format', 'markdown']).stdout, /still reachable at exit[^]*1\.95 MiB[^]*> #0 remember /);
  t.notMatch(mdtool(['run', await program(), 'small']).stderr, /Largest|--every/);
  t.match(mdtool(['run', 'sh', '-c', '$0 large; true', await program()]).stderr, /reachable at exit in run_growth/);
  const { captures } = JSON.parse(mdtool(['run', '--json', await program(), 'forks']).stdout);
  t.equal(captures.filter(({ reachable }) => reachable).length, 1, 'a forked copy leaves them to its parent');
});

t.test('the remainder changes no finding, and only `verbose` logs it', { ...needs }, async (t) => {
  const { mdtool, json, file, execute } = workspace(t);
  t.match(mdtool(['run', '--check', await program(), 'large']), { status: 0, stderr: /^PASS/m });
  const document = JSON.parse(mdtool(['run', '--json', '--keep', 'raw', await program(), 'both']).stdout);
  t.same(schemaErrors('report', document), []);
  const scan = document.captures[1];
  t.match(scan, { bytes: 1000, partial: false, leaks: { length: 1 }, reachable: { length: 2 } });
  t.match(scan.reachable[0], {
    bytes: 500 * 4096,
    blocks: 500,
    sourceLine: /calloc/,
    frames: [{ function: 'remember' }],
  });

  const log = readFileSync(file('raw/log.txt'), 'utf8');
  writeFileSync(file('without.txt'), log.replace(/^.*still reachable.*\n(?:.*#\d\d .*\n)*/gm, ''));
  writeFileSync(file('cut.txt'), log.replace(/(still reachable.*\n.*\n).*\n/, '$1'));
  const findings = (name) => {
    const { captures } = json(['report', name, '--db', `${name}.db`]);
    return captures.map(({ bytes, blocks, losses, notes, leaks }) => ({ bytes, blocks, losses, notes, leaks }));
  };
  t.same(findings('raw/log.txt'), findings('without.txt'));
  t.same(findings('cut.txt'), findings('without.txt'));

  const env = { LD_PRELOAD: json(['shim']).path, LIBC_DEBUG_MALLOC_OPTIONS: 'backtrace check_unreachable_on_exit' };
  const { stderr } = execute(await program(), ['large'], { env });
  t.match(stderr, 'unreachable out of');
  t.notMatch(stderr, 'still reachable');
});

t.test('`unreachable --every` points to `heap` when no leak explains the growth', attaching(), async (t) => {
  const { mdtool } = workspace(t);
  const said = async (name) => {
    const target = await startTarget(t, await program(), [name]);
    const { stdout } = mdtool(['unreachable', `${target.pid}`, '--every', '200ms', '--count', '3']);
    await target.finish();
    return stdout.replace(/\s+/g, ' ').replaceAll(`heap ${target.pid} `, 'heap PID ');
  };
  t.match(await said('grows'), /reachable heap has grown by .*no leak has.*`mdtool heap PID --every 200ms`/);
  t.match(await said('maps'), /resident size has grown by .*`mdtool heap PID --every 200ms`/);
  t.notMatch(await said('threads'), 'mdtool heap');
});

t.test('--every follows the server that a script starts, and keeps its status', { ...needs }, async (t) => {
  const space = workspace(t);
  const result = await runUntil(space, /every time/, ['bash', '--norc', '-c', '$0 grows; exit $?', await program()]);
  t.match(result, { status: 7, stdout: /^ready\n$/ });
  t.match(result.stderr, /^mdtool: Watching run_growth\S* \(pid \d+\), of 2 processes/m);
  t.match(result.stderr, /^mdtool: Snapshot 3 of run_growth.* Grew: .*session_cache \+[\d.]+ .iB \(every time\)/m);
  t.match(result.stderr, /^The heap of run_growth.* while it ran: \d+ snapshots[^]*session_cache[^]*remember/m);
  t.notMatch(result.stderr, /add `--every/);
  t.ok(space.json(['report']).captures.filter(({ kind }) => kind === 'heap').length >= 3);
});

t.test('--every with --json, --check and --program', { ...needs }, async (t) => {
  const space = workspace(t);
  const report = JSON.parse((await runUntil(space, /Snapshot 2/, ['--json', await program(), 'grows'])).stdout);
  t.same(schemaErrors('report', report), []);
  t.match(report, { captures: { length: 2 }, heap: [{ growth: [{ name: 'session_cache' }] }] });

  // The shell is by far the larger, and then succeeds.
  const script = 'big=$(printf "%20000000s"); $0 grows; true';
  const words = ['--check', '--json', '--program', 'run_growth*', 'bash', '--norc', '-c', script, await program()];
  const checked = await runUntil(space, /Snapshot 2/, words);
  const check = JSON.parse(checked.stdout);
  t.same(schemaErrors('check', check), []);
  t.match(check, { outcome: 'pass', heap: { length: 1, 0: { program: /^run_growth/ } } });
  t.equal(checked.status, 0);
});

t.test('a program that ends at once, or cannot be paused, is told of in a sentence', { ...needs }, async (t) => {
  const space = workspace(t);
  const { mdtool, file } = space;
  t.match(mdtool(['run', '--every', '1000h', 'sh', '-c', 'exit 3']), {
    status: 3,
    stderr: /^mdtool: sh ended before the first heap snapshot was due/m,
  });
  t.match(mdtool(['run', '--every', 'often', 'echo', 'ran']), {
    status: 2,
    stdout: /^$/,
    stderr: /--every takes a time/,
  });
  await t.rejects(run(['true'], { everyMs: NaN, db: file('other.db') }), /everyMs must be above 0/);
  t.match(await run(['true'], { everyMs: 60_000, db: file('other.db') }), {
    heap: { length: 0 },
    notes: [/ended before/],
  });

  const { status, stderr } = await runUntil(space, /failed/, [await program(), 'traced']);
  t.equal(status, 7);
  t.equal(stderr.match(/is being traced/g).length, 1);
});

t.test('the scan at exit waits for a scanner that holds a thread', attaching(), async (t) => {
  // A stand-in with the scanner's name holds the last thread for as long as it takes the real one to copy a large heap.
  const { file, start, execute } = workspace(t, {
    'holder.c': `#include <stdio.h>
      #include <stdlib.h>
      #include <sys/prctl.h>
      #include <sys/ptrace.h>
      #include <unistd.h>
      int main(int count, char** words) {
        prctl(PR_SET_NAME, words[1]);
        if (ptrace(PTRACE_SEIZE, atoi(words[2]), 0, 0) != 0) return 1;
        puts("ready");
        fflush(stdout);
        return usleep(700000);
      }`,
  });
  const holder = await compile(file('holder.c'));
  const endWhileHeldBy = async (name) => {
    const running = start(['run', 'sh', '-c', 'echo $$; exec $0 threads', await program()]);
    const pid = parseInt(await running.printed(/ready/));
    const tids = execute('ls', [`/proc/${pid}/task`]).stdout.match(/\d+/g);
    await startTarget(t, holder, [name, tids.findLast((tid) => tid !== `${pid}`)]);
    return running.finish();
  };
  const name = (await scannerPath()).split('/').at(-1);
  t.match(await endWhileHeldBy(name), { status: 7, stderr: /^mdtool: No leaks, .* were found/m });
  t.match(await endWhileHeldBy('debugger'), { status: 7, stderr: /The scan failed: .*is being traced/ });
});

t.test('each process names mdtool as its tracer for Yama', requires({ 'g++': 'g++', strace: 'strace' }), async (t) => {
  const { mdtool, file } = workspace(t);
  const named = async (...flags) => {
    const through = ['strace', '-f', '-e', 'trace=prctl', '-o', file('calls')];
    const { stdout } = mdtool(
      ['run', ...flags, 'sh', '-c', 'cut -d" " -f4 /proc/$PPID/stat; exec $0 forks', await program()],
      { through },
    );
    const calls = readFileSync(file('calls'), 'utf8').matchAll(
      new RegExp(`^(\\d+) +prctl\\(PR_SET_PTRACER, ${parseInt(stdout)}\\b`, 'gm'),
    );
    return new Set(Array.from(calls, ([, pid]) => pid)).size;
  };
  t.equal(await named('--every', '1h'), 3, 'the shell, its cut, and the fork');
  t.equal(await named(), 0);
});
