import { deepStrictEqual, ok } from 'node:assert';
import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import t from 'tap';
import { textFormat } from '../../dist/src/formats/index.js';
import { stackOf } from '../support/read.js';
import { heapDump, leakLog, logLine, trace } from '../support/samples.js';
import { readAll } from '../support/trace.js';

const textOf = (lines) => lines.map((line) => `${line}\n`).join('');
const noise = (lines) => '03-09 10:15:02.120   100   100 D Sync: handle 0x1f, size 4, 2 * 3 zones\n'.repeat(lines);
const hex = (value, width = 0) => value.toString(16).padStart(width, '0');
const BASE = 0x7a10000000;

const dumpModel = fc.record({
  version: fc.constantFrom('v1.0', 'v1.1', 'v1.2', 'named', 'media'),
  records: fc.array(
    fc.record({
      isApp: fc.boolean(),
      size: fc.integer({ min: 1, max: 2 ** 30 }),
      num: fc.integer({ min: 1, max: 9999 }),
      offsets: fc.array(fc.nat(0xffff), { maxLength: 5 }),
    }),
    { minLength: 1, maxLength: 6 },
  ),
});

function dumpLines({ version, records }) {
  const total = records.reduce((sum, { size, num }) => sum + size * num, 0);
  if (version === 'media') {
    const lines = records.map(({ isApp, size, num, offsets }) =>
      [`size ${isApp ? size - 2 ** 31 : size}`, `dup ${num}`, ...offsets.map((at) => `0x${hex(BASE + at)}`)].join(', '),
    );
    return [` Allocation count ${records.length}`, ` Total memory ${total}`, ...lines];
  }
  const isNew = version === 'v1.2' || version === 'named';
  const lines = records.flatMap(({ isApp, size, num, offsets }) => {
    const pcs = offsets.map((at) => ` ${hex(BASE + at, isNew ? 0 : 16)}`).join('');
    const record = `z ${Number(isApp)}  sz ${String(size).padStart(8)}  num    ${num}  bt${pcs}`;
    const info = offsets.map((at) => ` {"/lib/libp.so" ${hex(at)} "f${at}(char const*, int)" 4}`).join('');
    return version === 'named' && info ? [record, `  bt_info${info}`] : [record];
  });
  return [
    ...[
      `Android Native Heap Dump ${isNew ? 'v1.2' : version}`,
      '',
      ...(isNew ? ["Build fingerprint: 'a/b:14'", ''] : []),
    ],
    ...[`Total memory: ${total}`, `Allocation records: ${records.length}`, 'Backtrace size: 16', '', ...lines],
    ...['MAPS', `${hex(BASE)}-${hex(BASE + 0x10000)} r-xp 00000000 fd:03 17      /lib/libp.so`, 'END'],
  ];
}

const pointer = fc.bigInt(0n, 2n ** 64n - 1n).map((value) => `0x${hex(value)}`);
const call = fc.oneof(
  fc.tuple(fc.constant('malloc'), pointer, fc.nat()),
  fc.tuple(fc.constantFrom('calloc', 'memalign'), pointer, fc.nat(999), fc.nat()),
  fc.tuple(fc.constant('realloc'), pointer, pointer, fc.nat()),
  fc.tuple(fc.constantFrom('free', 'thread_done'), pointer),
);
const traceLines = fc
  .tuple(fc.array(fc.tuple(fc.nat(99999), call), { minLength: 2 }), fc.boolean())
  .map(([calls, isTimed]) =>
    calls.map(([thread, fields], n) => [`${thread}:`, ...fields, ...(isTimed ? [1000 + n, 1001 + n] : [])].join(' ')),
  );

