import t from 'tap';
import { BANNER, frame, functionsOf, leak, logged, readLog } from '../../support/logs.js';
import { stackOf } from '../../support/read.js';

const first = async (messages) => (await readLog(logged(messages))).captures[0];
const FAILURE = 'Backtrace at time of failure:';

t.test('every headline', async (t) => {
  for (const [text, kind, size, call] of [
    ['ALLOCATION 0x10 SIZE 4 HAS A CORRUPTED FRONT GUARD', 'front-guard', 4, null],
    ['ALLOCATION 0x10 SIZE 4 HAS A CORRUPTED REAR GUARD', 'rear-guard', 4, null],
    ['ALLOCATION 0x10 USED AFTER FREE', 'write-after-free', null, null],
    ['ALLOCATION 0x10 USED AFTER FREE (realloc)', 'freed-pointer', null, 'realloc'],
    ['ALLOCATION 0x10 HAS INVALID TAG 1ee7 (malloc_usable_size)', 'invalid-tag', null, 'malloc_usable_size'],
    ['ALLOCATION 0x10 UNKNOWN POINTER (free)', 'unknown-pointer', null, 'free'],
    ['ALLOCATION 0x10 HAS CORRUPTED HEADER TAG 0x41 AFTER FREE', 'corrupted-header', null, null],
    ['ALLOCATION 0x10 HAS A CORRUPTED FRONT GUARD (NOT DUMPING STACKTRACE)', 'front-guard', null, null],
    ['ALLOCATION 0x10 HAS INVALID TAG 00000041 (NOT DUMPING STACKTRACE)', 'invalid-tag', null, null],
    ['ALLOCATION 0x10 SIZE 4 WAS USED AFTER BEING FREED', 'write-after-free', 4, null],
    ['ALLOCATION 0x10 SIZE 4 BYTES MULTIPLY FREED!', 'freed-pointer', 4, 'free'],
    ['ALLOCATION 0x10 IS CORRUPTED OR NOT ALLOCATED VIA TRACKER!', 'unknown-pointer', null, 'free'],
    ['REALLOCATION 0x10 SIZE 4 OF FREED MEMORY!', 'freed-pointer', null, 'realloc'],
    ['REALLOCATION 0x10 SIZE 4 IS CORRUPTED OR NOT ALLOCATED VIA TRACKER!', 'unknown-pointer', null, 'realloc'],
  ]) {
    t.hasStrict((await first([`+++ ${text}`])).errors, [{ kind, size, call, address: '0x10', count: 1 }], text);
  }
});

t.test('an original free makes a freed pointer, and any report can have an allocation stack', async (t) => {
  const capture = await first([
    '+++ ALLOCATION 0x10 UNKNOWN POINTER (free)',
    ...['Backtrace at time of allocation:', frame(0, 'a'), 'Backtrace of original free:', frame(0, 'b')],
    ...[FAILURE, frame(0, 'c')],
  ]);
  const [{ kind, stacks }] = capture.errors;
  t.equal(kind, 'freed-pointer');
  t.same(
    [stacks.allocation, stacks.free, stacks.failure].flatMap((stack) => functionsOf(capture, stack)),
    ['a', 'b', 'c'],
  );
});

t.test('interleaved errors fold, in the order in which they begin', async (t) => {
  const report = (address, name, tid) =>
    logged([`+++ ALLOCATION ${address} UNKNOWN POINTER (free)`, FAILURE, frame(0, name), BANNER], { tid });
  const [slow, ...rest] = report('0x1', 'a', 1);
  const [capture] = (await readLog([slow, report('0x2', 'b', 2), report('0x3', 'a', 2), rest])).captures;
  t.has(capture.errors, [
    { address: '0x1', count: 2 },
    { address: '0x2', count: 1 },
  ]);
});

t.test('legacy headlines on one block share its stacks', async (t) => {
  const capture = await first([
    '+++ ALLOCATION 0x10 SIZE 4 HAS A CORRUPTED FRONT GUARD',
    '+++ REAR GUARD MISMATCH [1, 3)',
    '+++ ALLOCATION 0x10 SIZE 4 HAS A CORRUPTED REAR GUARD',
    ...['+++ ALLOCATION 0x10 SIZE 4 ALLOCATED HERE:', BANNER, frame(0, 'a')],
    '+++ THERE ARE 2 LEAKED ALLOCATIONS',
    ...['+++ DELETING 5 BYTES OF LEAKED MEMORY AT 0x20 (2 REMAINING)', BANNER, '\t#00  pc 00000410  /lib/libx.so'],
    '+++ DELETING 6 BYTES OF LEAKED MEMORY AT 0x30 (1 REMAINING)',
  ]);
  t.same(
    capture.errors.map(({ stacks }) => functionsOf(capture, stacks.allocation)),
    [['a'], ['a']],
  );
  t.same(
    capture.errors[1].damagedBytes.map(({ offset }) => offset),
    [5, 6],
  );
  t.has(capture, { bytes: 11, blocks: 2, partial: false, details: { version: 'legacy' } });
  t.has(stackOf(capture, capture.groups[0].stack), [{ pc: '0x410' }]);
});

