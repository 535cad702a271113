import fc from 'fast-check';
import t from 'tap';
import { gate } from '../../../dist/src/analysis/check/gate.js';
import { compilePattern } from '../../../dist/src/analysis/check/suppress.js';
import { parseSuppressions } from '../../../dist/src/formats/suppressions.js';
import { reportOf } from '../../../dist/src/operations/report.js';
import { checkText } from '../../../dist/src/reports/text/check.js';
import { wordedCheck } from '../../../dist/src/reports/wording/check.js';
import { exportText } from '../../support/exports.js';
import { captureSaying, folded, render } from '../../support/stored-capture.js';

const fold = (captures) => captures.map((capture, index) => folded({ id: index + 1, ...capture }));
const judge = (captures, { baseline, rules = '', limit } = {}) =>
  wordedCheck(
    gate(fold(captures), {
      baseline: baseline && reportOf(fold(baseline)).captures,
      rules: parseSuppressions(rules, 'rules').rules,
      maxLeakedBytes: limit,
    }),
  );
const outcome = (...given) => judge(...given).outcome;
const uncovered = (...given) => judge(...given).captures.map(({ uncoveredBytes }) => uncoveredBytes);

const lost = (size, name = 'lose', more = {}) => ({ size, stack: [name], ...more });
const log = (...groups) => ({ groups });
const scan = (groups, more) => ({ kind: 'unreachable', groups, ...more });
const exitLog = (...groups) => ({ groups, details: { scanKey: 'k', scannedAtExit: true } });
const exitScan = (groups, more) => scan(groups, { details: { scanKey: 'k', trigger: 'exit' }, ...more });
const dump = (...groups) => ({ kind: 'heapdump', groups });

t.test('the limit holds for each process, and may be reached', async (t) => {
  t.equal(outcome([log()]), 'pass');
  t.equal(outcome([log(lost(1))]), 'fail');
  t.equal(outcome([log(lost(8)), { ...log(lost(8)), pid: 8 }], { limit: 8 }), 'pass');
  t.equal(outcome([log(lost(8), lost(1, 'other'))], { limit: 8 }), 'fail');
});

t.test("a process's last scan decides, and only for that process", async (t) => {
  t.same(uncovered([exitLog(lost(500)), scan([lost(8)]), exitScan([lost(16)])]), [0, 0, 16]);
  t.same(uncovered([scan([lost(8)]), log(lost(500))]), [8, 0]);
  t.same(uncovered([log(lost(500)), scan([], { pid: 8 })]), [500, 0]);
  const later = [exitLog(), exitScan([])].map((capture) => ({ ...capture, processId: 99 }));
  t.equal(outcome([exitLog(), exitScan([lost(8)]), ...later]), 'fail', 'a pid used again');
  t.equal(outcome([{ ...exitLog(), errors: [{ kind: 'rear-guard' }] }, exitScan([])]), 'fail');
});

t.test('what is not known is no pass', async (t) => {
  const missed = { losses: [{ kind: 'no-exit-checks', count: 1 }] };
  const crashed = { losses: [{ ...missed.losses[0], ending: { how: 'killed', signal: 'SIGSEGV' } }] };
  const failed = scan([], { partial: true, details: { failed: true } });
  const cases = {
    nothing: [],
    'only a dump': [dump(lost(8))],
    'a failed scan': [log(), failed],
    'no scan at exit': [missed],
    "another run's scan": [missed, exitScan([], { pid: 8 })],
    'a crash beside a scanned helper': [{ ...crashed, program: 'parent' }, exitScan([], { pid: 8 })],
    'a log without its scan': [exitLog()],
    'a cut log': [{ partial: true }],
  };
  for (const [name, captures] of Object.entries(cases)) t.equal(outcome(captures), 'inconclusive', name);
  t.equal(outcome([{ ...missed, program: 'sh' }, exitScan([], { pid: 8 })]), 'inconclusive');
  const launcher = { program: 'env' };
  t.equal(outcome([launcher, exitScan([])]), 'pass', 'it became the scanned program');
  t.equal(outcome([{ partial: false, warnings: ['one', 'two'] }]), 'pass', 'sentences decide nothing');
  t.equal(outcome([{ ...log(lost(8)), partial: true }], { limit: 99 }), 'inconclusive');
  t.equal(outcome([{ errors: [{ kind: 'rear-guard' }] }, failed]), 'fail');
});

