import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { deflateSync } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { UserError } from '../../../dist/src/base/user-error.js';
import { formatOf } from '../../../dist/src/formats/index.js';
import { perfettoTraces } from '../../../dist/src/formats/perfetto/reader.js';
import { refusing } from '../../../dist/src/input/input.js';
import { Budget, LIMITS } from '../../../dist/src/input/limits.js';
import { framesOfSite } from '../../../dist/src/model/stack.js';
import { lossSentence, worded } from '../../../dist/src/reports/wording/losses.js';
import { root } from '../../support/mdtool.js';
import { requires } from '../../support/requires.js';
import {
  compressed,
  config,
  growingApp,
  Heapprofd,
  KIB,
  LIBRARY,
  message,
  moduleSymbols,
  packet,
  pcOf,
  varint,
} from '../../support/perfetto.js';
import { sourceOf, stackOf } from '../../support/read.js';

async function read(packets, { chunkBytes, limits } = {}) {
  const [captures, losses] = [[], []];
  const context = { budget: new Budget('trace', { ...LIMITS, ...limits }) };
  const input = {
    ...sourceOf(Buffer.concat(packets), chunkBytes),
    start: Buffer.concat(packets),
    layers: 0,
    context,
    refuse: refusing('trace'),
  };
  await perfettoTraces.read(input, {
    capture: (capture) => captures.push(worded(capture)),
    loss: (loss) => lossSentence(loss) && losses.push(loss.kind),
  });
  return { captures, losses };
}

const framesOf = (capture, { stack }) => stackOf(capture, stack).flatMap(framesOfSite);
const namesOf = (capture, group) => framesOf(capture, group).map((frame) => frame.function);
const rowsOf = (capture) =>
  capture.groups.map((one) => [namesOf(capture, one).join(' '), one.bytes, one.allocatedBytes]);
const kindsOf = ({ losses }) => losses.map(({ kind }) => kind);
const digestsOf = ({ captures }) => captures.map(({ digest }) => digest);
const only = async (samples, options, writer = new Heapprofd()) =>
  (await read(writer.dump(samples, options))).captures[0];

for (const isAndroid10 of [false, true]) {
  t.test(`each dump is a capture, in the layout of Android ${isAndroid10 ? 10 : 11}`, async (t) => {
    const { captures, losses } = await read(growingApp({ isAndroid10 }));
    t.same(losses, []);
    t.same(
      captures.map(({ bytes, blocks, partial }) => [bytes / KIB, blocks, partial]),
      [480, 880, 1280].map((kib) => [kib, kib / 4, false]),
    );
    t.same(rowsOf(captures[1]), [
      ['malloc remember main', 800 * KIB, 800 * KIB],
      ['malloc warm main', 80 * KIB, 100 * KIB],
      ['malloc draw main', 0, 8000 * KIB],
    ]);
    t.match(captures[1], { kind: 'heapdump', pid: 4100, program: 'com.example.sketch' });
    t.match(captures[1].details.profile, {
      measure: 'live',
      samplingIntervalBytes: 4096,
      dump: 2,
      allocatedBytes: 8900 * KIB,
    });
    t.match(captures[1].sites[0], { library: LIBRARY.path, buildId: LIBRARY.buildId });
    t.equal(new Set(captures.map(({ process }) => process)).size, 1);
  });
}

t.test('the example is the trace of these tests', async (t) => {
  t.same(readFileSync(path.join(root, 'examples/raw-trace')), Buffer.concat(growingApp()));
});

t.test('a stack that heapprofd stops listing keeps what it allocated', async (t) => {
  const writer = new Heapprofd();
  const { captures } = await read([
    ...writer.dump([
      [['once'], 8192, 8192],
      [['again'], 8192, 8192],
    ]),
    ...writer.dump([[['kept'], 4096]]),
    ...writer.dump([
      [['kept'], 4096],
      [['again'], 4096],
    ]),
  ]);
  t.same(
    captures.map(({ details }) => details.profile.allocatedBytes),
    [16384, 20480, 24576],
  );
  t.same(rowsOf(captures[2]), [
    ['kept', 4096, 4096],
    ['again', 4096, 4096],
    ['once', 0, 8192],
    ['again', 0, 8192],
  ]);
});

