import { parse } from 'csv-parse/sync';
import t from 'tap';
import { blameOf } from '../../dist/src/analysis/stacks/blame.js';
import { damagePicture } from '../../dist/src/reports/wording/bytes.js';
import { explain } from '../../dist/src/reports/wording/errors.js';
import { at, exportText, ODD_NAME } from '../support/exports.js';
import { schemaErrors } from '../support/schemas.js';
import { folded, render } from '../support/stored-capture.js';

const reported = (error) => folded({ errors: [error] }).head.errors[0];
const fault = (faultAddress, rest) => ({ kind: 'crash', signal: 'SIGSEGV', faultAddress, ...rest });
const abort = (rest) => ({ kind: 'crash', signal: 'SIGABRT', address: '0x0', ...rest });
const inLibc = (name) => ({ function: name, library: '/system/lib64/libc.so' });
const unsignalled = (...calls) => ({ kind: 'crash', address: '0x0', failure: [...calls.map(inLibc), 'main'] });
const wild = (pc) => ({ pc, pcBase: 'absolute', library: null });
const crashed = (pid, error, rest) => ({ id: pid, pid, details: { onlyCrashed: true }, errors: [error], ...rest });

t.test('a crash is told by its signal, address, message and stack', async (t) => {
  for (const [title, error] of [
    ['Null pointer dereference', fault('0xfff')],
    ['Invalid memory access', fault('0x1000')],
    ['Invalid memory access', fault(undefined, { address: '0x0', failure: ['main'] })],
    ['Raised signal', fault(undefined, { address: '0x0', failure: ['raise', 'main'] })],
    ['Null pointer dereference', fault('0x8', { failure: ['raise', 'handler'] })],
    ['Stack overflow', fault('0x7ff000', { cause: 'stack pointer is close to top of stack; likely stack overflow.' })],
    ['Jump to a bad address', fault('0x1234', { failure: [wild('0x1234'), 'main'] })],
    ['Jump to a bad address', fault('0x7a10', { cause: 'jump to a bad address', failure: ['main'] })],
    ['Jump to a bad address', { kind: 'crash', address: '0x0', failure: [wild('0x0'), 'main'] }],
    ['Signal from another process', abort({ cause: 'sent by pid 9' })],
    ['Tag mismatch', fault('0x7000', { detector: 'mte' })],
    ['Pointer read from freed memory', fault('0xefefefefefefefef')],
    ['Pointer read from freed memory', fault('0xefefefefeff007')],
    ['Pointer read from freed memory', fault('0xefefeff7')],
    ['Invalid memory access', fault('0xefef0000')],
    ['Uninitialized pointer', fault('0xebebebebebebebf3')],
    ['Pointer read from before a block', fault('0xaaaaaaaaaaaaaaaa')],
    ['Invalid memory access', fault('0xaaaaaaaaaaaa')],
    ['Pointer read from past a block', fault('0xbbbbbbbbbbbbbbbb')],
    ['Abort', abort({ failure: ['abort', 'check failed', '__stack_chk_fail'] })],
    ['Failed assertion', abort({ message: 'a.c:3: f: assertion "p" failed' })],
    ['Failed check in libc', abort({ message: 'FORTIFY: read: count too large' })],
    ['Uncaught exception', abort({ failure: ['abort', '__cxa_throw', 'main'] })],
    ['Pure virtual call', abort({ failure: ['abort', '__cxa_pure_virtual', 'main'] })],
    ['Uncaught exception', abort({ message: 'abort_message: assertion "terminating with uncaught exception" failed' })],
    [
      'Use of a destroyed mutex',
      abort({ message: 'FORTIFY: pthread_mutex_lock called on a destroyed mutex (0x7a10)' }),
    ],
    ['Use of a destroyed mutex', unsignalled('abort', '__fortify_fatal', 'HandleUsingDestroyedMutex')],
    ['Failed check in libc', unsignalled('abort', '__fortify_fatal', '__strcpy_chk')],
    ['Out of memory', unsignalled('abort', '__cxa_throw', 'operator new(unsigned long)')],
    ['Out of memory', unsignalled('abort', 'scudo::die()', 'scudo::dieOnMapUnmapError(bool)')],
    ['Abort in the allocator', unsignalled('abort', 'scudo::die()', 'scudo::reportHeaderRace(void*)', 'operator new')],
    ["Close of another owner's file descriptor", unsignalled('fdsan_error(char const*, ...)', 'close')],
    ['Use of an ended thread', abort({ message: 'invalid pthread_t 0x7a10 passed to pthread_join' })],
    ['JNI error', abort({ message: 'JNI DETECTED ERROR IN APPLICATION: java_class == null' })],
    ['Leak of JNI references', abort({ message: 'JNI ERROR (app bug): global reference table overflow (max=51200)' })],
    ['Call of std::terminate', unsignalled('abort', 'std::terminate()')],
    ['Rust panic', unsignalled('abort', 'rust_panic')],
    ['Abort', unsignalled('tgkill', 'raise', 'abort')],
    ['Crash', unsignalled('strlen')],
    ['Stack with no heading', { ...unsignalled('strlen'), cause: 'frames with no heading' }],
    ['Crash in the allocator', fault('0x8', { failure: ['je_arena_dalloc', 'main'] })],
    ['Text used as a pointer', fault('0x41414141')],
    ['Invalid memory access', fault('0x7a41432e50')],
    ['Invalid memory access', fault('0x5561727a6e70')],
    ['Abort after a heap error', abort({ detector: 'malloc-debug' })],
    ['Arithmetic fault', { kind: 'crash', signal: 'SIGFPE' }],
    ['Crash', { kind: 'crash', signal: 'constructor' }],
  ]) {
    t.equal(explain(reported(error)).title, title, `${title}: ${JSON.stringify(error)}`);
  }
});

