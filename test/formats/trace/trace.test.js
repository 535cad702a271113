import fc from 'fast-check';
import t from 'tap';
import { addressOfHalves, CALLS } from '../../../dist/src/model/trace.js';
import { eventsOf, readAll, readTrace } from '../../support/trace.js';

/** Spells the stored events as a device would. */
function recordsOf({ chunks }) {
  return chunks.map(eventsOf).flatMap((events) =>
    Array.from({ length: events.count }, (_, i) => {
      const call = CALLS[events.kind[i]];
      const [size, argument] = [events.size[i], events.argument[i]];
      const fields = {
        malloc: [size],
        calloc: [argument, size / argument],
        memalign: [argument, size],
        realloc: [addressOfHalves(events.oldHigh[i], events.oldLow[i]), size],
      };
      const times = call === 'thread_done' ? [events.endNs[i]] : [events.startNs[i], events.endNs[i]];
      const pointer = addressOfHalves(events.high[i], events.low[i]);
      return [`${events.thread[i]}:`, call, pointer, ...(fields[call] ?? []), ...(events.endNs[i] ? times : [])].join(
        ' ',
      );
    }),
  );
}

const RECORDS = ['7: malloc 0xb400007a1c2e4010 48 100 110', '8: free 0xb400007a1c2e4010 200 210'];
const textOf = (lines, end = '\n') => lines.map((line) => line + end).join('');

t.test('every field of every record survives parsing and packing, however the stream is split', async (t) => {
  const pointer = fc.bigInt(0n, 2n ** 64n - 1n).map((value) => `0x${value.toString(16)}`);
  const large = fc.oneof(fc.integer({ min: 1, max: 5000 }), fc.integer({ min: 1, max: 2 ** 53 - 1 }));
  const factor = fc.integer({ min: 1, max: 2 ** 26 });
  const call = fc.oneof(
    fc.tuple(fc.constant('malloc'), pointer, large),
    fc.tuple(fc.constant('calloc'), pointer, factor, factor),
    fc.tuple(fc.constant('memalign'), pointer, factor, large),
    fc.tuple(fc.constant('realloc'), pointer, pointer, large),
    fc.tuple(fc.constant('free'), pointer),
    fc.constant(['thread_done', '0x0']),
  );
  const record = fc
    .tuple(fc.nat(4194304), call, fc.option(fc.tuple(large, large), { freq: 2 }))
    .map(([thread, fields, times]) =>
      [`${thread}:`, ...fields, ...(times ?? []).slice(fields[0] === 'thread_done' ? 1 : 0)].join(' '),
    );
  const property = fc.asyncProperty(
    fc.array(record, { minLength: 1 }),
    fc.integer({ min: 1, max: 99 }),
    async (records, split) => {
      const [whole, pieces] = [await readTrace(textOf(records)), await readTrace(textOf(records), split)];
      // Other lines cut the events into batches, and one changed event must change the digest.
      const logged = records.map((record, n) => `I/app( 7): ${record}${(n * split) % 3 ? '' : '\nD/Sync( 5): idle'}`);
      const batched = records.length > 1 ? await readTrace(textOf(logged)) : whole;
      const changed = await readTrace(textOf(records.with(-1, '1: malloc 0x10 0')));
      const digests = new Set([whole, pieces, batched, changed].map(({ digest }) => digest));
      return recordsOf(pieces).join() === records.join() && digests.size === 2 && changed.digest !== whole.digest;
    },
  );
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 150 }));
});

t.test('records that were re-saved, pasted or extended read the same', async (t) => {
  const forms = {
    'CR LF': textOf(RECORDS, '\r\n'),
    'CR CR LF': textOf(RECORDS, '\r\r\n'),
    CR: textOf(RECORDS, '\r'),
    'blank lines': textOf(RECORDS, '\n \n\n'),
    'tabs and indentation': textOf(RECORDS.map((line) => `  ${line.replaceAll(' ', '\t\u00a0')} `)),
    quoted: textOf(RECORDS.map((line) => `> ${line}\n>`)),
    'extra fields': textOf([`${RECORDS[0]} 4096`, `${RECORDS[1]} -1 resident=3`]),
    remarks: textOf([`${RECORDS[0]}  <-- never freed`, `${RECORDS[1]} // or is it`]),
    'no last line end': RECORDS.join('\n'),
  };
  for (const [name, text] of Object.entries(forms)) {
    const trace = await readTrace(text);
    t.strictSame([recordsOf(trace), trace.partial, trace.warnings], [RECORDS, false, []], name);
  }
});

t.test('prose before the records does no harm, and damage among them is a warning', async (t) => {
  const damage = [
    '7: malloc 0x10',
    '7: free 0x10000000000000000',
    '7: malloc 0x20 1 8: free 0x20',
    'x'.repeat(3 << 20),
  ];
  const trace = await readTrace(textOf(['Here is the trace:', RECORDS[0], ...damage, RECORDS[1]], '\r\r\n'));
  t.strictSame(recordsOf(trace), RECORDS);
  t.strictSame(trace.warnings, ['4 lines could not be read; the first is line 3: "7: malloc 0x10".']);
  t.match(trace, { partial: true, lines: 7 });
});