t.test('samples of one stack are added, also across packets', async (t) => {
  const part = (index) => packet({ 37: { 5: { 1: 7, 2: { 1: 1, 2: 100, 3: 10 } }, 6: true, 7: index } });
  const tables = packet({ 12: { 6: { 1: 1, 4: 16 }, 7: { 1: 1, 2: 1 } } });
  const { captures } = await read([part(0), part(1), tables, packet({ 37: { 7: 2 } })]);
  t.match(captures, [{ bytes: 180, partial: false, groups: [{ allocatedBytes: 200 }] }]);
  t.equal(captures.length, 1);
});

t.test('ids that are pointers, and packed lists', async (t) => {
  const [first, second] = [0xb400007a00000001n, 0xb400007a00000002n];
  const trace = (frames) => [
    packet({
      12: {
        7: [
          { 1: first, 2: Buffer.from([...varint(frames[0]), ...varint(frames[1])]) },
          { 1: second, 2: frames[1] },
        ],
        6: frames.map((id, index) => ({ 1: id, 4: 16 + index })),
      },
      37: {
        5: {
          2: [
            { 1: first, 2: 5 },
            { 1: second, 2: 7 },
          ],
        },
      },
    }),
  ];
  const [capture] = (await read(trace([first, second]))).captures;
  t.same(
    capture.groups.map((group) => framesOf(capture, group).map(({ pc }) => pc)),
    [['0x11', '0x10'], ['0x11']],
  );
  t.same(kindsOf((await read(trace([1n, 0x100000001n]))).captures[0]), ['missing-stacks'], 'never the wrong frame');
});

t.test('what the bytes are', async (t) => {
  const java = await only([[['make'], 8192, 4096]], { heap: 'com.android.art' });
  t.match(java, { bytes: 8192, blocks: 2, details: { profile: { measure: 'allocated' } } });
  const atMax = [[['make'], 0, 0, { 8: 12288, 9: 3 }]];
  t.match(await only(atMax), {
    bytes: 12288,
    blocks: 3,
    details: { profile: { measure: 'peak', allocatedBytes: null } },
  });
  t.match(await only(atMax, { header: { 13: undefined } }), { bytes: 12288, blocks: 0 }, 'an old count is wrong');
});

t.test('trouble is a loss', async (t) => {
  for (const [header, kind] of [
    [{ 6: true }, 'profiler-disconnected'],
    [{ 6: true, 7: true }, 'profiler-overrun'],
    [{ 14: 1 }, 'profiler-overrun'],
    [{ 14: 2 }, 'profiler-failed'],
    [{ 8: true }, 'profiler-failed'],
    [{ 10: true }, 'profiler-limit'],
  ]) {
    const capture = await only([[['make'], 4096]], { header });
    t.same([kindsOf(capture), capture.partial, capture.bytes], [[kind], true, 4096]);
  }
  const wrong = await only([
    [['make'], 4096],
    [['odd'], 4096, 8192],
  ]);
  t.same([kindsOf(wrong), wrong.bytes], [['wrong-samples'], 4096]);
  const rejected = packet({ 37: { 5: { 1: 9, 4: true } } }, 3);
  t.same((await read([...growingApp(), rejected])).losses, ['profiler-busy']);
  await t.rejects(read([rejected]), /another session/);
});

t.test('dropped packets', async (t) => {
  const packets = growingApp();
  const withoutTables = await read(packets.toSpliced(3, 1));
  t.match(withoutTables.captures[0], { bytes: 480 * KIB, losses: [{ kind: 'missing-stacks', count: 3 }] });
  t.same((await read(packets.toSpliced(5, 3))).captures.map(kindsOf), [[], ['lost-packets']]);
  t.same((await read(packets.toSpliced(8, 1))).losses, ['lost-packets']);
});

