import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { open } from 'node:fs/promises';
import { text as readText } from 'node:stream/consumers';
import { constants, gzipSync } from 'node:zlib';
import t from 'tap';
import { cleanEnv, workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';

const abortsOnceOpen = `
  import { text } from 'node:stream/consumers';
  import { openTexts } from '${new URL('../../dist/src/input/open.js', import.meta.url)}';
  const stop = new AbortController();
  if (process.argv[2]) setTimeout(() => stop.abort(), 20);
  for await (const [source, input] of openTexts(process.argv[1], { signal: stop.signal })) {
    setTimeout(() => stop.abort(), 20);
    console.log(JSON.stringify([await text(source.chunks), input.damage]));
  }`;

/** The writer stays open, so this returns only if nothing keeps the reading process alive. */
async function interrupted(t, args, write) {
  const child = spawn(process.execPath, ['--input-type=module', '-e', abortsOnceOpen, '--', ...args], {
    env: cleanEnv,
  });
  t.teardown(() => child.kill());
  const [output] = await Promise.all([readText(child.stdout), once(child, 'exit'), write?.(child.stdin)]);
  return JSON.parse(output);
}

t.test('an abort ends standard input, and is damage only if it cuts something', async (t) => {
  const unfinishedGzip = gzipSync('one\n', { finishFlush: constants.Z_SYNC_FLUSH });
  const [whole, cut, packed] = await Promise.all(
    ['one\n', 'one\ntw', unfinishedGzip].map((bytes) => interrupted(t, ['-'], (input) => input.write(bytes))),
  );
  t.strictSame(whole, ['one\n', null]);
  t.match(cut, ['one\ntw', { kind: 'interrupted' }]);
  t.match(packed, ['one\n', { kind: 'interrupted' }]);
});

const onLinux = process.platform === 'linux' ? requires({ coreutils: 'mkfifo' }) : { skip: 'needs Linux' };
t.test('an abort ends a named pipe, with or without a writer', { ...onLinux }, async (t) => {
  const pipe = workspace(t).file('pipe');
  execFileSync('mkfifo', [pipe]);
  t.strictSame(await interrupted(t, [pipe, 'at once']), ['', null]);
  const write = async () => {
    const writer = await open(pipe, 'w');
    t.teardown(() => writer.close());
    await writer.write('one\n');
  };
  t.strictSame(await interrupted(t, [pipe], write), ['one\n', null]);
});
