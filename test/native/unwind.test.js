import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { workspace } from '../support/mdtool.js';
import { compile, linkWithShimParts, programFile } from '../support/native.js';
import { onSystemGlibc } from '../support/other-glibc.js';
import { requires } from '../support/requires.js';
import { host, targets } from '../support/targets.js';

const preloadFor = (target) =>
  linkWithShimParts('unwind_preload.cpp', { sources: ['base', 'unwind', 'symbols'], kind: 'library', target });

const pluginFor = (target, name, frameBytes, ...flags) =>
  compile('unwind_plugin.c', {
    target,
    flags: ['-O2', '-shared', '-fPIC', `-DNAME=${name}`, `-DFRAME_BYTES=${frameBytes}`, ...flags],
  });

/** Runs a program under the comparing preload, and checks that no stack in any process differed from libgcc's. */
async function compare(t, target, program, programArgs) {
  const { command, args, env } = target.launch(program, programArgs, { LD_PRELOAD: await preloadFor(target) });
  const { status, stdout, stderr } = spawnSync(command, args, { env, encoding: 'utf8' });
  const total = (name) => [...stderr.matchAll(new RegExp(`${name}=(\\d+)`, 'g'))].reduce((sum, [, n]) => sum + +n, 0);
  t.same(
    { status, captured: total('captures') > 0, differences: total('differences') },
    { status: 0, captured: true, differences: 0 },
    `${path.basename(programArgs[0])} agrees with libgcc`,
    { stderr },
  );
  const stacksIn = (style) =>
    [...stderr.matchAll(new RegExp(`^${style} stack (\\d+)\\n((?: .*\\n)+)`, 'gm'))].map(([, id, text]) => ({
      id,
      lines: text.trimEnd().split('\n'),
      names: [...text.matchAll(/ \((.*)\+\d+\)$/gm)].map(([, name]) => name).join(' '),
    }));
  return {
    stdout,
    stacks: stacksIn('simple'),
    fullStacks: stacksIn('full'),
    fallbackShare: total('fallbacks') / total('captures'),
  };
}

const builds = {
  'x86-64': ['-O0', '-O2 -fomit-frame-pointer', '-O2 -fno-omit-frame-pointer -no-pie'],
  x86: ['-O2 -fomit-frame-pointer'],
  aarch64: ['-O0', '-O2 -fomit-frame-pointer -mbranch-protection=standard'],
};

for (const target of targets) {
  for (const flags of builds[target.name]) {
    t.test(`${target.name} ${flags}`, target.requires, async (t) => {
      const program = await compile('unwind_shapes.cpp', { target, flags: flags.split(' ') });
      const run = (shape) => compare(t, target, program, [shape]);

      const frames = await run('frames');
      t.match(frames.stacks[0].names, /^shapes::Allocate\(unsigned \w+\) Leaf WithAlloca main /);
      t.match(frames.stacks[3].names, /Leaf WithBigFrame main /);
      // On x86, main realigns the stack, which takes an expression.
      if (target.name !== 'x86') t.equal(frames.fallbackShare, 0, 'the cached rules suffice');

      const threads = await run('threads');
      t.match(threads.stacks[0].names, /Leaf InThread/);
      t.same(
        threads.stacks.map(({ id }) => id),
        Array(3).fill(threads.stacks[0].id),
        'threads share one id',
      );
      t.ok(threads.fallbackShare < 0.01);

      const signals = await run('signal');
      t.equal(signals.stacks.filter(({ names }) => /Leaf InHandler .*Raise main/.test(names)).length, 3);
      t.match((await run('exception')).stacks[0].names, /Leaf .*Throw.* main/);
      t.match((await run('coroutine')).stacks[0].names, /Leaf InCoroutine/);
      t.match((await run('generated')).stacks[0].lines.slice(2), [/^ {10}#02 {2}pc [0-9a-f]+ {2}<unknown>$/]);
    });
  }

  t.test(`${target.name}: a library that takes the place of another`, target.requires, async (t) => {
    const program = await compile('unwind_shapes.cpp', { target, flags: builds[target.name][0].split(' ') });
    const [first, other] = [await pluginFor(target, 'First', 200), await pluginFor(target, 'Other', 400)];
    const { stdout, stacks } = await compare(t, target, program, ['plugins', first, other, first]);
    t.same(
      stacks.map(({ names }) => /Leaf (\w+) Enter RunPlugins/.exec(names)?.[1]),
      ['First', 'Other', 'First'],
    );
    // qemu does not hand an address out twice.
    if (target.emulated) return;
    t.equal(new Set(stdout.trim().split('\n')).size, 1, 'all were loaded at one address');
    t.equal(stacks[2].id, stacks[0].id, 'a library that comes back keeps its stacks');
  });
}

t.test('frame lines', requires({ 'g++': 'g++', binutils: 'addr2line' }), async (t) => {
  const program = await compile('unwind_shapes.cpp', { flags: ['-O0'] });
  const { stacks, fullStacks } = await compare(t, host, program, ['frames']);
  const [, pc, file] = /^ {10}#01 {2}pc ([0-9a-f]{16}) {2}(\S+) \(Leaf\+\d+\)$/.exec(stacks[0].lines[1]);
  t.match(execFileSync('addr2line', ['-fe', file, pc], { encoding: 'utf8' }), /^Leaf\n/, 'the pc is an ELF address');
  t.match(fullStacks[0].lines[1], new RegExp(`^ {10}#1  pc ${pc}  \\(offset 0x[0-9a-f]+\\) /.* \\(Leaf\\+\\d+\\)$`));

  for (const buildId of ['sha1', 'none']) {
    const [loaded, rebuilt] = ['a\x1b\rb.so', 'new.so'].map(workspace(t).file);
    copyFileSync(await pluginFor(host, 'First', 200, `-Wl,--build-id=${buildId}`), loaded);
    copyFileSync(await pluginFor(host, 'Other', 400, `-Wl,--build-id=${buildId}`), rebuilt);
    const replaced = await compare(t, host, program, ['plugins', loaded, `${rebuilt}=${loaded}`, loaded]);
    t.match(replaced.stacks[0].lines[2], /\/a\?\?b\.so$/, `build id ${buildId}: no name is taken from another build`);
    t.match(replaced.stacks[1].lines[2], /\/a\?\?b\.so \(Other\+\d+\)$/);
  }
});

const realPrograms = [
  ['python3', '/usr/bin/python3', '-c', 'import json, decimal; json.dumps([decimal.Decimal(1).as_tuple()])'],
  ['perl', 'perl', '-e', 'use POSIX; my %h = map { $_ => "x" x $_ } 1..500; print scalar sort keys %h'],
  ['git', 'git', 'diff', '--no-index', programFile('unwind_plugin.c'), programFile('unwind_plugin.c')],
  ['g++', 'g++', '-O2', '-S', '-o-', '-DNAME=f', '-DFRAME_BYTES=9', programFile('unwind_plugin.c')],
  ['nodejs', process.execPath, '-e', 'for (let i = 0; i < 2e4; i++) new ArrayBuffer(100)'],
];

for (const [debianPackage, program, ...args] of realPrograms) {
  t.test(debianPackage, { ...requires({ 'g++': 'g++', [debianPackage]: program }), ...onSystemGlibc }, async (t) => {
    const { fallbackShare } = await compare(t, host, program, args);
    t.ok(fallbackShare < 0.01, 'hardly any stack takes libgcc');
  });
}
