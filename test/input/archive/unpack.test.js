import { writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { unpack } from '../../../dist/src/input/archive/unpack.js';
import { Budget } from '../../../dist/src/input/limits.js';
import { asText } from '../../../dist/src/input/text.js';
import { workspace } from '../../support/mdtool.js';
import { readAll, textOf } from '../read-all.js';
import { cuts, cutUp, propertyRuns, savedText } from '../saved-text.js';
import { SIZES_FOLLOW, zipOf } from '../zip-of.js';

const container = fc.constantFrom(
  (content) => gzipSync(content),
  (content) => Buffer.concat([gzipSync(content.subarray(0, 7)), gzipSync(content.subarray(7))]),
  (content) => zipOf([{ name: 'a', content }]),
  (content) => zipOf([{ name: 'a', content, method: 0 }]),
  (content) => zipOf([{ name: 'a', content, flags: SIZES_FOLLOW }]),
);
const archives = fc
  .tuple(savedText, fc.array(container, { minLength: 1, maxLength: 3 }))
  .map(([{ bytes, ...saved }, layers]) => ({ ...saved, bytes: layers.reduce((inner, pack) => pack(inner), bytes) }));

t.test('any text in any containers, split anywhere, reads back the same', async (t) => {
  const property = fc.asyncProperty(archives, cuts, async ({ text, bytes, named }, places) => {
    const chunks = (async function* () {
      yield* cutUp(bytes, places);
    })();
    const context = { budget: new Budget('input'), encoding: named };
    const found = [];
    for await (const source of unpack({ name: 'input', chunks, layers: 0, damage: { loss: null }, context })) {
      found.push([await textOf(await asText(source)), source.damage]);
    }
    return JSON.stringify(found) === JSON.stringify([[text, null]]);
  });
  await t.resolves(fc.assert(property, propertyRuns(150)));
});

t.test('a mutated archive gives its text, or says that it does not', async (t) => {
  const file = workspace(t).file('input');
  const edit = fc.tuple(fc.nat(), fc.constantFrom(0, 1, 1, 4, Infinity), fc.uint8Array({ maxLength: 4 }));
  const edits = fc.array(edit, { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(
    savedText,
    container,
    edits,
    async ({ text, bytes: plain, named }, pack, changes) => {
      let bytes = pack(plain);
      for (const [place, removed, added] of changes) {
        // Without its first four bytes, it would be no archive.
        const at = 4 + (place % bytes.length);
        bytes = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
      }
      writeFileSync(file, bytes);
      try {
        const { sources, skipped, notes } = await readAll(file, { encoding: named });
        return sources[0].text === text || sources[0].damage !== null || skipped.length + notes.length > 0;
      } catch (error) {
        if (error.name !== 'UserError') throw error;
      }
    },
  );
  await t.resolves(fc.assert(property, propertyRuns(400)));
});
