import fc from 'fast-check';
import t from 'tap';
import { traceFormat } from '../../../dist/src/formats/trace/index.js';
import { addressOfHalves, CALLS } from '../../../dist/src/model/trace.js';
import { eventsOf, readTrace } from '../../support/trace.js';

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
      return recordsOf(pieces).join() === records.join() && whole.digest === pieces.digest;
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
    'no last line end': RECORDS.join('\n'),
  };
  for (const [name, text] of Object.entries(forms)) {
    const trace = await readTrace(text);
    t.ok(traceFormat.recognize(text), name);
    t.strictSame([recordsOf(trace), trace.partial, trace.warnings], [RECORDS, false, []], name);
  }
});

t.test('prose before the records is a note, and damage among them a warning', async (t) => {
  const damage = [
    '7: malloc 0x10',
    '7: free 0x10000000000000000',
    '7: malloc 0x20 1 8: free 0x20',
    'x'.repeat(3 << 20),
  ];
  const trace = await readTrace(textOf(['Here is the trace:', RECORDS[0], ...damage, RECORDS[1]], '\r\r\n'));
  t.strictSame(recordsOf(trace), RECORDS);
  t.strictSame(trace.notes, ['1 line of other text came before the records, line 1: "Here is the trace:".']);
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

t.test('a log that quotes a record is no trace', async (t) => {
  t.notOk(traceFormat.recognize(textOf([RECORDS[0], ...Array(20).fill('D Sync: idle')])));
  t.notOk(traceFormat.recognize(textOf([...RECORDS, 'E malloc_debug: +++ demo leaked block of size 8 at 0x10'])));
  t.notOk(traceFormat.recognize('12: free memory is low\n'));
});
