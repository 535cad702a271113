import { spawnSync } from 'node:child_process';
import { copyFileSync, readFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { root, workspace } from '../support/mdtool.js';
import { compile } from '../support/native.js';
import { host } from '../support/targets.js';

const needs = host.requires;

const start = (program, args, env) => spawnSync(program, args, { env, encoding: 'utf8' });

t.test('the path can be preloaded', { ...needs }, async (t) => {
  const env = { LIBC_DEBUG_MALLOC_OPTIONS: 'leak_track', LD_PRELOAD: workspace(t).mdtool(['shim']).stdout.trim() };
  t.match(start(await compile('run_cases.c'), ['leak'], env).stderr, /leaked block of size 123/);
});

t.test("the example's build line works, and NoLeaks() decides its result", { ...needs }, async (t) => {
  const { file, mdtool, shell } = workspace(t);
  copyFileSync(path.join(root, 'examples/playlist_test.cpp'), file('playlist_test.cpp'));
  t.has(shell(/^\/\/ build: (.*)/m.exec(readFileSync(file('playlist_test.cpp'), 'utf8'))[1]), { status: 0 });
  t.match(start(file('playlist_test'), [], {}), { status: 0, stdout: /ok: nothing leaked/ });
  t.match(start(file('playlist_test'), ['buggy'], { LIBC_DEBUG_MALLOC_OPTIONS: 'backtrace' }), {
    status: 1,
    stdout: /FAILED: nothing leaked/,
    stderr: /48 bytes in 3 allocations unreachable[^]*PlayNext/,
  });
  const { stderr } = mdtool(['run', './playlist_test', 'buggy']);
  t.equal(stderr.match(/48 B unreachable/g).length, 1, 'the scan at exit finds the same, which is shown once');
});

t.test(
  'under --as-needed, a C program that never names malloc keeps the shim, ahead of libc',
  { ...needs },
  async (t) => {
    const { file, shell } = workspace(t, {
      'copy.c': '#include <string.h>\nint main(int count, char** words) { return !strdup(words[count - 1]); }\n',
    });
    t.has(shell('gcc -Wl,--as-needed copy.c $(mdtool shim --cflags --libs) -o copy'), { status: 0 });
    t.match(start(file('copy'), ['four'], { LIBC_DEBUG_MALLOC_OPTIONS: 'leak_track' }).stderr, /block of size 5 /);
  },
);