t.test('a last line that was cut off makes the trace partial', async (t) => {
  const cuts = [
    [RECORDS[0], '7: mal', 1],
    [RECORDS[0], '7: malloc 0x20 4', 1],
    [RECORDS[0], '7: malloc 0x20 48 300 3', 2],
    ['7: malloc 0x7a1c2e4010 48', '7: free 0x7a1c2', 1],
  ];
  for (const [first, last, eventCount] of cuts) {
    t.match(await readTrace(`${first}\n${last}`), { partial: true, eventCount, warnings: [/cut off in line 2/] }, last);
  }
  t.match(await readTrace('7: malloc 0x20 4'), { partial: false, eventCount: 1, warnings: [/may be cut short/] });
  await t.rejects(readTrace('7: malloc 0x20'), { name: 'UserError', message: /input.txt holds no whole trace record/ });
});

t.test('a trace large enough for the worker keeps its order, its line numbers and its digest', async (t) => {
  const records = Array.from(
    { length: 300_000 },
    (_, n) => `9: malloc 0xb400007a1c2e4010 ${n} 91200340011 91200340420`,
  );
  const text = textOf(records.toSpliced(290_000, 0, 'torn'));
  const trace = await readTrace(text, 70_001);
  t.ok(trace.chunks.length > 12);
  t.ok(trace.chunks.every((chunk) => eventsOf(chunk).size[0] === chunk.firstEvent - 1));
  t.match(trace, { eventCount: 300_000, warnings: [/line 290001: "torn"/], digest: (await readTrace(text)).digest });
});

t.test('text that quotes a record is no trace', async (t) => {
  const texts = [
    [textOf([RECORDS[0], ...Array(20).fill('D Sync: idle')]), /single trace record .* line 1/],
    [textOf(RECORDS.map((record) => `It all began with ${record}`)), /2 lines with something like a record/],
    [textOf(RECORDS.map((record) => `${record} is what the file says`)), /2 lines with something like a record/],
    ['12: free memory is low\n', /./],
  ];
  for (const [text, note] of texts) {
    const { captures, notes } = await readAll(text);
    t.strictSame(captures, [], text);
    t.match(notes.join(), note);
  }
});

t.test('several runs in one file', async (t) => {
  const first = ['7: malloc 0x10 8', '7: malloc 0x20 8'];
  const other = ['9: malloc 0x10 8', '9: free 0x10', '9: free 0x0'];
  const logged = (pid, records) => records.map((record) => `I/app( ${pid}): ${record}`);
  const cases = [
    ['a prompt', [...first, '$ adb shell cat /data/local/tmp/record_allocs.txt', ...first], [2, 2]],
    ['fences', ['```', ...first, '```', '```text', ...other, '```'], [2, 3]],
    ["head's headings", ['==> a.txt <==', ...first, '', '==> b.txt <==', ...other], [2, 3]],
    ['the same start again', [...first, 'and once more', ...first], [2, 2], true],
    ['a rule, and new threads', [...first, '-----', ...other], [2, 3], true],
    ['log lines among bare records', [...first, 'D/Sync( 5): idle', ...other], [2, 3], true],
    ['a long text', [...first, ...Array(1000).fill('idle'), ...other], [2, 3], true],
    ['a label, and new threads', [...first, 'Run 2:', ...other], [2, 3]],
    ['a colon, and the same thread', [...first, 'adb: error:', '7: free 0x10', '7: free 0x20'], [2, 2], true],
    ['an earlier time', [...RECORDS, 'again', '7: malloc 0x10 8 50 60', RECORDS[1]], [2, 2]],
    ...['after', 'next', 'run', 'second', 'trace'].map((word) => [
      word,
      [...first, `lost ${word} it`, ...other],
      [5],
      true,
    ]),
    ["grep's file names", [...first.map((r) => `a.txt:1:${r}`), ...other.map((r) => `b.txt:1:${r}`)], [2, 3]],
    ['two pids in turn', [0, 1].flatMap((n) => [logged(7, first)[n], logged(9, other)[n]]), [2, 2]],
    ['other log lines', [...logged(7, first), 'D/Sync( 5): idle', ...logged(7, other)], [5]],
    ['an elision', [...first, '...', ...other], [5], true],
    ['dropped entries', [...logged(7, first), 'I/chatty( 7): uid=0 expire 3 lines', ...logged(7, other)], [5], true],
  ];
  for (const [name, lines, counts, isPartial = false] of cases) {
    const { captures } = await readAll(textOf(lines));
    const found = captures.map(({ eventCount, partial }) => [eventCount, partial]);
    t.strictSame(
      found,
      counts.map((count) => [count, isPartial]),
      name,
    );
  }
  const rewound = await readTrace(textOf([...RECORDS, '7: malloc 0x10 8 50 60']));
  t.match(rewound.warnings, [/^Time runs backwards at event 3/]);
  await t.rejects(readAll(textOf([...first, 'Next:']).repeat(300)), {
    name: 'UserError',
    message: /more than 256 traces/,
  });
});