t.test('a fault address that is text is shown as text', async (t) => {
  t.match(explain(reported(fault('0x72656c6c6f682061'))).meaning, 'spell "a holler"');
  t.match(explain(reported(fault('0x6c006500650052'))).meaning, 'spell "Reel"');
  t.match(explain(reported({ kind: 'unknown-pointer', address: '0x6c006500650052' })).meaning, 'spell "Reel"');
});

t.test('the next step fits the system, and the stack that there is', async (t) => {
  const errors = [fault('0x7000'), fault('0x41414141'), abort({ message: 'std::bad_alloc' })].concat(
    ['freed-pointer', 'corrupted-header', 'unknown-pointer', 'write-after-free'].map((kind) => ({
      kind,
      detector: 'scudo',
    })),
  );
  for (const error of errors) {
    const nextIn = (library) => explain(reported({ ...error, failure: [{ function: 'draw', library }] })).next;
    t.notMatch(nextIn('/data/app/x/base.apk!libreel.so'), 'mdtool run');
    t.match(nextIn('/usr/lib/libreel.so.1'), /^(?!.*hwaddress).*mdtool run/);
    t.match(nextIn('libreel.so'), /on Android, or use `mdtool run.* on Linux/);
  }
  t.match(explain(reported(fault('0x8'))).next, /^(?!.*marked).*get a stack/);
  t.match(explain(reported(abort({ failure: [inLibc('abort')] }))).next, /^(?!.*marked).*get a stack/);
  t.equal(blameOf(reported(fault('0x7a10', { failure: [wild('0x7a10'), 'main'] })).stacks.failure), 1);
  t.notMatch(explain(reported(fault('0x0', { failure: [wild('0x0')] }))).next, /marked|#1/);
});

t.test('a header that the last check found damaged was given to no call', async (t) => {
  t.match(explain(reported({ kind: 'invalid-tag', call: 'exit' })).meaning, /^The check at the end/);
  t.match(explain(reported({ kind: 'invalid-tag', call: 'free' })).meaning, /^free\(\) was given/);
});

t.test('the picture marks the access', async (t) => {
  const picture = (kind, offset) => damagePicture(reported({ kind, size: 16, offset, access: 'read' }));
  t.same(picture('heap-overflow', 16), ['[ 16-byte block ]', '                 ^ read at offset 16']);
  t.same(picture('heap-underflow', -1), [' [ 16-byte block ]', '^ read at offset -1']);
  t.same(picture('use-after-free', 0), ['[ freed 16-byte block ]', ' ^ read at offset 0']);
});

t.test('blame skips abort, the allocator and the sanitizer', async (t) => {
  const runtime = [
    ...['abort', 'scudo::die()', '__asan_memcpy', '__interceptor_puts', '__cxa_throw'],
    { library: '/system/lib64/libclang_rt.hwasan-aarch64-android.so' },
    at('snprintf', '/usr/include/x86_64-linux-gnu/bits/stdio2.h', 54),
    at('operator()', '/usr/include/c++/12/bits/stl_algo.h', 9),
    { library: '/usr/lib/libm.so.6' },
    { library: null, ...at('wrap', '../../src/libsanitizer/asan/asan_new_delete.cpp', 9) },
  ];
  t.equal(blameOf(reported(abort({ failure: [...runtime, 'abort_upload'] })).stacks.failure), runtime.length);
});

t.test('blame passes the vdso in each spelling, and an abort that has no name', async (t) => {
  const inApp = (name) => ({ function: name, library: '/data/app/x/lib/x86/libreel.so' });
  const blameIn = (...failure) => blameOf(reported(abort({ failure })).stacks.failure);
  t.equal(blameIn({ function: 'vsyscall', library: '[vdso:e8b66000]' }, inLibc('abort'), inApp('cut')), 2);
  t.equal(blameIn(inLibc(null), inApp(null), inApp('__cxa_throw'), inApp('cut')), 3);
  t.equal(blameIn(inLibc('strlen'), inApp('handler'), inApp('__cxa_throw'), inApp('cut')), 1);
});

t.test('the same crash in many processes is shown once', async (t) => {
  const inJit = (pid) => ({ pc: `0x${pid}0`, library: '/memfd:jit-cache (deleted)', function: 'a.B.run' });
  const same = [7, 8, 9].map((pid) =>
    crashed(pid, fault('0x8', { failure: ['draw', inJit(pid), wild(`0x${pid}abc`)] })),
  );
  for (const format of ['text', 'markdown']) {
    t.same((await exportText(format, same)).match(/Null pointer dereference[^[*]*\w/g), [
      'Null pointer dereference at 0x7000, in 3 processes',
    ]);
  }
  const apart = (one, other, rest) =>
    render('text', [crashed(7, one), crashed(8, other, rest)]).match(/\[crash]/g).length;
  const inLibrary = (library) => fault('0x8', { failure: [{ library }] });
  t.equal(apart(inLibrary('/1/liba.so'), inLibrary('/2/liba.so')), 1, 'another install');
  t.equal(apart(inLibrary('/1/liba.so'), inLibrary('/1/libb.so')), 2, 'another library');
  t.equal(apart(fault('0x8'), fault('0xefefefefefefefef')), 2, 'another cause');
  t.equal(apart(fault('0x8'), fault('0x8'), { program: 'other' }), 2, 'another program');
});

const useAfterFree = {
  ...{ kind: 'use-after-free', size: 16, offset: 4, access: 'read', signal: 'SIGSEGV', detector: 'mte' },
  ...{ allocation: [at('make', 'a.c', 1)], failure: ['memcpy', at('peek', 'a.c', 7)] },
};

t.test('frames with no heading are not counted as a crash', async (t) => {
  const bare = crashed(8, { kind: 'crash', cause: 'frames with no heading', failure: ['draw'] });
  t.match(render('text', [bare]), /^1 stack with no heading\./);
  t.match(render('text', [crashed(7, abort()), bare]), /^2 processes: 1 with a crash, 1 with only a stack\./);
});

t.test('a memory error comes before a plain crash', async (t) => {
  t.match(render('text', [crashed(7, abort()), crashed(8, useAfterFree)]), /\[use-after-free][^]*\[crash]/);
});

t.test('the exports point at the access, and hold the facts', async (t) => {
  const captures = [crashed(7, useAfterFree)];
  t.has(JSON.parse(await exportText('sarif', captures)).runs[0].results, [
    { ruleId: 'use-after-free', locations: [{ physicalLocation: { region: { startLine: 7 } } }] },
  ]);
  const [, row] = parse(await exportText('csv', captures), { columns: true });
  t.has(row, { function: 'peek', offset: '4', access: 'read', signal: 'SIGSEGV', detector: 'mte' });
  const lines = (await exportText('ndjson', captures)).trim().split('\n');
  const record = JSON.parse(lines.at(-1));
  t.has(record, { record: 'error', offset: 4, detector: 'mte', message: null });
  t.same(schemaErrors('report-line', record), []);
});

t.test('an abort message stays text', async (t) => {
  const captures = [crashed(7, abort({ message: ODD_NAME }))];
  for (const format of ['text', 'markdown', 'csv']) t.notMatch(await exportText(format, captures), '\x1b', format);
  t.notMatch(await exportText('markdown', captures), /(?<!\\)<img/);
});
