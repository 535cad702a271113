import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { buildNative } from '../../dist/src/host/build.js';
import { COMPILE_FLAGS } from '../../dist/src/host/products.js';
import { workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';

const needs = requires({ 'g++': 'g++' });
const product = { file: 'sum', sources: ['sum'], kind: 'program' };

/** A tiny tree, its own cache, and a compiler that notes each time that it is called. */
function project(t, cache = 'cache') {
  const { folder, file } = workspace(t, { calls: '' });
  const write = (name, text) => writeFileSync(file(`tree/sum/${name}`), text);
  mkdirSync(file('tree/sum'), { recursive: true });
  write('one.h', 'const int kOne = 1;');
  write('two.cpp', 'int Two() { return 2; }');
  write(
    'main.cpp',
    '#include "sum/one.h"\nextern "C" int printf(const char*, ...);\nint Two();\nint main() { printf("%d", kOne + Two()); }',
  );
  writeFileSync(file('cxx'), `#!/bin/sh\necho >> ${file('calls')}\nexec g++ "$@"\n`, { mode: 0o755 });
  process.env.XDG_CACHE_HOME = file(cache);
  process.env.TMPDIR = folder;
  t.teardown(() => delete process.env.TMPDIR);
  const build = (flags) => buildNative(product, { root: file('tree'), compiler: file('cxx'), flags });
  const outcome = async (flags) => {
    writeFileSync(file('calls'), '');
    const output = execFileSync(await build(flags), { encoding: 'utf8' });
    return { output, calls: readFileSync(file('calls')).length };
  };
  return { file, write, build, outcome };
}

t.test('only what has changed is built again', { ...needs }, async (t) => {
  const { write, outcome } = project(t);
  t.same(await outcome(), { output: '3', calls: 3 });
  t.same(await outcome(), { output: '3', calls: 0 });
  write('two.cpp', 'int Two() { return 20; }');
  t.same(await outcome(), { output: '21', calls: 2 });
  write('one.h', 'const int kOne = 10;');
  t.same(await outcome(), { output: '30', calls: 2 });
  t.same(await outcome(['-O0']), { output: '30', calls: 3 });
});

t.test('two builds at once agree', { ...needs }, async (t) => {
  const { build } = project(t);
  const [first, second] = await Promise.all([build(), build()]);
  t.equal(first, second);
  t.equal(execFileSync(first, { encoding: 'utf8' }), '3');
});

for (const cache of ['my cache', 'calls/is-a-file']) {
  t.test(`a private temporary folder stands in for "${cache}"`, { ...needs }, async (t) => {
    const { build, file } = project(t, cache);
    t.ok((await build()).startsWith(file(`mdtool-${process.getuid()}/`)));
  });
}

t.test('a failure names its cause', { ...needs }, async (t) => {
  const { write, build, file } = project(t);
  write('two.cpp', '#error broken here');
  await t.rejects(build(), { name: 'UserError', message: /broken here/ });
  rmSync(file('cxx'));
  await t.rejects(build(), /compiler .*cxx was not found/);
  t.intercept(process, 'platform', { value: 'darwin' });
  await t.rejects(build(), /only on Linux/);
});

t.test('editors get the flags of the build', async (t) => {
  const flags = readFileSync(new URL('../../native/compile_flags.txt', import.meta.url), 'utf8');
  t.same(flags.trim().split('\n'), ['-xc++', '-I.', ...COMPILE_FLAGS]);
});
