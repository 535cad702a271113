// mdtool's default checks give each bug of bench/bugs/ the verdict that its comments name.
import t from 'tap';
import { bugs, FLAGS, linesIn } from '../../bench/bugs/catalog.js';
import { compile } from '../support/native.js';
import { DEFAULT_CHECKS, runShimmed } from '../support/shimmed.js';
import { host } from '../support/targets.js';

const runBug = async (t, { source, name }, options = DEFAULT_CHECKS) =>
  runShimmed(t, await compile(source, { flags: FLAGS }), [name], { options });

/** The line that each stack must hold. A stack that has no mark is not checked. */
function markedLines({ lines: { faulty, allocated, freed }, isFoundLater }) {
  const lines = { allocation: allocated, ...(isFoundLater ? { failure: freed } : { failure: faulty, free: freed }) };
  return Object.entries(lines).filter(([, line]) => line !== undefined);
}

function isOneError(t, { errors, stdout }, bug, kind) {
  t.strictSame(
    {
      kinds: errors.map((error) => error.kind),
      lines: markedLines(bug).map(([role]) => [role, linesIn(errors[0]?.stacks[role] ?? [], bug)[0]]),
      survived: stdout.endsWith('survived\n'),
    },
    { kinds: [kind], lines: markedLines(bug), survived: !bug.isFatal },
    bug.name,
  );
}

const marked = (kind) => bugs.filter((bug) => bug.kind === kind);

t.test('a bug is one error of its kind, with the marked line in each stack', host.requires, async (t) => {
  const found = bugs.filter(({ kind }) => kind !== 'leak' && kind !== 'unseen');
  t.ok(found.length >= 48);
  for (const bug of found) isOneError(t, await runBug(t, bug), bug, bug.kind);
});

t.test('a leak is blamed on the line that allocated it', host.requires, async (t) => {
  for (const bug of marked('leak')) {
    const { errors, leaks } = await runBug(t, bug);
    const lines = leaks.map(({ frames }) => linesIn(frames, bug)[0]);
    t.strictSame({ errors, lines }, { errors: [], lines: [bug.lines.faulty] }, bug.name);
  }
});

t.test('the bugs that the manual calls unseen are unseen', host.requires, async (t) => {
  for (const bug of marked('unseen')) {
    const { errors, status } = await runBug(t, bug);
    t.strictSame({ errors, status }, { errors: [], status: 0 }, bug.name);
  }
});

t.test('another option finds some of them', host.requires, async (t) => {
  for (const bug of bugs.filter(({ seenWith }) => seenWith)) {
    isOneError(t, await runBug(t, bug, `backtrace ${bug.seenWith.option}`), bug, bug.seenWith.kind);
  }
});
