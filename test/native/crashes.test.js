import { existsSync, readFileSync } from 'node:fs';
import t from 'tap';
import { workspace } from '../support/mdtool.js';
import { compile, shimFor } from '../support/native.js';
import { runShimmed } from '../support/shimmed.js';
import { host, onEachTarget, x86 } from '../support/targets.js';

const CHECKS = 'guard free_track backtrace';
const crashes = (target) => compile('crashes.c', { target, flags: ['-w', '-fno-builtin'] });
const functionsOf = (frames) => frames.map((frame) => frame.function);

onEachTarget(t, async (t, target) => {
  const program = await crashes(target);
  const ways = {
    null: ['fault_null', { address: '0x10', access: 'write', cause: /null pointer/ }],
    deep: ['fault_deep', { cause: /stack overflow/ }],
    'deep-thread': ['fault_deep', { cause: /stack overflow/ }],
    'deep-c11': ['fault_deep', { cause: /stack overflow/ }],
    'deep-malloc': ['fault_deep', { cause: /stack overflow/ }],
    jump: ['fault_jump', { address: '0x12340' }],
    'jump-null': ['fault_jump', {}],
    together: ['fault_together', { count: 1 }],
    blocked: ['fault_null', {}],
    'passed-on': ['fault_null', { address: '0x10' }],
    protected: ['fault_protected', { size: 65536, offset: 24, stacks: { allocation: [{ function: 'main' }] } }],
    assert: ['fault_assert', { signal: 'SIGABRT', message: /Assertion `null != NULL' failed/ }],
    'assert-heard': ['fault_assert', { signal: 'SIGABRT', message: /Assertion `null != NULL' failed/ }],
    bus: ['main', { signal: 'SIGBUS' }],
    ill: ['main', { signal: 'SIGILL' }],
    fpe: ['main', { signal: 'SIGFPE' }],
  };
  for (const [way, [culprit, facts]] of Object.entries(ways)) {
    const { signal, errors } = await runShimmed(t, program, [way], { options: CHECKS, target });
    const wanted = { kind: 'crash', signal: 'SIGSEGV', ...facts };
    t.same([signal, errors.length], [wanted.signal, 1], way);
    t.match(errors[0], wanted, way);
    t.ok(functionsOf(errors[0].stacks.failure).includes(culprit), `${way}: ${culprit} is on the stack`);
  }
  const handled = await runShimmed(t, program, ['handled'], { options: CHECKS, target });
  t.same([handled.status, handled.errors], [0, []], 'a fault that the program handles is no finding');
});

t.test('a crash shows the damage that led to it, and the trace', host.requires, async (t) => {
  const run = async (source, options = CHECKS) =>
    runShimmed(t, await compile(source, { flags: ['-w', '-fno-builtin'] }), [], { options });
  const smashed = await run(
    'overflow_crash.c',
    `${CHECKS} record_allocs record_allocs_on_exit record_allocs_file=trace`,
  );
  t.match(smashed.errors[0], { kind: 'rear-guard', size: 16, stacks: { allocation: [{ function: 'main' }] } });
  t.equal(smashed.errors.at(-1).kind, 'crash');
  t.ok(smashed.files.includes(`trace.${smashed.pid}`));

  const { errors } = await run('crash_no_stack.c');
  t.same(
    errors.map(({ kind, size }) => `${kind} ${size}`),
    ['rear-guard 8', 'use-after-free 32'],
  );
  t.match(errors[1].stacks, { failure: [{ function: 'second' }], free: [{ function: 'main' }] });

  const aborted = await run('crash_no_stack.c', 'guard backtrace abort_on_error');
  t.same(
    aborted.errors.map(({ kind }) => kind),
    ['rear-guard'],
  );
});

t.test('a null pointer is not near a stack that lies at the top of 32 bits', x86.requires, async (t) => {
  const launch = (...words) => {
    const { command, args, env } = x86.launch(...words);
    return { command: 'setarch', args: ['-R', command, ...args], env };
  };
  const { errors } = await runShimmed(t, await crashes(x86), ['null'], { options: CHECKS, target: { ...x86, launch } });
  t.match(errors, [{ cause: /null pointer/ }]);
});

t.test('an abort inside the allocator does not hang', host.requires, async (t) => {
  const { signal, errors } = await runShimmed(t, await crashes(), ['allocator'], { options: 'backtrace' });
  t.match([signal, errors.length, errors[0]], ['SIGABRT', 1, { detector: 'allocator', message: /invalid size/ }]);
});

t.test('an abort on a signal stack that is nearly full', host.requires, async (t) => {
  const program = await compile('crashes.c', { flags: ['-w', '-fno-builtin', '-Wl,-z,now'] });
  const { signal, errors } = await runShimmed(t, program, ['small-stack'], { options: `${CHECKS} guard_pages` });
  t.match([signal, errors.length, errors[0]], ['SIGABRT', 1, { signal: 'SIGABRT' }]);
});

const dumpsHere =
  process.platform === 'linux' && /^core\n$/.test(readFileSync('/proc/sys/kernel/core_pattern', 'utf8'));

t.test('the core is dumped', dumpsHere ? host.requires : { skip: 'cores go elsewhere here' }, async (t) => {
  const { execute, file } = workspace(t);
  const script = 'ulimit -c unlimited && LD_PRELOAD=$1 LIBC_DEBUG_MALLOC_OPTIONS=guard exec $0 null';
  const { signal, pid, stderr } = execute('sh', ['-c', script, await crashes(), await shimFor()]);
  t.match([signal, stderr], ['SIGSEGV', /fault addr 0x0+10/]);
  t.ok(existsSync(file('core')) || existsSync(file(`core.${pid}`)));
});
