// A heap profile in each command.
import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import { Profile } from 'pprof-format';
import t from 'tap';
import { check, diff, leaks, query, report } from '../../../dist/src/index.js';
import { zipOf } from '../../input/zip-of.js';
import { browse, withChromium } from '../../support/browser.js';
import { workspace } from '../../support/mdtool.js';
import { config, growingApp, Heapprofd, KIB, moduleSymbols, packet, pcOf } from '../../support/perfetto.js';
import { requires } from '../../support/requires.js';
import { heapDump } from '../../support/samples.js';
import { schemaErrors } from '../../support/schemas.js';
import { buildLibrary, EXPECTED } from '../../symbols/libraries.js';

const TRACE = Buffer.concat(growingApp());
const single = (samples, options) => Buffer.concat(new Heapprofd().dump(samples, options));

function scene(t, files = {}) {
  const space = workspace(t, { trace: TRACE, ...files });
  const messages = [];
  return { ...space, messages, options: { db: space.file('mdtool.db'), onMessage: (text) => messages.push(text) } };
}

const flat = (text) => text.replace(/\s+/g, ' ');

t.test('it is the same three captures however it comes', async (t) => {
  const system = Buffer.concat([config(undefined, 'linux.ftrace'), packet({ 1: { 1: 3 } })]);
  const zip = zipOf([
    { name: 'systrace.pftrace', content: system.subarray(0, -2) },
    { name: 'app.heapprofd', content: TRACE },
  ]);
  const { json, mdtool } = scene(t, { gz: gzipSync(TRACE), zip, system });
  const idsOf = ({ files }) => files.map(({ captures, losses }) => [...captures.map(({ id }) => id), ...losses]);
  t.same(idsOf(json(['ingest', 'trace', 'gz', 'zip', '-'], { input: TRACE })), Array(4).fill([1, 2, 3]));
  t.equal(json(['report']).processes.length, 1);
  t.match(mdtool(['report', 'system']), { status: 2, stderr: /is a Perfetto trace with no heap profile/ });
});

t.test('symbols that are appended later reach the stored captures', async (t) => {
  const symbolized = Buffer.concat([TRACE, moduleSymbols({ [pcOf('remember')]: [['remember', 'undo.cpp', 40]] })]);
  const { file, options } = scene(t, { symbolized });
  for (const [name, line] of [
    ['trace', null],
    ['symbolized', 40],
    ['trace', 40],
  ]) {
    const { captures } = await report([file(name)], options);
    t.same(
      captures.map(({ id, leaks }) => [id, leaks[0].frames[1].line]),
      [1, 2, 3].map((id) => [id, line]),
    );
  }
});

t.test('the documents and SQL keep what was allocated, and give no block size', async (t) => {
  const { file, options, json } = scene(t);
  const document = await report([file('trace')], options);
  t.same(json(['report']), document);
  t.match(document.captures[0], {
    leaks: [
      { bytes: 400 * KIB, minSize: null, maxSize: null },
      { bytes: 80 * KIB, allocatedBytes: 100 * KIB, allocations: 25 },
    ],
    freed: [{ bytes: 0, allocatedBytes: 4000 * KIB }],
  });
  t.same(schemaErrors('report', document), []);
  t.same(schemaErrors('diff', await diff([file('trace')], options)), []);
  t.same(schemaErrors('check', await check([], { ...options, maxLeakedBytes: 0 })), []);
  for (const by of ['stack', 'size']) t.same(schemaErrors('leaks', await leaks([], { ...options, by })), []);
  const sql = `SELECT measure, profiles.allocated_bytes, sum(blocks.allocated_bytes), sum(bytes), count(size)
               FROM profiles JOIN blocks USING (capture_id) WHERE dump = 3`;
  t.same((await query(sql, options)).rows, [['live', 13300 * KIB, 13300 * KIB, 1280 * KIB, 0]]);
});

