// Reads what the sanitizers and the allocators of this system print for the bugs in bugs.cpp.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { textFormat } from '../../../dist/src/formats/index.js';
import { report } from '../../../dist/src/index.js';
import { cleanEnv, workspace } from '../../support/mdtool.js';
import { clangRuntime, compile, scudo, withScudo } from '../../support/native.js';
import { read, stackOf } from '../../support/read.js';
import { requires } from '../../support/requires.js';
import { hasErrors } from './reports.js';

const source = fileURLToPath(new URL('bugs.cpp', import.meta.url));
const sourceLines = readFileSync(source, 'utf8').split('\n');
const lineOf = (remark) => sourceLines.findIndex((line) => line.endsWith(`// ${remark}`)) + 1;

const build = (cxx, ...flags) =>
  compile(source, { target: { cxx, flags: [] }, flags: ['-w', '-fsized-deallocation', ...flags] });

function outputOf(program, bug, env) {
  const args = ['-c', 'ulimit -c 0; exec "$@"', 'sh', 'env', ...(env ?? []), program, bug];
  return spawnSync('sh', args, { encoding: 'utf8', env: cleanEnv });
}

/** For each stack of the only error, the first line of bugs.cpp in it. */
async function linesIn(t, text, options) {
  const { file } = workspace(t, { 'report.txt': text });
  const { captures } = await report([file('report.txt')], { db: file('mdtool.db'), ...options });
  const { stacks } = captures[0].errors[0];
  return Object.values(stacks).map((frames) => frames.find((frame) => frame.file?.endsWith('bugs.cpp'))?.line);
}

const READ_AFTER_FREE = ['allocation', 'free', 'read'].map(lineOf);
const block = { detector: 'asan', size: 32 };
const ASAN_ERRORS = {
  'read-after-free': { kind: 'use-after-free', access: 'read', offset: 8, ...block },
  thread: { kind: 'use-after-free', access: 'write', offset: 8, ...block },
  overflow: { kind: 'heap-overflow', access: 'write', offset: 40, ...block },
  underflow: { kind: 'heap-underflow', offset: -4, ...block },
  'double-free': { kind: 'freed-pointer', call: 'free', ...block },
  'realloc-freed': { kind: 'freed-pointer', call: 'realloc', ...block },
  'size-of-freed': { kind: 'freed-pointer', call: 'malloc_usable_size', ...block },
  'inner-free': { kind: 'unknown-pointer', offset: 16, ...block },
  'wrong-delete': { kind: 'mismatched-free', ...block },
  'wrong-size': { kind: 'mismatched-free', ...block },
  stack: { kind: 'other-memory-error', cause: 'stack-buffer-overflow', size: null, allocation: [] },
  global: { kind: 'other-memory-error', cause: 'global-buffer-overflow', size: null },
  null: { kind: 'crash', signal: 'SIGSEGV', address: '0x28', access: 'write' },
  recursion: { kind: 'crash', signal: 'SIGSEGV', cause: 'stack-overflow' },
};

const withClang = (runtime) => ({ clang: 'clang++', 'libclang-rt-14-dev': runtime, llvm: 'llvm-symbolizer' });
const COMPILERS = {
  'g++': { 'g++': 'g++', llvm: 'llvm-symbolizer' },
  'clang++': withClang(clangRuntime('asan-x86_64.a')),
};

for (const [cxx, needs] of Object.entries(COMPILERS)) {
  t.test(`ASan of ${cxx}`, requires(needs), async (t) => {
    const program = await build(cxx, '-fsanitize=address');
    const unnamed = (bug) => outputOf(program, bug, ['ASAN_OPTIONS=symbolize=0']);
    for (const [bug, error] of Object.entries(ASAN_ERRORS)) {
      // Naming takes most of a run's time, and only a name tells realloc from free.
      const { stderr, pid } = bug === 'realloc-freed' ? outputOf(program, bug) : unnamed(bug);
      await hasErrors(t, stderr, [{ ...error, pid, count: 1, losses: [] }], bug);
    }
    const coloured = outputOf(program, 'read-after-free', ['ASAN_OPTIONS=color=always']).stderr;
    t.strictSame(await linesIn(t, coloured), READ_AFTER_FREE, 'the lines that it names');
    const symbols = [program];
    t.strictSame(await linesIn(t, unnamed('read-after-free').stderr, { symbols }), READ_AFTER_FREE, 'and its pcs');
    t.equal(outputOf(program, 'none').stderr, '');
  });

  for (const tool of ['address', 'leak']) {
    t.test(`LSan of ${cxx}, by -fsanitize=${tool}`, requires(needs), async (t) => {
      const { stderr, pid } = outputOf(await build(cxx, `-fsanitize=${tool}`), 'leak');
      const scanOf = async (text) => (await read(textFormat, text)).captures[0];
      const scan = await scanOf(stderr);
      t.hasStrict(scan, { kind: 'unreachable', pid, bytes: 307, blocks: 4 });
      t.strictSame(scan.losses, []);
      t.strictSame(
        scan.groups.map(({ bytes, blocks, stack }) => [bytes, blocks, stackOf(scan, stack)[1].frames[0].line]),
        [
          [300, 3, lineOf('allocation')],
          [7, 1, lineOf('indirect')],
        ],
      );
      const cut = await scanOf(stderr.slice(0, stderr.indexOf('Indirect')));
      t.hasStrict(cut, { bytes: 300, blocks: 3, losses: [{ kind: 'missing-summary' }] });
    });
  }
}

