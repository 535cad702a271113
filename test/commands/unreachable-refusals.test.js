import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import t from 'tap';
import { attaching, startTarget } from '../support/live-target.js';
import { workspace } from '../support/mdtool.js';
import { compile, programFile } from '../support/native.js';
import { without, withSetpriv } from '../support/privileges.js';
import { kernelRunsX86, x86 } from '../support/targets.js';

const JEMALLOC = '/usr/lib/x86_64-linux-gnu/libjemalloc.so.2';
const WAITING = ['single', 'wait'];

function refuses(t, pid, cause, options) {
  const { mdtool, file } = workspace(t);
  t.match(mdtool(['unreachable', String(pid)], options), { status: 2, stdout: /^$/, stderr: cause });
  t.notOk(existsSync(file('mdtool.db')), 'nothing is stored');
}

async function refusesTarget(t, starting, ...rest) {
  const { pid, finish } = await starting;
  refuses(t, pid, ...rest);
  t.equal((await finish()).status, 0, 'the target goes on');
}

t.test('bad usage', async (t) => {
  refuses(t, 0, /no process id/);
  t.match(workspace(t).mdtool(['unreachable', '0', '--every', '30']), { status: 2, stderr: /such as 30s/ });
});

t.test('no such process', attaching(), async (t) => {
  refuses(t, spawnSync('true').pid, /no (such )?process/i);
});

t.test('a process that is hidden from the scanner is not called absent', attaching({ strace: 'strace' }), async (t) => {
  // No tracer follows the scanner's child, so this filter makes its every `openat` fail.
  const through = ['strace', '--follow-forks', '--seccomp-bpf', '--trace=openat', '--output=/dev/null'];
  const starting = startTarget(t, await compile('leak_shapes.c'), WAITING);
  await refusesTarget(t, starting, /status cannot be read \(Function not implemented\)/, { through });
});

t.test('no permission', attaching(withSetpriv), async (t) => {
  const starting = startTarget(t, await compile('live_target.cpp'), ['private']);
  await refusesTarget(t, starting, /ptrace_scope|sudo/, { through: without('sys_ptrace') });
});

t.test('jemalloc', attaching({ libjemalloc2: JEMALLOC }), async (t) => {
  await refusesTarget(t, startTarget(t, await compile('leak_shapes.c'), WAITING, { LD_PRELOAD: JEMALLOC }), /jemalloc/);
});

t.test('musl', attaching({ 'musl-tools': 'musl-gcc' }), async (t) => {
  const program = workspace(t).file('shapes');
  execFileSync('musl-gcc', [programFile('leak_shapes.c'), '-o', program]);
  await refusesTarget(t, startTarget(t, program, WAITING), /musl/);
});

t.test('a corrupt heap', attaching(), async (t) => {
  await refusesTarget(t, startTarget(t, await compile('live_target.cpp'), ['corrupt']), /corrupt/i);
});

const runsX86 = kernelRunsX86 ? { ...attaching(), ...x86.requires } : { skip: 'the kernel runs no 32-bit programs' };
t.test('another word size', { ...runsX86 }, async (t) => {
  await refusesTarget(t, startTarget(t, await compile('leak_shapes.c', { target: x86 }), WAITING), /32-bit/);
});