const PREFIXES = {
  none: (line) => line,
  threadtime: (line) => `03-09 10:15:02.120   812   815 I Heap dump: ${line}`,
  brief: (line) => `I/heap    (10153:  812): ${line}`,
  tag: (line) => `I/heap    : ${line}`,
  process: (line) => `I(  812) ${line}  (heap)`,
  thread: (line) => `I(  812:  815) ${line}`,
  long: (line) => `[ 03-09 10:15:02.120   812:  815 I/heap     ]\n${line}\n`,
  color: (line) => `\x1b[38;5;40mI/heap    (  812): ${line}\x1b[0m`,
  oldStudio: (line) => `2021-03-09 10:15:02.120 812-815/com.example.app I/heap: ${line}`,
  studio: (line) => `2024-03-09 10:15:02.120   812-815   heap       com.example.app      I  ${line}`,
  continued: (line, n) => (n === 0 ? PREFIXES.studio(line) : `${' '.repeat(100)}${line}`),
  quoted: (line) => `> > ${line}`,
  hash: (line) => `# ${line}`,
  slashes: (line) => `// ${line}`,
  comment: (line) => `/* ${line} */`,
  grep: (line, n) => `out/heap.txt:${n + 1}:${line}`,
  numbered: (line, n) => `${String(n + 1).padStart(6)}\t${line}`,
  ci: (line) => `test\tRun the tests\t2024-03-09T10:15:02.1234567Z ${line}`,
  compose: (line) => `device_1  | ${line}`,
  flush: (line) => line.trim(),
};
const RESPELLINGS = {
  none: (text) => text,
  crlf: (text) => text.replaceAll('\n', '\r\n'),
  crcrlf: (text) => text.replaceAll('\n', '\r\r\n'),
  doubleSpaced: (text) => text.replaceAll('\n', '\n\n'),
  nbsp: (text) => text.replaceAll('  ', '\u00a0 '),
  allNbsp: (text) => text.replaceAll(' ', '\u00a0'),
  collapsed: (text) => text.replace(/(?<=\w) +(?=\w)/g, ' '),
  tabs: (text) => text.replace(/(?<=\w) {2,}(?=\w)/g, '\t'),
};
const nameIn = (table) => fc.constantFrom(...Object.keys(table));
const chunkBytes = fc.oneof(fc.integer({ min: 30, max: 5000 }), fc.constant(Infinity));
const summaryOf = ({ kind, digest, partial, warnings }) => ({ kind, digest, partial, warnings });
const check = (t, property, numRuns) => t.resolves(fc.assert(property, { seed: 1, numRuns }));

t.test('a dump in any version reads back as its model', async (t) => {
  const property = fc.asyncProperty(dumpModel, fc.integer({ min: 1, max: 99 }), async (model, split) => {
    const [capture, ...others] = (await readAll(textOf(dumpLines(model)), split)).captures;
    const records = capture.groups.map(({ zygote, size, blocks, stack }) => {
      return {
        isApp: !zygote,
        size,
        num: blocks,
        offsets: stackOf(capture, stack).map(({ pc }) => Number(pc) % 0x10000),
      };
    });
    deepStrictEqual([records, capture.warnings, others], [model.records.map((record) => ({ ...record })), [], []]);
  });
  await check(t, property, 100);
});