t.test('the name of the program', async (t) => {
  const programOf = async (...packets) =>
    (await read([...packets, ...new Heapprofd().dump([[['f'], 1]])])).captures[0].program;
  t.equal(await programOf(config({ 2: 'a.b' }), packet({ 2: { 1: { 1: 4100, 3: ['c.d', '-v'] } } }, 5)), 'c.d');
  for (const unclear of [{ 2: ['a.b', 'c.d'] }, { 2: 'a.*' }, { 2: 'a.b', 4: 4100 }, { 2: 'a.b', 5: true }])
    t.equal(await programOf(config(unclear)), null);
});

t.test('embedded symbols', async (t) => {
  const lines = {
    [pcOf('remember')]: [
      ['push', 'list.h', 9],
      ['remember', 'undo.cpp', 40],
    ],
    [pcOf('main')]: [['??', '??', 0]],
  };
  const placesOf = (capture) =>
    framesOf(capture, capture.groups[0]).map((one) => `${one.function} ${one.file}:${one.line}`);
  const named = await read([...growingApp(), moduleSymbols(lines)]);
  t.same(placesOf(named.captures[0]), ['malloc null:null', 'push list.h:9', 'remember undo.cpp:40', 'main null:null']);
  t.same(digestsOf(named), digestsOf(await read(growingApp())));
  const other = await read([...growingApp(), moduleSymbols(lines, { ...LIBRARY, buildId: 'ff' })]);
  t.equal(placesOf(other.captures[0])[1], 'remember null:null', 'those of another build do not apply');
  t.same(placesOf(await only([[[{ name: 'f', file: 'f.cc', line: 3 }], 1]])), ['f f.cc:3']);

  const renaming = (app, name) => message({ 1: { 64: { 1: app, 3: { 1: 'a', 2: name, 4: { 1: 'b', 2: 'save' } } } } });
  const java = new Heapprofd().dump([[[{ name: 'a.b', path: '/data/app/com.example.sketch-1/base.apk' }], 1]]);
  const [capture] = (await read([...java, renaming('com.example.sketch', 'Undo'), renaming('com.example.b', 'No')]))
    .captures;
  t.same(namesOf(capture, capture.groups[0]), ['Undo.save']);
});

t.test('traces that were joined keep their own tables and names', async (t) => {
  for (const isAndroid10 of [false, true]) {
    const second = [
      config({ 2: 'com.example.clock' }),
      ...new Heapprofd({ isAndroid10 }).dump([[['tick'], 4096]], { pid: 77 }),
    ];
    const { captures, losses } = await read([...growingApp({ isAndroid10 }), ...second]);
    t.same([losses, captures.flatMap(kindsOf)], [[], []]);
    t.same(captures.map(({ program }) => program).slice(2), ['com.example.sketch', 'com.example.clock']);
    t.same(rowsOf(captures[3]), [['tick', 4096, 4096]]);
  }
  const afterCut = await read([...growingApp().slice(0, -1), ...growingApp()]);
  t.same(afterCut.captures.map(kindsOf), [[], [], ['cut-profile'], [], [], []]);
  t.same(digestsOf(afterCut).slice(3), digestsOf(await read(growingApp())));
});

t.test('a stack that was dropped counts from zero when it comes back', async (t) => {
  const writer = new Heapprofd();
  const dumps = [
    [[['draw'], 8 * KIB, 8 * KIB]],
    [[['warm'], 4 * KIB]],
    [
      [['draw'], 12 * KIB],
      [['warm'], 4 * KIB],
    ],
  ];
  const { captures } = await read(dumps.flatMap((samples) => writer.dump(samples)));
  t.same(
    captures.map(({ details }) => details.profile.allocatedBytes / KIB),
    [8, 12, 24],
  );
});

