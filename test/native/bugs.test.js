// mdtool's default checks give each bug of bench/bugs/ the verdict that its comments name.
import t from 'tap';
import { bugs, FLAGS, linesIn } from '../../bench/bugs/catalog.js';
import { chooseOptions } from '../../dist/src/debug-options/for-run.js';
import { report, symbolize } from '../../dist/src/index.js';
import { workspace } from '../support/mdtool.js';
import { compile } from '../support/native.js';
import { requires } from '../support/requires.js';
import { runShimmed } from '../support/shimmed.js';

delete process.env.LIBC_DEBUG_MALLOC_OPTIONS;
const DEFAULT_OPTIONS = chooseOptions();

const withLines = requires({ 'g++': 'g++', llvm: 'llvm-symbolizer' });

/** Gives each bug with its run. The logs are symbolized together, since each start of the symbolizer is slow. */
async function runBugs(t, chosen, optionsFor = () => DEFAULT_OPTIONS) {
  const runs = [];
  for (const bug of chosen) {
    const program = await compile(bug.source, { flags: FLAGS });
    runs.push(await runShimmed(t, program, [bug.name], { options: optionsFor(bug) }));
  }
  const { file } = workspace(t, { 'all.log': runs.map(({ log }) => log).join('') });
  const db = file('all.db');
  await symbolize([file('all.log')], { db });
  const { captures } = await report([], { db });
  return runs.map(({ pid, stdout }, index) => {
    const all = (key) => captures.filter((capture) => capture.pid === pid).flatMap((capture) => capture[key]);
    return { bug: chosen[index], stdout, errors: all('errors'), leaks: all('leaks') };
  });
}

/** The line that each stack must hold. A stack that has no mark is not checked. */
function markedLines({ lines: { faulty, allocated, freed }, isFoundLater }) {
  const lines = { allocation: allocated, ...(isFoundLater ? { failure: freed } : { failure: faulty, free: freed }) };
  return Object.entries(lines).filter(([, line]) => line !== undefined);
}

function isOneError(t, { bug, errors, stdout }, kind) {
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

t.test('a bug is one error of its kind, with the marked line in each stack', { ...withLines }, async (t) => {
  const found = bugs.filter(({ kind }) => kind !== 'leak' && kind !== 'unseen');
  t.ok(found.length >= 48);
  for (const run of await runBugs(t, found)) isOneError(t, run, run.bug.kind);
});

t.test('a leak is blamed on the line that allocated it', { ...withLines }, async (t) => {
  for (const { bug, errors, leaks } of await runBugs(t, marked('leak'))) {
    const lines = leaks.map(({ frames }) => linesIn(frames, bug)[0]);
    t.strictSame({ errors, lines }, { errors: [], lines: [bug.lines.faulty] }, bug.name);
  }
});

t.test('the bugs that the manual calls unseen are unseen', { ...withLines }, async (t) => {
  for (const { bug, errors, stdout } of await runBugs(t, marked('unseen'))) {
    t.strictSame({ errors, survived: stdout.endsWith('survived\n') }, { errors: [], survived: true }, bug.name);
  }
});

t.test('another option finds some of them', { ...withLines }, async (t) => {
  const chosen = bugs.filter(({ seenWith }) => seenWith);
  const runs = await runBugs(t, chosen, ({ seenWith }) => `backtrace ${seenWith.option}`);
  t.ok(runs.length > 0);
  for (const run of runs) isOneError(t, run, run.bug.seenWith.kind);
});