t.test('any mix, however decorated and split, gives the captures of its clean parts in order', async (t) => {
  const part = fc.record({
    lines: fc.oneof(dumpModel.map(dumpLines), traceLines, fc.constant(null)),
    prefix: nameIn(PREFIXES),
    before: fc.constantFrom('Here is the next one:\n', '$ adb shell cat x\n', '```\n', `Then:\n${noise(1010)}`),
  });
  const parts = fc.array(part, { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(parts, nameIn(RESPELLINGS), chunkBytes, async (parts, respelling, split) => {
    const expected = [];
    let text = '';
    for (const [index, { lines, prefix, before }] of parts.entries()) {
      const clean = lines ? textOf(lines) : leakLog(500 + index, [8, 16]);
      const saved = lines && RESPELLINGS[respelling](textOf(lines.map(PREFIXES[prefix])));
      expected.push(...(await readAll(clean)).captures.map(summaryOf));
      text += before + (saved ?? clean);
    }
    const { captures, lines, notes } = await readAll(text, split);
    deepStrictEqual([captures.map(summaryOf), notes, lines], [expected, [], text.split('\n').length - 1]);
  });
  await check(t, property, 100);
});

t.test('a mutated input gives a result or a refusal', async (t) => {
  const sample = `${leakLog(7, [8])}${heapDump}${trace}size 32, dup 3, 0xb6001000\n  #00  pc 1000  /a.so\n${trace}`;
  const insert = fc.oneof(
    fc.string({ unit: 'binary', maxLength: 3 }),
    fc.constantFrom('\n', '\r', ' ', '9'.repeat(30), 'END\n'),
  );
  const edits = fc.array(fc.tuple(fc.nat(sample.length), fc.nat(60), insert), { maxLength: 6 });
  const property = fc.asyncProperty(edits, chunkBytes, async (edits, split) => {
    const text = edits.reduce((text, [at, lost, added]) => text.slice(0, at) + added + text.slice(at + lost), sample);
    const result = await readAll(text, split).catch((error) => {
      if (error.name !== 'UserError') throw error;
    });
    for (const { kind, bytes, groups } of result?.captures ?? []) {
      if (kind === 'heapdump') ok(bytes === groups.reduce((sum, group) => sum + group.bytes, 0));
    }
  });
  await check(t, property, 200);
});

t.test('a process that logs around a dump and a trace is one capture, as without them', async (t) => {
  const log = leakLog(7, [8, 16]).split(/(?<=\n)/);
  const { captures } = await readAll([...log.slice(0, 3), heapDump, trace, ...log.slice(3)].join(''));
  const alone = await Promise.all([log.join(''), heapDump, trace].map((text) => readAll(text)));
  t.strictSame(
    captures.map(summaryOf),
    alone.map(({ captures }) => summaryOf(captures[0])),
  );
});

t.test("other threads' lines within a logged dump are read, and cost it nothing", async (t) => {
  const others = [...leakLog(7, [8, 16]).split(/(?<=\n)/)];
  others.splice(2, 0, 'D/Job( 9): END\nD/Job( 9): Total memory: 5\n');
  const lines = heapDump.split('\n').map((line, n) => `I/heap( 812): ${line}\n${others[n - 5] ?? ''}`);
  t.match((await readAll(lines.join(''))).captures, [
    { kind: 'heapdump', bytes: 400, partial: false },
    { kind: 'log', bytes: 24, partial: false },
  ]);
});

t.test('warnings have the line numbers of the whole file', async (t) => {
  const text = `${noise(3000)}${heapDump.replace('num    1', 'num    ?')}${noise(3000)}${trace}7: free\n${trace}`;
  for (const split of [4001, Infinity]) {
    const [dump, run] = (await readAll(text, split)).captures;
    t.match([dump.warnings[0], run.warnings[0]], [/line 3010: "z 1/, /line 6017: "7: free"/]);
  }
});

t.test('a log and a dump after a long trace are found', async (t) => {
  const long = '7: malloc 0xb400007a1c2e4010 48\n'.repeat(40_000);
  const { captures } = await readAll(long + noise(40_000) + leakLog(7, [8]) + heapDump + trace, 1 << 18);
  t.match(captures, [{ eventCount: 40_000, partial: false }, { bytes: 8 }, { bytes: 400 }, { eventCount: 3 }]);
});

t.test("a live pipe's findings show before it ends, even after a trace", async (t) => {
  const chunks = new PassThrough();
  const seen = [];
  const onFinding = ({ type, pid }) => {
    seen.push([type, pid]);
    if (type === 'leaks') chunks.end();
  };
  const ignore = () => undefined;
  const sink = { onFinding, capture: ignore, note: ignore, trace: () => ({ add: ignore, finish: ignore }) };
  chunks.write(trace + leakLog(7, [8]) + logLine(7, 'player: malloc debug enabled'));
  const keepAlive = setInterval(ignore, 1000);
  await textFormat.read({ name: 'pipe', head: trace, isLive: true, chunks }, sink);
  clearInterval(keepAlive);
  t.strictSame(seen[0], ['leaks', 7]);
});