t.test('text says that it is sampled, and advises heapprofd', async (t) => {
  const { mdtool } = scene(t);
  const text = mdtool(['report', 'trace']).stdout;
  t.match(text, /^Over 3 dumps, the estimated total grew from 480 KiB to 1\.25 MiB\.\nCapture 3: heap profile of/);
  t.match(text, '2. 80.0 KiB in 20 samples (6%), of 100 KiB allocated');
  t.match(text, 'mdtool diff 1 2 3');
  const commands = [
    ['report', '1'],
    ['report', '--format', 'markdown'],
    ['leaks', '--by', 'function'],
    ['diff', '1', '2'],
    ['check', '--max-leaked', '0'],
  ];
  for (const words of commands) {
    const output = flat(mdtool(words).stdout);
    t.match(output, 'estimates from');
    t.notMatch(output, /\d blocks?\b|Blocks|backtrace|mdtool run|NEW_DUMP/, words.join(' '));
  }
});

t.test('exports', async (t) => {
  const { mdtool, file } = scene(t);
  mdtool(['ingest', 'trace']);
  const as = (format, ...more) => mdtool(['report', '1', '--format', format, ...more]).stdout;
  const rows = parse(as('csv'), { columns: true }).slice(1);
  t.same(
    rows.map((row) => [row.record, row.allocated_bytes / KIB, row.min_size]),
    [
      ['leak', 400, ''],
      ['leak', 100, ''],
      ['freed', 4000, ''],
    ],
  );
  t.same(
    as('ndjson')
      .trim()
      .split('\n')
      .flatMap((line) => schemaErrors('report-line', JSON.parse(line))),
    [],
  );
  t.match(as('folded'), /^main;remember;malloc 409600\nmain;warm;malloc 81920\n.*\n\[The bytes are estimates/);
  t.match(JSON.parse(as('speedscope')).profiles[0], { name: /About 480 KiB live/, endValue: 480 * KIB });
  t.match(JSON.parse(as('sarif')).runs[0].results[0].message.text, /^400 KiB in 100 samples.*an estimate/);
  as('pprof', '--output', 'p.gz');
  const { sampleType, sample, stringTable } = Profile.decode(gunzipSync(readFileSync(file('p.gz'))));
  t.same(
    sampleType.map(({ type }, index) => [
      stringTable.strings[type],
      sample.reduce((sum, { value }) => sum + Number(value[index]), 0),
    ]),
    [
      ['inuse_samples', 120],
      ['inuse_space', 480 * KIB],
      ['alloc_samples', 1125],
      ['alloc_space', 4500 * KIB],
    ],
  );
});

t.test('diff of one file', async (t) => {
  const writer = new Heapprofd();
  const round = (step) => [
    ...writer.dump([[['new'], 9000 * KIB * step]], { heap: 'com.android.art', pid: 2 }),
    ...writer.dump([[['slow'], 4 * KIB * step]], { pid: 1 }),
    ...writer.dump([[['fast'], 40 * KIB * step]], { pid: 2 }),
  ];
  const first = round(1);
  const { file, options, messages } = scene(t, {
    several: Buffer.concat([...first, ...round(2)]),
    once: Buffer.concat(first),
    cut: Buffer.concat([TRACE, packet({ 37: { 5: { 1: 4100, 9: 9e10, 11: 'libc.malloc' }, 6: true } })]),
    one: single([[['f'], 4096]]),
    late: single([[['f'], 8192]], { header: { 3: false } }),
    texts: heapDump + heapDump.replace('num    3', 'num    5'),
  });
  const of = (...names) => diff(names.map(file), options);
  const whole = await of('trace');
  t.match(whole, {
    bytes: 800 * KIB,
    counts: { grew: 1, everyTime: 1 },
    changes: [{ frames: { 1: { function: 'remember' } } }],
  });
  t.same(whole.warnings, []);
  t.match(await of('several'), { bytes: 40 * KIB, captures: [{ pid: 2 }, { pid: 2 }] });
  t.match(
    messages.join('\n'),
    /also has a series for the heap profile of pid 1: `mdtool diff \d \d`.\n.*\(com\.android\.art\)/,
  );
  t.match(
    await of('cut'),
    { bytes: 800 * KIB, warnings: [/later growth is not shown/] },
    'a dump that is cut off would seem to have shrunk',
  );
  t.equal((await of('texts')).bytes, 200);
  await t.rejects(of('one'), /holds only one dump, so.*-c 5000/);
  await t.rejects(of('once'), /only one dump of each process and heap/);
  t.match((await of('one', 'late')).warnings, [/not those of one recording/]);
});

t.test('diff of a long recording shows its ends', async (t) => {
  const writer = new Heapprofd();
  const dumps = Array.from({ length: 20 }, (_, index) => writer.dump([[['f'], 4 * KIB * (index + 1)]]));
  const { stdout } = scene(t, { long: Buffer.concat(dumps.flat()) }).mdtool(['diff', 'long']);
  t.match(stdout, /\n 3 {2}heapdump.*\n …\n18 {2}heapdump/);
  t.match(stdout, '8.00 KiB → 12.0 KiB → … → 72.0 KiB');
});

t.test('check goes by what the samples can show', async (t) => {
  const stacks = (bytesOf) => single(Array.from({ length: 20 }, (_, index) => [[`f${index}`], bytesOf(index) * KIB]));
  const { file, options, mdtool } = scene(t, {
    freed: single([[['f'], 4096, 4096]]),
    exact: single([[['f'], 40, 40]], { interval: 1 }),
    live: single([[['f'], 400 * KIB]]),
    java: single([[['f'], 4000 * KIB]], { heap: 'com.android.art' }),
    before: stacks(() => 400),
    noisy: stacks((index) => (index % 2 ? 440 : 360)),
    leaky: stacks((index) => (index === 0 ? 4000 : 400)),
  });
  const outcome = async (name, kib, more) =>
    (await check([file(name)], { ...options, maxLeakedBytes: kib * KIB, ...more })).outcome;
  t.equal((await check([file('live')], options)).outcome, 'inconclusive');
  t.equal(await outcome('freed', 0), 'inconclusive', 'no sample is no proof of no memory');
  t.match(mdtool(['check', 'freed', '--max-leaked', '65536']).stdout, /^PASS: about 0 bytes of live memory, within/);
  t.equal(await outcome('exact', 0), 'pass');
  for (const [kib, expected] of [
    [200, 'fail'],
    [390, 'inconclusive'],
    [410, 'inconclusive'],
    [600, 'pass'],
  ])
    t.equal(await outcome('live', kib), expected);
  t.equal(await outcome('java', 0), 'inconclusive');

  const baselineOf = async (name) => {
    writeFileSync(file('known.json'), JSON.stringify(await report([file(name)], options)));
    return { baseline: file('known.json') };
  };
  t.equal(
    await outcome('live', 0, await baselineOf('java')),
    'fail',
    'what was allocated excuses nothing that is live',
  );
  const known = await baselineOf('before');
  t.equal(await outcome('noisy', 0, known), 'inconclusive', 'chance fails nothing');
  t.equal(await outcome('noisy', 1024, known), 'pass');
  t.equal(await outcome('leaky', 1024, known), 'fail');
});

t.test('symbols', requires({ clang: 'clang++', lld: 'ld.lld', llvm: 'llvm-symbolizer' }), async (t) => {
  const { folder, file, options } = scene(t);
  const library = buildLibrary(folder, 'libp.so', {
    compiler: 'clang++',
    flags: ['--target=aarch64-linux-android29', '-fuse-ld=lld'],
  });
  const { pc, fileOffset, buildId } = library;
  t.not(pc, fileOffset, 'it has a load bias');
  writeFileSync(
    file('symbols.zip'),
    zipOf([{ name: 'arm64-v8a/libp.so.dbg', content: library.copy('--only-keep-debug') }]),
  );
  let runs = 0;
  const namesOf = async (frame, isAndroid10, symbols) => {
    writeFileSync(file('p'), Buffer.concat(new Heapprofd({ isAndroid10 }).dump([[[{ buildId, ...frame }], 4096]])));
    const { captures } = await report([file('p')], { ...options, db: file(`${++runs}.db`), symbols: [file(symbols)] });
    return captures[0].leaks[0].frames.map((one) => `${one.function} ${path.basename(one.file ?? '')}:${one.line}`);
  };
  for (const place of [
    { path: '/data/app/x/lib/arm64/libp.so' },
    { path: '/data/app/x/base.apk', offset: 0x8000 },
    { path: '/data/app/x/base.apk!libp.so', offset: 0x8000 },
  ]) {
    for (const symbols of ['libp.so', 'symbols.zip']) {
      t.same(await namesOf({ ...place, pc, bias: pc - fileOffset }, false, symbols), EXPECTED);
      t.same(await namesOf({ ...place, pc: fileOffset, name: 'misnamed' }, true, symbols), EXPECTED, 'Android 10');
    }
  }
  const otherBuild = { path: '/data/app/x/lib/arm64/libp.so', pc, buildId: 'aabbccdd' };
  t.same(await namesOf(otherBuild, false, 'libp.so'), ['null :null']);
});

t.test('the HTML pages', requires(withChromium), async (t) => {
  const { mdtool, file } = scene(t);
  for (const command of ['report', 'diff']) mdtool([command, 'trace', '--format', 'html']);
  const [html, changes] = [file('mdtool-report.html'), file('mdtool-diff.html')];
  const { inPage, checkViews } = await browse(t);
  await inPage('the overview has the series', html, '', async ({ t, texts }) => {
    t.match(await texts('h1'), [/Over 3 dumps, the estimated total grew/]);
    t.match((await texts('table.bars')).at(-1), /Capture 1 480 KiB Capture 2 880 KiB Capture 3 1.25 MiB/);
  });
  for (const [page, fragment, first] of [
    [html, '#capture=3&view=memory', /^remember.* 1.17 MiB 94% 300$/],
    [html, '#capture=3&view=allocated', /^draw.* 11.7 MiB 90% 3,000$/],
    [changes, '', /^remember.* \+800 KiB \+200$/],
  ]) {
    await inPage(`${path.basename(page)}${fragment} counts samples`, page, fragment, async ({ t, texts }) => {
      t.match((await texts('table.rows tbody tr'))[0].trim(), first);
      const [body] = await texts('body');
      t.match(body, 'estimates from');
      t.notMatch(body, /\d blocks?\b|Blocks/);
    });
  }
  await checkViews([html, `${html}#capture=3&view=allocated`]);
});

t.test('what is lost at the end of a recording never passes, and never reads as no change', async (t) => {
  const writer = new Heapprofd();
  const dumps = [40, 40, 4000].map((kib) => writer.dump([[['malloc', 'remember'], kib * KIB]]));
  const flatStart = [config({ 1: 4096, 2: 'com.example.sketch' }), ...dumps[0], ...dumps[1]];
  const stats = (...buffers) => packet({ 35: { 1: buffers } }, 1);
  const files = {
    full: [...flatStart, stats({ 18: 5000 })],
    otherBuffer: [...flatStart, stats({ 1: 9 }, { 18: 5000 })],
    between: [...flatStart, Buffer.from([0x0a, 0x20, 0x50])],
    within: [...flatStart, ...dumps[2].slice(0, -1)],
    twoNames: [config({ 1: 4096, 2: ['com.example.sketch', 'com.example.sketch:gpu'] }), ...dumps[0]],
  };
  const { mdtool } = workspace(
    t,
    Object.fromEntries(Object.entries(files).map(([name, parts]) => [name, Buffer.concat(parts)])),
  );
  const inOwnDatabase = (name, ...words) => flat(mdtool([...words, '--db', `${name}.db`]).stdout);
  const checked = (name, reference = name) => inOwnDatabase(name, 'check', reference, '--max-leaked', '1M');
  t.match(checked('otherBuffer'), /^PASS/);
  t.match(checked('twoNames'), /^INCONCLUSIVE.*sketch:gpu, and has no dump of 1/);
  for (const name of ['full', 'between']) {
    t.match(checked(name), /^INCONCLUSIVE/, name);
    t.match(checked(name, '2'), /^INCONCLUSIVE/, `${name}, by its id`);
    t.match(inOwnDatabase(name, 'diff', name), 'so later growth is not shown', name);
  }
  t.match(inOwnDatabase('within', 'diff', 'within'), /grew by about 3.87 MiB.*Capture 3 is partial/);
});

t.test('growth that is spread over many stacks fails against a baseline', async (t) => {
  const spread = Array.from({ length: 500 }, (_, index) => [['malloc', `parse${index}`], 8 * KIB]);
  const warm = [['malloc', 'warm'], 200 * KIB];
  const { mdtool } = workspace(t, { before: single([warm]), after: single([warm, ...spread]) });
  mdtool(['report', 'before', '--format', 'json', '--output', 'baseline.json']);
  const statusOf = (file) => mdtool(['check', file, '--baseline', 'baseline.json', '--max-leaked', '1M']).status;
  t.same([statusOf('before'), statusOf('after')], [0, 1]);
});