t.test('frame styles', async (t) => {
  for (const [text, site] of [
    ['#00  pc 0b41c8  /x/a.apk (offset 0xa0000) (f(int)+72)', { pc: '0xb41c8', pcBase: 'log', mapOffset: 0xa0000 }],
    ['#0  pc 10  (offset 0xb0) /x/a.apk (f)', { pcBase: 'elf', mapOffset: 0xb0, library: '/x/a.apk', function: 'f' }],
    ['#00  pc 10  /a (1)/b (operator+(A)+0xa)', { library: '/a (1)/b', function: 'operator+(A)', functionOffset: 10 }],
    ['#00  pc 10  /b (deleted) (BuildId: 9F2c)', { library: '/b (deleted)', function: null, buildId: '9f2c' }],
    ['#00  pc 10  <unknown>', { library: null, pcBase: 'absolute' }],
  ]) {
    t.hasStrict((await first([...leak(1, 1, 8), text])).sites, [site], text);
  }
  const deep = Array.from({ length: 12 }, (_, index) => `#${index}  pc ${index}  /bin/x`);
  t.equal((await first([...leak(1, 1, 8), ...deep])).sites[11].pcBase, 'elf');
});

t.test('a tombstone joins no report, even with no prefixes', async (t) => {
  for (const name of ['a', undefined]) {
    const { captures } = await readLog([
      leak(1, 1, 8, name),
      BANNER,
      'backtrace:',
      '    #00 pc 10  /lib/libc.so (abort+4)',
    ]);
    t.same(functionsOf(captures[0], captures[0].groups[0].stack), name ? [name] : []);
  }
});

t.test('leaks fold by stack and size, and a list that starts again is a new run', async (t) => {
  const list = [...leak(1, 3, 8, 'a'), ...leak(2, 3, 8, 'a'), ...leak(3, 3, 4, 'a')];
  const enabled = 'demo: malloc debug enabled';
  const { captures } = await readLog(logged([enabled, ...list, ...list, enabled]));
  t.same(
    captures.map(({ bytes }) => bytes),
    [20, 20, 0],
  );
  t.has(captures[0].groups, [{ size: 8, bytes: 16, blocks: 2, address: '0x1000' }, { size: 4 }]);
  t.not((await first(list)).digest, (await readLog(logged(list, { tid: 9 }))).captures[0].digest);
});

t.test('what makes a capture partial', async (t) => {
  const headline = '+++ ALLOCATION 0x10 UNKNOWN POINTER (free)';
  for (const [messages, warning] of [
    [[...leak(1, 3, 8), ...leak(3, 3, 8)], /2 of the 3 leaks/],
    [[BANNER, headline, FAILURE, frame(0, 'a')], /cut off/],
    [[headline, FAILURE], /cut off/],
    [[headline, FAILURE, frame(0, 'a'), frame(2, 'c')], /lost frames/],
    [[headline, FAILURE, frame(0, 'f(int)').slice(0, -5)], /cut off/],
    [[FAILURE, frame(0, 'a'), headline], /first line is missing/],
    [[headline, 'uid=1(x) expire 3 lines'], /dropped/],
    [[headline, '+++ ALLOCATION 0x20 SIZE 4 HAS A CORR'], /could not be read/],
  ]) {
    t.match(await first(messages), { partial: true, warnings: [warning] });
  }
});

t.test('notes', async (t) => {
  const refused = await readLog(logged(['demo: unknown option gaurd']));
  t.same(refused.captures, []);
  t.match(refused.notes[0], /unknown option gaurd.*turned all of malloc debug off/);
  const raw = await readLog(['demo: unknown option gaurd', 'malloc debug options usage:']);
  t.match(raw.notes[0], /gaurd/);
  const hinted = await first(["demo: Run: 'kill -47 70' to dump the backtrace.", 'demo: malloc debug enabled']);
  t.match(hinted, {
    program: 'demo',
    bytes: 0,
    partial: false,
    notes: [/enabled/],
    details: { signalHints: [/kill -47 70/] },
  });
});

t.test('prose and other programs give no findings', async (t) => {
  const { captures, notes } = await readLog([
    'I see USED AFTER FREE and a leaked block with malloc debug enabled',
    'Is ALLOCATION 0x10 UNKNOWN POINTER (free) a double free?',
    logged(['ls: unknown option q', 'Unable to create file: /x', 'failed to clone child: no'], { tag: 'sh' }),
  ]);
  t.same(captures, []);
  t.match(notes, [/could not be read/, /inside a sentence/, /^No malloc debug reports/]);
});

t.test('under record_allocs, the size query inside a bad free is no error of its own', async (t) => {
  const report = (words, call, caller, address = '0x10') => [
    ...[BANNER, `+++ ALLOCATION ${address} ${words} (${call})`, FAILURE],
    ...(caller ? [frame(0, caller)] : ['Backtrace failed to get any frames.']),
    BANNER,
  ];
  const calls = async (...reports) => (await first(reports.flat())).errors.map(({ call, count }) => `${count} ${call}`);
  for (const words of ['USED AFTER FREE', 'UNKNOWN POINTER', 'HAS INVALID TAG 1ee7']) {
    for (const call of ['free', 'realloc']) {
      const twice = [...report(words, 'malloc_usable_size', 'drop'), ...report(words, call, 'drop')];
      t.same(await calls(twice), [`1 ${call}`], `${words} (${call})`);
      t.same(await calls(twice, twice, twice), [`3 ${call}`]);
    }
  }
  const [query, free] = ['malloc_usable_size', 'free'].map((call) => report.bind(null, 'USED AFTER FREE', call));
  const both = ['1 malloc_usable_size', '1 free'];
  t.same(await calls(query('measure'), query('drop'), free('drop')), both, "the program's own query");
  t.same(await calls(query('measure'), free('drop')), both, 'another caller');
  t.same(await calls(query('drop'), free('drop', '0x20')), both, 'another block');
  t.same(await calls(query(null), free(null)), both, 'no stacks to compare');
  t.same(await calls(query('measure'), query('measure')), ['2 malloc_usable_size']);
});
