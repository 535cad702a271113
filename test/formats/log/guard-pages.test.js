// What the shim logs under `guard_pages` and `verify_deallocation`, from the log to the verdicts.
import t from 'tap';
import { check, report } from '../../../dist/src/index.js';
import { checkText } from '../../../dist/src/reports/text/check.js';
import { explain } from '../../../dist/src/reports/wording/errors.js';
import { BANNER, frame, logged, readLog, stated } from '../../support/logs.js';
import { workspace } from '../../support/mdtool.js';
import { schemaErrors } from '../../support/schemas.js';

const ENABLED = 'app: malloc debug enabled';
const started = (checks) => [
  { fact: 'start', program: 'app', executable: '/bin/app', parentPid: 1, timeUs: 5, checks },
  ENABLED,
];
const START = started(['frees', 'writes', 'reads']);
const OWN_OPERATORS = { fact: 'loss', kind: 'own-operators', detail: '/bin/app' };
const covered = (guardedAllocations, allocations, guardedStacks, stacks) => ({
  guardPages: { guardedAllocations, allocations, guardedStacks, stacks },
});

/** The lines of one process: Android's messages, and facts, which get its id and their numbers. */
function linesOf(messages, pid, id = String(pid)) {
  let n = 0;
  return messages.flatMap((one) => (one.fact ? stated([{ ...one, id, n: ++n }], { pid }) : logged([one], { pid })));
}

const PCS = { make: '1100', drop: '1200', fill: '1300', show: '1400' };
const line = (name, index) =>
  frame(index, name).replace(
    /pc \w+ {2}\S+/,
    PCS[name] ? `pc 0000${PCS[name]}  /bin/app` : `pc 0000${name}  /lib/libc.so.6`,
  );
const error = (headline, stacks) => [
  BANNER,
  `+++ ALLOCATION ${headline}`,
  ...Object.entries(stacks).flatMap(([role, names]) => [`Backtrace at time of ${role}:`, ...names.map(line)]),
  BANNER,
];
const allocation = ['make'];

/** A workspace whose file `log` holds these processes, each a list of messages. */
function withLog(t, processes, files = {}) {
  const lines = processes.flatMap((messages, index) => linesOf(messages, 70 + index));
  const space = workspace(t, { log: `${lines.join('\n')}\n`, ...files });
  return { ...space, log: [space.file('log')], db: space.file('mdtool.db') };
}

