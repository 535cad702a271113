// Input that is cut off, split anywhere, saved on Windows, or still coming.
import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { PassThrough } from 'node:stream';
import t from 'tap';
import { textFormat } from '../../../dist/src/formats/index.js';
import { root } from '../../support/mdtool.js';
import { abort, dumped, entries, errorsIn, fatalAbort, textOf, tombstone } from './reports.js';

const folder = path.join(root, 'test/samples/crash');
const samples = readdirSync(folder)
  .filter((name) => name.endsWith('.txt'))
  .map((name) => [name, readFileSync(path.join(folder, name), 'utf8')]);

t.test('line ends and chunk sizes change nothing', async (t) => {
  for (const [name, text] of samples) {
    const errors = await errorsIn(text);
    for (const chunkBytes of [1, 7, 100]) t.strictSame(await errorsIn(text, chunkBytes), errors, name);
    for (const end of ['\r\n', '\r\r\n', '\n\n'])
      t.strictSame(await errorsIn(text.replaceAll('\n', end)), errors, name);
  }
});

t.test('a crash that is cut off is never lost again, and never counts twice', async (t) => {
  for (const [name, text] of samples) {
    const { length: whole } = await errorsIn(text);
    const counts = [];
    for (let end = 0; end < text.length; end += 23) counts.push((await errorsIn(text.slice(0, end))).length);
    t.ok(Math.max(...counts) <= whole, name);
    const firstSeen = counts.findIndex((count) => count > 0);
    t.equal(firstSeen < 0 ? -1 : counts.indexOf(0, firstSeen), -1, name);
  }
});

t.test('a live pipe shows each crash once, before it ends', async (t) => {
  const chunks = new PassThrough();
  const sightings = new PassThrough({ objectMode: true });
  const captures = [];
  const onFinding = (seen) => sightings.write(seen);
  const sink = { capture: (capture) => captures.push(capture), note() {}, loss() {}, onFinding };
  const reading = textFormat.read({ name: 'pipe', head: '', chunks }, sink);
  const seen = sightings[Symbol.asyncIterator]();
  const message = 'Scudo ERROR: invalid chunk state when deallocating address 0x7a10';
  const steps = [
    [[...entries('scudo', 400, 401, [message]), ...fatalAbort], { type: 'note', pid: 400, text: message }],
    [dumped(abort(message)), { pid: 400, error: { kind: 'freed-pointer', stacks: { failure: { length: 2 } } } }],
    [[...abort(message), ...dumped(tombstone({ pid: 500 }))], { pid: 500, error: { signal: 'SIGSEGV' } }],
    [['free(): invalid pointer'], { type: 'note', text: 'invalid pointer' }],
  ];
  // The pipe's timer alone does not keep a process alive.
  const alive = setInterval(() => undefined, 1000);
  for (const [lines, expected] of steps) {
    chunks.write(textOf(lines));
    t.match((await seen.next()).value, expected);
  }
  clearInterval(alive);
  chunks.end();
  await reading;
  t.equal(sightings.readableLength, 0);
  t.equal(captures.flatMap(({ errors }) => errors).length, 3);
});
