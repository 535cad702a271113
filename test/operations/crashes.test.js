// Crashes from the input to the verdict.
import { copyFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { check, query, report, run } from '../../dist/src/index.js';
import { workspace } from '../support/mdtool.js';
import { clangRuntime, compile } from '../support/native.js';
import { requires } from '../support/requires.js';
import { logLines } from '../support/samples.js';
import { schemaErrors } from '../support/schemas.js';
import { buildLibrary, EXPECTED, hex } from '../symbols/libraries.js';

const tombstone = (pid, lines, frames = ['0000000000000900  /system/lib64/libplay.so (draw()+52)']) =>
  [
    `pid: ${pid}, tid: ${pid}, name: player  >>> player <<<`,
    ...lines,
    'backtrace:',
    ...frames.map((frame, index) => `      #0${index} pc ${frame}`),
    '',
  ].join('\n');
const NULL = ['signal 11 (SIGSEGV), code 1 (SEGV_MAPERR), fault addr 0x8'];
const SCUDO = [
  'signal 6 (SIGABRT), code -1 (SI_QUEUE), fault addr --------',
  "Abort message: 'Scudo ERROR: invalid chunk state when deallocating address 0x7b3c10'",
];
const enabled = logLines(7, ['player: malloc debug enabled']);
const placesOf = (frames) => frames.map((frame) => `${frame.function} ${frame.file?.split('/').at(-1)}:${frame.line}`);

function judge(t, text, rules = '') {
  const { file } = workspace(t, { log: text, rules });
  return check([file('log')], { db: file('db'), suppressions: [file('rules')] });
}

t.test('a plain crash fails the check only under malloc debug, and a heap error always', async (t) => {
  t.equal((await judge(t, enabled + tombstone(7, NULL))).outcome, 'fail');
  t.equal((await judge(t, enabled + tombstone(8, SCUDO))).outcome, 'fail');
  t.equal((await judge(t, tombstone(8, NULL))).outcome, 'inconclusive');
  const unrelated = await judge(t, enabled + tombstone(8, NULL));
  t.has(unrelated, { outcome: 'pass', captures: [{ pid: 7 }, { pid: 8, otherCrashes: [{ kind: 'crash' }] }] });
  t.same(schemaErrors('check', unrelated), []);
});

t.test('the suggested rule suppresses its crash and no other', async (t) => {
  const jumpFrom = (name) => ['0000000000001234  <unknown>', `0000000000000900  /system/lib64/libplay.so (${name}+52)`];
  const log = (name) => enabled + tombstone(7, NULL, jumpFrom(name));
  const [{ suppression }] = (await judge(t, log('dispatch'))).captures[0].errors;
  t.equal(suppression, 'crash:^$ < ^dispatch$ < *');
  t.equal((await judge(t, log('dispatch'), suppression)).captures[0].suppressedErrors, 1);
  t.equal((await judge(t, log('other'), suppression)).outcome, 'fail');
  t.equal((await judge(t, enabled + tombstone(8, SCUDO), 'freed-pointer:draw')).outcome, 'pass');
});

t.test('the facts of a crash are stored, and SQL has them', async (t) => {
  const { file } = workspace(t, { log: tombstone(8, SCUDO) });
  t.same(schemaErrors('report', await report([file('log')], { db: file('db') })), []);
  const { rows } = await query('SELECT kind, signal, detector, substr(message, 1, 5) FROM errors', { db: file('db') });
  t.same([...rows], [['freed-pointer', 'SIGABRT', 'scudo', 'Scudo']]);
});

t.test('a crash shows while the pipe is open', async (t) => {
  const { child, printed, ended } = workspace(t).start(['ingest', '-']);
  child.stdin.write(tombstone(8, NULL).replace(/^(?=.)/gm, '01-02 03:04:05.678    90    90 F DEBUG   : '));
  await printed(/1\. Null pointer dereference[^]*draw\(\)/);
  child.stdin.end();
  t.match(await ended, { status: 0, stdout: /1 crash/ });
});

t.test("a tombstone's frames get their lines", requires({ 'g++': 'g++', llvm: 'llvm-symbolizer' }), async (t) => {
  const { folder, file } = workspace(t);
  const library = buildLibrary(folder, 'libp.so');
  const named = async (name, pc, rest) => {
    const warnings = [];
    writeFileSync(file(name), tombstone(8, NULL, [`${hex(pc).padStart(16, '0')}  ${rest}`]));
    const options = { db: file(`${name}.db`), symbols: [folder], onMessage: (text) => warnings.push(text) };
    const { captures } = await report([file(name)], options);
    return { places: placesOf(captures[0].errors[0].stacks.failure), warnings };
  };
  const inApk = `/data/app/x/base.apk (offset 0x5000) (BuildId: ${library.buildId})`;
  t.same(await named('apk', library.pc, inApk), { places: EXPECTED, warnings: [] }, 'by the build id alone');
  const other = await named('other', library.pc, '/data/libp.so (BuildId: 0123456789abcdef)');
  t.match(other, { places: [/^null /], warnings: [/the capture has 0123456789abcdef/] });
  const start = library.pc - Number(/\+(\d+)/.exec(library.symbol)[1]);
  const { places, warnings } = await named('fault', start, '/data/libp.so');
  t.equal(places.at(-1), 'grow(int) p.cpp:6', 'the faulting pc is not moved back');
  t.same(warnings, [], 'and need not lie in a call');
});

const withAsan = { clang: 'clang', llvm: 'llvm-symbolizer', 'libclang-rt-14-dev': clangRuntime('asan-x86_64.a') };
const example = new URL('../../examples/queue.c', import.meta.url).pathname;
const linesIn = (stack) => placesOf(stack).filter((place) => place.includes('queue.c'));

t.test("ASan's bare addresses are named through the build id", requires(withAsan), async (t) => {
  const { file, execute } = workspace(t);
  const program = await compile(example, {
    target: { cc: 'clang', flags: [] },
    flags: ['-fsanitize=address', '-Wl,--build-id'],
  });
  writeFileSync(file('log'), execute(program, [], { env: { ASAN_OPTIONS: 'symbolize=0' } }).stderr);
  copyFileSync(program, file('renamed'));
  const { outcome, captures } = await check([file('log')], { db: file('db'), symbols: [file('renamed')] });
  const [{ stacks, suppression }] = captures[0].errors;
  t.same([outcome, suppression], ['fail', 'use-after-free:^main$ < *']);
  t.same(linesIn(stacks.free), ['pop queue.c:24', 'main queue.c:30']);
  t.same(linesIn(stacks.failure), ['main queue.c:31']);
});

t.test('a crash under run has its lines, and fails the check', requires({ 'g++': 'g++' }), async (t) => {
  const { file } = workspace(t);
  const options = { db: file('db') };
  await run([await compile('crashes.c'), 'null'], options);
  const { outcome, captures } = await check([], options);
  t.equal(outcome, 'fail');
  t.has(captures[0].errors, [{ kind: 'crash', signal: 'SIGSEGV', suppression: 'crash:^fault_null$ < *' }]);
  t.match(placesOf(captures[0].errors[0].stacks.failure)[0], /^fault_null crashes.c:\d+$/);
});