t.test('packets in zstd', requires({ zstd: 'zstd' }), async (t) => {
  const inZstd = (packets) => message({ 1: { 133: execFileSync('zstd', ['-c'], { input: Buffer.concat(packets) }) } });
  const [start, ...rest] = growingApp();
  t.same(digestsOf(await read([inZstd([start]), inZstd(rest)])), digestsOf(await read(growingApp())));
  t.same((await read([...growingApp(), inZstd([Buffer.alloc(100 << 20)])])).losses, ['damaged-packets']);
  await t.rejects(read([inZstd([inZstd(growingApp())])]), /compressed packets inside compressed/);
});

t.test('what is refused', async (t) => {
  const ftrace = [config(undefined, 'linux.ftrace'), packet({ 1: { 1: 3 } })];
  await t.rejects(read(ftrace), /is a Perfetto trace with no heap profile\. Record/);
  await t.rejects(read([config({ 2: 'a.b' })]), /sampled nothing.*profileable/);
  await t.rejects(read([moduleSymbols({})]), /only symbols/);
  const asText = Buffer.from(Buffer.concat(growingApp()).toString('latin1').replaceAll('\n', '\r\n'), 'latin1');
  t.equal(formatOf(asText), perfettoTraces);
  await t.rejects(read([asText]), /transfer as text/);
  const zstd = message({ 1: { 133: Buffer.from('28b52ffd', 'hex') } });
  t.same((await read([...growingApp(), zstd])).losses, ['damaged-packets']);

  await t.rejects(read([compressed([compressed(growingApp())])]), /compressed packets inside compressed/);
  await t.rejects(read([message({ 1: { 50: deflateSync(Buffer.alloc(16 << 20)) } })]), /more than 600 times its size/);
  const repeated = Array(20).fill(compressed([packet({ 1: Buffer.alloc(1 << 19) })]));
  await t.rejects(read(repeated, { limits: { ratioFromBytes: 1 << 20 } }), /more than 600 times its size/);
  await t.rejects(read([...growingApp(), Buffer.from([0x0a, ...varint(2 ** 40)])]), /packet of more than 64 MiB/);
  await t.rejects(read(growingApp(), { limits: { profileRecords: 20 } }), /more than 20 samples/);
  await t.rejects(read(growingApp(), { limits: { members: 2 } }), /more than 2 dumps/);
  const nested = message({ 1: Buffer.concat([message({ 10: 2 }), Buffer.alloc(1 << 20, 0x0b)]) });
  t.same((await read([...growingApp(), nested])).losses, ['damaged-packets'], 'groups in groups');
  t.same((await read([...growingApp(), Buffer.from('Done.')])).losses, ['damaged-profile']);
});

const SEEDED = { seed: 24, numRuns: 150 };
const sample = fc.tuple(
  fc.array(fc.constantFrom('a', 'b', 'c', 'd'), { minLength: 1, maxLength: 4 }),
  fc.integer({ min: 100, max: 1e6 }),
  fc.nat(100),
);
const traces = fc
  .tuple(fc.array(fc.array(sample, { minLength: 1, maxLength: 5 }), { minLength: 1, maxLength: 3 }), fc.boolean())
  .map(([dumps, isAndroid10]) => {
    const writer = new Heapprofd({ isAndroid10 });
    return {
      packets: [config({ 2: 'a.b' }), ...dumps.flatMap((samples) => writer.dump(samples, { interval: 1 }))],
      totals: dumps.map((samples) => samples.reduce((sum, [, allocated, freed]) => sum + allocated - freed, 0)),
    };
  });

const readOrRefuse = (packets) =>
  read(packets).catch((error) => {
    if (!(error instanceof UserError)) throw error;
    return { captures: [], losses: ['refused'] };
  });

const holds = (t, ...property) => t.resolves(fc.assert(fc.asyncProperty(...property), SEEDED));