t.test('referenced and unlisted bytes count, each once', async (t) => {
  const list = scan([lost(8, 'head', { referencedBytes: 92 })], { bytes: 100 });
  t.same(uncovered([list]), [100]);
  t.same(uncovered([list], { rules: 'leak:head' }), [0]);
  t.same(uncovered([list], { baseline: [list] }), [0]);
  t.same(uncovered([list], { baseline: [scan([lost(8, 'head')])] }), [92]);
  t.same(uncovered([scan([lost(8, 'ring', { blocks: 3, referencedBytes: 48 })])]), [24]);
  const cut = scan([lost(8)], { bytes: 50, partial: true, losses: [{ kind: 'short-list', count: 1 }] });
  t.same(uncovered([cut], { rules: 'leak:*' }), [42]);
  t.equal(outcome([cut], { limit: 50 }), 'pass');
  t.same(uncovered([{ ...cut, bytes: 60 }], { baseline: [cut] }), [10]);
});

t.test('a baseline covers a fingerprint up to its bytes', async (t) => {
  const at = (pc, size) => lost(size, { function: 'lose', pc });
  const baseline = [log(at('0x1', 8), at('0x2', 8))];
  t.same(uncovered([log(at('0x7', 16))], { baseline }), [0]);
  t.same(uncovered([log(at('0x7', 16), at('0x8', 4))], { baseline }), [4]);
  t.same(uncovered([log(lost(4, 'other'))], { baseline }), [4], 'a fixed leak pays for no new one');
  t.same(uncovered([dump(lost(24))], { baseline: [dump(lost(8)), dump(lost(16))] }), [8]);
  t.same(uncovered([scan([lost(8)])], { baseline: [exitLog(lost(8)), exitScan([]), dump(lost(8))] }), [8]);
  t.equal(outcome([dump(lost(8))], { limit: 0 }), 'fail');
});

t.test('errors are suppressed by kind or by frame, and unused rules are listed', async (t) => {
  const captures = [{ errors: [{ kind: 'rear-guard', allocation: ['make'] }] }];
  for (const rules of ['error:rear-guard', 'error:^mak', 'rear-guard:libapp.so$', 'rear-guard:*'])
    t.equal(outcome(captures, { rules }), 'pass', rules);
  for (const rules of ['leak:make', 'error:front-guard', 'front-guard:make', 'error:guard'])
    t.equal(outcome(captures, { rules }), 'fail', rules);
  t.match(checkText(judge(captures, { rules: 'error:make\nleak:x' })), /Unused suppressions:\n {2}rules:2: leak:x\n/);
});

t.test("a capture's text reaches no terminal, and its suggested rules still match", async (t) => {
  const captures = [captureSaying('a\x1b[2J\nb')];
  const text = checkText(judge(captures));
  t.notMatch(text, '\x1b');
  t.equal(outcome(captures, { rules: text.split('--suppressions:')[1] }), 'pass');
});

t.test('a suggested rule hides its own finding, and none that only resembles it', async (t) => {
  const at = (pc, library = '/usr/bin/tr') => ({ pc, library });
  const leaks = [
    [at('0x10'), at('0x20')],
    [at('0x10'), at('0x30')],
    [at('0x100'), at('0x20')],
    [at('0x10', '/usr/bin/str'), at('0x20')],
    [{ function: 'strdup', library: '/lib/libc.so.6' }, 'copy', 'main'],
    ['malloc', 'main'],
    ['parse(char*)', 'main'],
    ['parse(char, int)', 'main'],
    ['a$ < b', 'main'],
  ].map((stack, index) => ({ size: 100 - index, stack }));
  const errors = [
    { allocation: ['make', 'main'], failure: ['destroy', 'main'] },
    { allocation: ['other', 'main'], failure: ['destroy', 'main'] },
    { allocation: ['main'] },
    {},
  ].map((stacks) => ({ kind: 'rear-guard', ...stacks }));
  const suggested = (rules) => {
    const [check] = judge([{ groups: leaks, errors }], { rules }).captures;
    return [...check.errors, ...check.leaks].map(({ suppression }) => suppression);
  };
  const all = suggested();
  t.equal(new Set(all).size, leaks.length + errors.length);
  for (const rule of all)
    t.strictSame(
      suggested(rule),
      all.filter((other) => other !== rule),
      rule,
    );
});