t.test('LSan lists only some leaks', requires(COMPILERS['g++']), async (t) => {
  const { stderr } = outputOf(await build('g++', '-fsanitize=leak'), 'leak', ['LSAN_OPTIONS=max_leaks=1']);
  const [scan] = (await read(textFormat, stderr)).captures;
  t.hasStrict(scan, { bytes: 307, groups: [{ bytes: 300 }], losses: [{ kind: 'short-list' }] });
});

t.test('HWASan', requires(withClang(clangRuntime('hwasan_aliases-x86_64.a'))), async (t) => {
  const program = await build('clang++', '-fsanitize=hwaddress', '-fsanitize-hwaddress-experimental-aliasing');
  const errors = {
    'read-after-free': { kind: 'use-after-free', access: 'read', offset: 8 },
    overflow: { kind: 'heap-overflow', offset: 40 },
    'long-write': { kind: 'heap-overflow', offset: 32 },
    'double-free': { kind: 'freed-pointer', call: 'free' },
  };
  for (const [bug, error] of Object.entries(errors)) {
    // Random tags can match by chance.
    const { stderr } = outputOf(program, bug, ['HWASAN_OPTIONS=symbolize=0:random_tags=0']);
    await hasErrors(t, stderr, [{ ...error, size: 32, detector: 'hwasan' }], bug);
  }
});

const underScudo = (options) => [`LD_PRELOAD=${scudo}`, `SCUDO_OPTIONS=${options}`];

t.test('Scudo', requires(withScudo), async (t) => {
  const errors = {
    'double-free': { kind: 'freed-pointer', call: 'free' },
    'realloc-freed': { kind: 'freed-pointer', call: 'realloc' },
    'size-of-freed': { kind: 'freed-pointer', call: 'malloc_usable_size' },
    'odd-free': { kind: 'unknown-pointer', call: 'free' },
    header: { kind: 'corrupted-header', call: null },
    'wrong-delete': { kind: 'mismatched-free', size: null },
    'wrong-size': { kind: 'mismatched-free', size: 32 },
  };
  for (const [bug, error] of Object.entries(errors)) {
    const { stderr } = outputOf(await build('g++'), bug, underScudo('GWP_ASAN_Enabled=0:dealloc_type_mismatch=1'));
    await hasErrors(t, stderr, [{ ...error, detector: 'scudo', address: /0x\w+/.exec(stderr)[0] }], bug);
  }
});

t.test("Scudo's GWP-ASan", requires({ ...withScudo, llvm: 'llvm-symbolizer' }), async (t) => {
  const program = await build('g++');
  const reportOf = (bug) => outputOf(program, bug, underScudo('GWP_ASAN_SampleRate=1')).stderr;
  const errors = {
    'read-after-free': { kind: 'use-after-free', offset: 8 },
    'double-free': { kind: 'freed-pointer', call: 'free', offset: 0 },
    'inner-free': { kind: 'unknown-pointer', call: 'free', offset: 16 },
  };
  for (const [bug, error] of Object.entries(errors))
    await hasErrors(t, reportOf(bug), [{ ...error, size: 32, detector: 'gwp-asan', losses: [] }], bug);
  t.strictSame(await linesIn(t, reportOf('read-after-free'), { symbols: [program] }), READ_AFTER_FREE);
});

t.test('glibc', requires({ 'g++': 'g++' }), async (t) => {
  const errors = {
    'double-free': { kind: 'freed-pointer', call: 'free', detector: 'allocator' },
    'odd-free': { kind: 'unknown-pointer', call: 'free', detector: 'allocator' },
    header: { kind: 'corrupted-header', detector: 'allocator' },
    'long-write': { kind: 'corrupted-header', detector: 'allocator' },
    assert: { kind: 'crash', detector: undefined },
  };
  for (const [bug, error] of Object.entries(errors)) {
    const { stderr } = outputOf(await build('g++'), bug);
    await hasErrors(t, stderr, [{ ...error, address: '0x0', message: stderr.trim() }], bug);
  }
});