t.test('chunks, compression and other writers change nothing', (t) =>
  holds(t, traces, fc.integer({ min: 1, max: 90 }), fc.nat(12), async ({ packets, totals }, chunkBytes, plain) => {
    const noise = packet({ 12: { 5: { 1: 1, 2: 'other' } }, 13: 1, 1000: 'vendor' }, 9);
    const mixed = packets.flatMap((one) => [one, noise]);
    const packed = [...mixed.slice(0, plain), compressed(mixed.slice(plain))];
    const result = await read(packed, { chunkBytes });
    return (
      formatOf(Buffer.concat(packed)) === perfettoTraces &&
      String(result.captures.map(({ bytes }) => bytes)) === String(totals) &&
      String(digestsOf(result)) === String(digestsOf(await read(packets)))
    );
  }),
);

t.test('a cut trace keeps what it holds, and never passes for more', (t) =>
  holds(t, traces, fc.nat(), fc.boolean(), async ({ packets, totals }, place, isCompressed) => {
    const parts = isCompressed ? packets.map((one) => compressed([one])) : packets;
    const whole = Buffer.concat(parts);
    const length = 1 + (place % (whole.length - 1));
    let end = 0;
    const wholeParts = parts.filter((part) => (end += part.length) <= length);
    const { captures, losses } = await readOrRefuse([whole.subarray(0, length)]);
    const before = (await readOrRefuse(wholeParts)).captures;
    const isBetweenPackets = Buffer.concat(wholeParts).length === length;
    return (
      before.every(({ bytes }, index) => captures[index].bytes >= bytes) &&
      captures.every(({ bytes, partial }, index) => (partial ? bytes <= totals[index] : bytes === totals[index])) &&
      (isBetweenPackets || losses.length > 0 || captures.at(-1).partial)
    );
  }),
);

t.test('a packet that is cut off gives its whole samples', async (t) => {
  const samples = Array.from({ length: 500 }, (_, index) => [[`f${index}`], 4096]);
  const packets = new Heapprofd().dump(samples).slice(0, 2);
  for (const whole of [Buffer.concat(packets), compressed(packets)]) {
    const [capture] = (await read([whole.subarray(0, Math.floor(whole.length * 0.7))])).captures;
    t.ok(capture.blocks > 200 && capture.blocks < 500 && capture.bytes === 4096 * capture.blocks);
    t.match(kindsOf(capture), ['cut-profile']);
  }
});

t.test('shuffled packets give right totals or a loss', (t) => {
  const shuffled = traces.chain(({ packets, totals }) =>
    fc.record({
      totals: fc.constant(totals),
      packets: fc.shuffledSubarray(packets, { minLength: packets.length - 1 }),
    }),
  );
  return holds(t, shuffled, async ({ packets, totals }) =>
    (await readOrRefuse(packets)).captures.every(({ bytes, partial }) => partial || totals.includes(bytes)),
  );
});

t.test('damaged bytes give captures that add up, or a refusal', (t) =>
  holds(t, traces, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1 }), async ({ packets }, changes) => {
    const bytes = Buffer.concat(packets);
    for (const [place, value] of changes) bytes[place % bytes.length] = value;
    return (await readOrRefuse([bytes])).captures.every(
      (capture) =>
        capture.groups.every((group) => group.bytes >= 0 && stackOf(capture, group.stack).every(Boolean)) &&
        capture.bytes === capture.groups.reduce((sum, group) => sum + group.bytes, 0),
    );
  }),
);

t.test('text that begins with an empty line stays text', async (t) => {
  const text = fc
    .string({ unit: fc.constantFrom(...'\n\n\t\r \x1b@P2é0z[') })
    .map((rest) => `${rest.length % 2 ? '\r' : ''}\n${rest}`);
  const isText = (one, encoding) => formatOf(Buffer.from(one, encoding)) !== perfettoTraces;
  fc.assert(fc.property(text, fc.constantFrom('utf8', 'utf16le', 'latin1'), isText), { ...SEEDED, numRuns: 5000 });
  t.ok(isText(`\n\n${'P1'.repeat(5)}`), 'even where it parses as a packet');
  t.equal(formatOf(Buffer.concat(growingApp()).subarray(0, 8)), perfettoTraces, 'a slow pipe gives few bytes');
});
