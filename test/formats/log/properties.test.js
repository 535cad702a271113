import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { UserError } from '../../../dist/src/base/user-error.js';
import { textFormat } from '../../../dist/src/formats/index.js';
import { studioExportFormat } from '../../../dist/src/formats/index.js';
import { readLog } from '../../support/logs.js';
import { read } from '../../support/read.js';
import { decorations, hardWrapped, layouts, studioExportOf, wordWrapped } from './log-layouts.js';
import { entriesOf, expectedOf, models, outlineOf } from './log-model.js';

const holds = (t, numRuns, ...property) => t.resolves(fc.assert(fc.asyncProperty(...property), { seed: 8, numRuns }));
const nameIn = (table) => fc.constantFrom(...Object.keys(table));
const chunkSizes = fc.oneof(fc.integer({ min: 7, max: 300 }), fc.constant(undefined));

async function readsBack(model, layout, change, chunkBytes) {
  const { captures, notes } = await readLog(change(layouts[layout].write(entriesOf(model))), chunkBytes);
  assert.deepEqual([outlineOf(captures), notes], [expectedOf(model, layouts[layout]), []]);
}

t.test('any layout, with any decoration, in any chunks', (t) =>
  holds(t, 600, models, nameIn(layouts), nameIn(decorations), chunkSizes, (model, layout, decoration, chunkBytes) =>
    readsBack(model, layout, decorations[decoration], chunkBytes),
  ),
);

t.test('wrapped by a terminal or by mail', (t) => {
  const layout = fc.constantFrom('threadtime', 'brief', 'time', 'raw', 'long');
  const wrap = fc.constantFrom(hardWrapped, wordWrapped);
  return holds(
    t,
    200,
    models,
    layout,
    wrap,
    fc.integer({ min: 72, max: 132 }),
    chunkSizes,
    (model, name, wrapped, width, size) => readsBack(model, name, (lines) => wrapped(lines, width), size),
  );
});

t.test('joined into one line', (t) =>
  holds(t, 40, models, fc.constantFrom('threadtime', 'brief', 'time', 'tag', 'long'), (model, layout) =>
    readsBack(model, layout, (lines) => [lines.join(' ')]),
  ),
);

t.test("Android Studio's export", (t) =>
  holds(t, 8, models, fc.integer({ min: 200, max: 3000 }), async (model, chunkBytes) => {
    const { captures } = await read(studioExportFormat, studioExportOf(entriesOf(model)), chunkBytes);
    assert.deepEqual(outlineOf(captures), expectedOf(model, { hasPid: true }));
  }),
);

t.test('two copies that overlap anywhere count once', (t) =>
  holds(t, 100, models, fc.nat(), fc.nat(), async (model, end, start) => {
    const entries = entriesOf(model);
    const firstEnd = end % (entries.length + 1);
    const lines = [
      ...layouts.threadtime.write(entries.slice(0, firstEnd)),
      '------ SYSTEM LOG (logcat -v threadtime -v printable -v uid -d *:v) ------',
      ...layouts.threadtime
        .write(entries.slice(start % 2 ? 0 : firstEnd >> 1))
        .map((line) => `${line.slice(0, 19)}10153 ${line.slice(19)}`),
    ];
    const { captures } = await readLog(lines);
    const counts = ({ bytes, blocks, errors }) => [bytes, blocks, errors.map((error) => error.slice(0, 3))];
    assert.deepEqual(outlineOf(captures).map(counts), expectedOf(model, { hasPid: true }).map(counts));
  }),
);

t.test('a mutated log gives a result or a refusal', (t) => {
  const insertion = fc.oneof(
    fc.string({ unit: 'binary', maxLength: 4 }),
    fc.constantFrom('\n', '(', '9'.repeat(30), '&#99999;', '\nuid=1 identical 999999999999999 lines\n', '+++ ', '"'),
  );
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(60), insertion), { minLength: 1, maxLength: 12 });
  return holds(t, 300, models, fc.option(nameIn(layouts), { freq: 20 }), edits, async (model, layout, changes) => {
    const entries = entriesOf(model);
    let text = layout === null ? studioExportOf(entries) : layouts[layout].write(entries).join('\n');
    for (const [place, removed, added] of changes) {
      const at = place % (text.length + 1);
      text = text.slice(0, at) + added + text.slice(at + removed);
    }
    const result = await read(layout === null ? studioExportFormat : textFormat, text).catch((error) =>
      assert.ok(error instanceof UserError, error),
    );
    assert.ok(!result || result.captures.length + result.notes.length > 0);
  });
});
