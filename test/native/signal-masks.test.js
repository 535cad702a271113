import { spawnSync } from 'node:child_process';
import t from 'tap';
import { compile } from '../support/native.js';
import { runShimmed } from '../support/shimmed.js';
import { host, onEachTarget } from '../support/targets.js';

const CHECKS = 'guard free_track backtrace guard_pages';
/** These have code of their own for each architecture. */
const JUMPS = 'sigsuspend c11 jump-unblocks jump-blocks jump-from-fault coroutine blocked-coroutine setcontext';
const OTHER_WAYS = `ppoll pselect epoll_pwait open-wait handler handler-blocks handler-context fault-handler old-forms
  system-call ignored thread pending spawn exec wild-pointers called-directly unseen-unblock`;

async function compare(t, args, { target = host, flags = [] } = {}) {
  const program = await compile('signal_masks.c', { target, flags: ['-w', ...flags] });
  const launch = target.launch(program, args);
  const bare = spawnSync(launch.command, launch.args, { env: launch.env, encoding: 'utf8' });
  const run = await runShimmed(t, program, args, { options: CHECKS, target });
  t.same([run.stdout, run.status, run.signal], [bare.stdout, bare.status, bare.signal], `${args.join(' ')}: as bare`);
  return run;
}

async function expectRead(t, args, settings) {
  const { status, errors } = await compare(t, args, settings);
  const outline = ({ kind, stacks: { failure } }) => [
    kind,
    failure.filter(({ library }) => library?.includes('mdtool_shim')),
  ];
  t.same([status, errors.map(outline)], [0, [['use-after-free', []]]], 'the read is reported, with no frame of ours');
}

t.test('a guard page kills no program that has SIGSEGV blocked', async (t) => {
  onEachTarget(t, async (t, target) => {
    const ways = `${JUMPS} ${target === host ? OTHER_WAYS : ''}`.match(/\S+/g);
    // qemu does not keep a full mask as the kernel does.
    for (const signals of target.emulated ? ['one'] : ['all', 'one']) {
      for (const way of ways) await expectRead(t, [way, signals], { target });
    }
  });
});

t.test('the fortified jump', host.requires, async (t) => {
  await expectRead(t, ['jump-blocks', 'one'], { flags: ['-O1', '-D_FORTIFY_SOURCE=2'] });
});

t.test('a true fault that no handler may hear kills the program, with a tombstone', host.requires, async (t) => {
  for (const way of ['blocked-fault', 'nested-fault', 'ignored-fault']) {
    const { signal, errors } = await compare(t, [way, 'one']);
    t.match([signal, errors.length, errors[0]], ['SIGSEGV', 1, { kind: 'crash', cause: /null pointer/ }], way);
  }
});