t.test('one bug is one error, whatever the size and the place in libc', async (t) => {
  const read = (size, ...failure) =>
    error(`0x1000 SIZE ${size} HAD AN INVALID READ AT OFFSET 32`, { failure, allocation });
  const released = (size) =>
    error(`0x2000 SIZE ${size} FROM new[] WAS RELEASED BY delete`, { failure: ['drop'], allocation });
  const first = [...read(20, '9a00', 'show'), ...read(30, '9b00', '9c00', 'show'), ...read(20, '9a00', 'fill')];
  const { mdtool, log, db } = withLog(t, [
    [...START, ...first, ...released(8), ...released(9)],
    [...START, ...read(25, '9d00', 'show')],
  ]);
  const document = await report(log, { db });
  t.same(
    document.captures[0].errors.map(({ kind, size, count }) => `${kind} ${size} ${count}`),
    ['heap-overflow 20 2', 'heap-overflow 20 1', 'mismatched-free 8 2'],
  );
  t.same(schemaErrors('report', document), []);
  const { stdout } = mdtool(['report']);
  t.match(stdout, /in 2 processes[^]*Read at:\n.*#0 9a00.*\n +> #1 show/);
  t.equal(stdout.match(/\[heap-overflow\]/g).length, 2);
});

t.test('a mismatch says what was wrong, and the fix', async (t) => {
  const cases = [
    [
      'new[] WAS RELEASED BY delete OF SIZE 4',
      /with new\[\], and released it with delete\. Release it with `delete\[\]`/,
    ],
    ['new WAS RELEASED BY delete[]', /released it with delete\[\]\. Release it with `delete`\.$/],
    ['new WAS RELEASED BY free', /Release it with `delete`\.$/],
    ['malloc ALIGNED TO 64 WAS RELEASED BY delete OF SIZE 64', /Release it with `free`\.$/],
    ['new[] WAS RELEASED BY realloc', /resized it with realloc\. Only a block from `malloc`/],
    ['new WAS RELEASED BY delete OF SIZE 8', /as one of 8 bytes\..*virtual destructor/],
    ['new[] WAS RELEASED BY delete[] OF SIZE 24', /as one of 24 bytes\. Delete an array through/],
    ['new ALIGNED TO 64 WAS RELEASED BY delete OF SIZE 64', /an alignment of 64, and delete .* the default alignment/],
    ['new WAS RELEASED BY delete ALIGNED TO 32', /the default alignment, and delete .* an alignment of 32/],
  ];
  const processes = cases.map(([words]) => error(`0x1000 SIZE 64 FROM ${words}`, { failure: ['drop'], allocation }));
  const { log, db } = withLog(t, processes);
  const { captures } = await report(log, { db });
  for (const [index, [words, expected]] of cases.entries()) {
    const { meaning, next } = explain(captures[index].errors[0]);
    t.match(`${meaning} ${next}`, expected, words);
  }
});

t.test('each program has its own figures, and the last of them hold', async (t) => {
  const fork = { fact: 'fork', copyOf: '70', program: 'app', checks: ['reads'] };
  const exec = (...figures) => ({ fact: 'exec', ...covered(...figures) });
  const parent = linesOf([...START, exec(1, 1, 1, 1), { fact: 'exec-failed' }, exec(2, 3, 1, 2)], 70);
  const { processes } = await readLog([
    parent.slice(0, -1),
    linesOf([fork, { fact: 'end', ...covered(4, 4, 1, 1) }], 71),
    linesOf([fork, exec(5, 5, 1, 1)], 72),
    linesOf([fork, exec(6, 900, 1, 1)], 73),
    parent.slice(-1),
    linesOf([...START, { fact: 'end', ...covered(0, 0, 0, 0) }], 70, 'b'),
  ]);
  t.same(
    processes.map(({ pid, guardPages }) => `${pid}: ${Object.values(guardPages).join(' ')}`),
    ['70: 2 3 1 2', '71: 4 4 1 1', '73: 6 900 1 1', '70: 0 0 0 0'],
  );
});

t.test('a clean verdict says how far reads were checked', async (t) => {
  const guarded = (...figures) => [...START, { fact: 'end', ...covered(...figures) }];
  const unguarded = (...facts) => [...started(['leaks', 'frees', 'writes']), ...facts, { fact: 'end' }];
  const verdict = async (...processes) => {
    const { log, db } = withLog(t, processes);
    return checkText(await check(log, { db })).replace(/\s+/g, ' ');
  };
  const nearlyAll = await verdict(guarded(99_998, 99_999, 3, 3), guarded(1, 1, 1, 1));
  t.match(nearlyAll, /^PASS.* 99% of allocations \(99,999 of 100,000\) and 100% of call stacks \(4 of 4\)\./);
  t.notMatch(nearlyAll, 'guard_pages=all');
  t.match(await verdict(guarded(5, 9000, 3, 3)), /<1% of allocations.*`--with guard_pages=all`/);
  t.match(await verdict(unguarded()), /^PASS.*Bad reads were not checked/);
  t.match(
    await verdict(guarded(1, 1, 1, 1), unguarded()),
    /^PASS: no bad frees or bad writes were found.*Bad reads were not checked in 1 process.*100%/,
  );
  const unverified = await verdict(unguarded(OWN_OPERATORS), unguarded(OWN_OPERATORS));
  t.match(unverified, /^PASS/);
  t.equal(unverified.match(/its own `operator new`.*? \/bin\/app/g).length, 1);

  const { mdtool } = withLog(t, [guarded(5, 10, 3, 3)]);
  for (const format of ['text', 'markdown'])
    t.match(mdtool(['report', 'log', '--format', format]).stdout, /pages\s+covered\s+50%\s+of\s+allocations/, format);
  t.notMatch(withLog(t, [[ENABLED]]).mdtool(['report', 'log']).stdout, /read/i, 'a device has no guard pages');
});