t.test('a suggested rule covers every copy that the compiler made of a function', async (t) => {
  const captures = [log(lost(8, 'lose.part.0'), lost(4, 'lose.isra.0'))];
  t.equal(outcome(captures, { rules: judge(captures).captures[0].leaks[0].suppression }), 'pass');
});

t.test('a plain pattern matches at any depth, and a call path from the blamed frame', async (t) => {
  const captures = [log({ stack: ['malloc', 'copy<(1 < 2)>(char*)', { pc: '0x20' }, 'main'] })];
  for (const pattern of ['^main$', 'app.so', '1 < 2', '(char*)$', '(char\\*)$ < ^libapp.so+0x20$ < main'])
    t.equal(outcome(captures, { rules: `leak:${pattern}` }), 'pass', pattern);
  for (const pattern of ['0x20', '(char\\*)', '^main$ < *', '^malloc$ < *', 'copy*$ < main'])
    t.equal(outcome(captures, { rules: `leak:${pattern}` }), 'fail', pattern);
  const { rules } = judge(captures, { rules: 'leak:copy*$ < *\nleak:main' });
  t.match(rules, [{ matches: 1 }, { matches: 0 }], 'the first rule is the one used');
});

t.test('patterns match as the equal regular expression does', async (t) => {
  const over = (...letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 6 });
  const parts = [fc.constantFrom('', '^'), over('a', 'b', '*'), fc.constantFrom('', '$'), over('a', 'b')];
  const agrees = fc.property(...parts, (start, body, end, text) => {
    const pattern = start + body + end;
    return compilePattern(pattern)(text) === new RegExp(pattern.replaceAll('*', '.*')).test(text);
  });
  t.doesNotThrow(() => fc.assert(agrees, { numRuns: 3000 }));
  t.notOk(compilePattern(`${'a*'.repeat(500)}b`)('a'.repeat(100_000)));
});

t.test('a write that was caught is matched by its own call path', async (t) => {
  const captures = [{ errors: [{ kind: 'rear-guard', access: 'write', failure: ['fill'], allocation: ['make'] }] }];
  t.equal(outcome(captures, { rules: 'rear-guard:^fill$ < *' }), 'pass');
  t.equal(outcome(captures, { rules: 'rear-guard:^make$ < *' }), 'fail');
});

t.test("what Android's runtime allocates at start-up is shown, and fails nothing", async (t) => {
  const libc = (...names) => names.map((name) => ({ library: '/system/lib64/libc.so', function: name }));
  const linker = { library: '/apex/com.android.runtime/bin/linker64' };
  const own = { size: 48, stack: [...libc('malloc', '__register_atfork', null), linker, { library: null, pc: '0x0' }] };
  const locale = { size: 8, stack: [...libc('newlocale'), { library: '/system/lib64/libc++.so' }, linker] };
  const named = { size: 8, stack: [...libc('calloc', '__libc_preinit_impl()'), linker] };
  const passed = judge([log(own, locale, named)]);
  t.match(passed, { outcome: 'pass', captures: [{ bytes: 64, startUpBytes: 64, uncoveredBytes: 0, leaks: [] }] });
  t.match(checkText(passed), /64 B not counted, which Android's runtime keeps/);
  t.match(render('text', [log(own)]), /no leaks were found, but for 48 B[^]*Not the program's[^]*__register_atfork/);
  t.same(JSON.parse(await exportText('sarif', [log(own)])).runs[0].results, []);
  t.same(uncovered([log(own, lost(5))]), [5]);
  t.match(render('text', [log(own, lost(5))]), /^53 B leaked in 2 blocks, with 48 B that/);
  t.same(uncovered([scan([own])]), [48], 'a scan has found it lost');

  for (const [name, stack] of Object.entries({
    'cut short': libc('malloc', 'strdup'),
    'not unwound': [...libc('malloc', 'strdup', null), { library: null, pc: '0x0' }],
    "the program's constructor": [...libc('malloc', 'strdup'), {}, linker],
    'its tail call': [...libc('malloc', 'strdup'), linker],
    'its tail call, with no names': [...libc(null, null), linker],
    'its tail call of malloc': [linker],
    'under dlopen': [...libc('malloc', null), linker, 'load'],
    "main's tail call": libc('malloc', 'strdup', '__libc_init'),
  }))
    t.equal(outcome([log({ stack })]), 'fail', name);
});
