import { readFileSync } from 'node:fs';
import t from 'tap';
import { workspace } from '../../support/mdtool.js';
import { read, stackOf } from '../../support/read.js';
import { studioExportFormat } from '../../../dist/src/formats/index.js';
import { readAll as readDumps } from '../../support/trace.js';

const example = readFileSync(new URL('../../../examples/heap.txt', import.meta.url), 'utf8');

async function only(text, chunkBytes) {
  const { captures } = await readDumps(text, chunkBytes);
  if (captures.length !== 1) throw new Error(`${captures.length} captures`);
  return captures[0];
}

function dumpOf({ version = 'v1.1', total, records, maps = [] }) {
  const count = records.filter((line) => line.startsWith('z')).length;
  const header = [`Android Native Heap Dump ${version}`, '', `Total memory: ${total}`, `Allocation records: ${count}`];
  return [...header, '', ...records, 'MAPS', ...maps, 'END', ''].join('\n');
}

const firstStack = (capture) => stackOf(capture, capture.groups[0].stack);

t.test('v1.2 with bt_info', async (t) => {
  const capture = await only(example);
  t.hasStrict(capture, { kind: 'heapdump', program: 'gallery', bytes: 3359104, blocks: 149, partial: false });
  t.strictSame(capture.warnings, []);
  t.match(capture.details, { version: 'v1.2', buildFingerprint: /^example\/gallery/, backtraceSize: 16 });
  t.hasStrict(capture.groups[0], { size: 262144, blocks: 12, bytes: 3145728, zygote: true });
  t.hasStrict(firstStack(capture), [
    { pc: '0x12f40', pcBase: 'elf', library: '/system/lib64/libthumbs.so', functionOffset: 0x34 },
    { function: 'thumbs::Cache::load(char const*)' },
    { function: 'main' },
  ]);
  t.strictSame(stackOf(capture, capture.groups[4].stack), []);
});

t.test('however it was saved or split, a dump is the same capture', async (t) => {
  const expected = await only(example);
  const forms = {
    crlf: example.replaceAll('\n', '\r\n'),
    crcrlf: example.replaceAll('\n', '\r\r\n'),
    cr: example.replaceAll('\n', '\r'),
    doubleSpaced: example.replaceAll('\n', '\n\n'),
    quoted: example.replace(/^/gm, '> > '),
    tabs: example.replace(/ {2,}/g, '\t'),
    nbsp: example.replaceAll('  ', '\u00a0 '),
    prose: `Here it is:\n\`\`\`\n${example}\`\`\`\nThanks`,
    joinedHeader: example.replace(/^.*?(?=z 0)/s, (header) => header.replace(/\n+/g, ' ')),
    oneLine: example.replaceAll('\n', ' ').concat('\n'),
    retyped: example
      .replace(/Total memory: (\d+)/, (_, bytes) => `**Total Memory:** ${Number(bytes).toLocaleString('en')} bytes`)
      .replace('Allocation records:', 'allocation records =')
      .replace(/^z (\d) +sz +(\d+) +num +(\d+) +bt/gm, 'z=$1 size=$2 count=$3 bt:'),
    printable: `[ 03-09 10:15:02.120   812:  815 I/heap ]\n${example.replaceAll('\n', '\\n')}\n`,
    padded: `${example}${'\0'.repeat(5000)}`,
    noLastLineEnd: example.trimEnd(),
  };
  for (const [name, text] of Object.entries(forms)) {
    for (const chunkBytes of [1, 97, Infinity]) t.strictSame(await only(text, chunkBytes), expected, name);
  }
  t.not((await only(example.replace('7b20013650', '7b20013654'))).digest, expected.digest);
  t.not((await only(example.replace('grow()', 'swap()'))).digest, expected.digest);
});

t.test('names in bt_info are not escaped', async (t) => {
  const names = ['operator"" _kb(char const*)', 'f()::{lambda(int)#1}::g({"a"} b)'];
  const info = `  bt_info {"/a b/"x".so" 10 "${names[0]}" 1f} {"/y.so" 20 "${names[1]}" 4} {"" 3000 "" 0}`;
  const records = ['z 0  sz 8  num 1  bt 1010 2020 3000', info];
  t.hasStrict(firstStack(await only(dumpOf({ version: 'v1.2', total: 8, records }))), [
    { library: '/a b/"x".so', function: names[0], functionOffset: 31 },
    { function: names[1] },
    { pc: '0x3000', pcBase: 'absolute', library: null, function: null, functionOffset: null },
  ]);
});

t.test("a record's own bt_info wins, and build ids follow END", async (t) => {
  const record = 'z 0  sz 8  num 1  bt 1010 2020';
  const info = (library) => `  bt_info {"${library}" 10 "" 0} {"/demo" 20 "main" 4}`;
  const records = [record, info('/old.so'), record, record, info('/older.so'), record, info('/older.so')];
  const maps = ['1000-2000 r-xp 00000000 fd:01 7 /new.so', '2000-3000 r-xp 00000000 fd:01 8 /demo'];
  const dump = dumpOf({ version: 'v1.2', total: 32, records, maps });
  const ids = 'Build id of /old.so: 0A\nBuild id of /new.so: 0b\n';
  const { captures, notes } = await readDumps(dump + ids + dump);
  const [capture, bare] = captures;
  const stacks = capture.groups.map(({ stack }) => stackOf(capture, stack));
  t.strictSame(
    stacks.map(([{ library, buildId }, outer]) => [library, buildId, outer.function]),
    [
      ['/old.so', '0a', 'main'],
      ['/new.so', '0b', 'main'],
      ['/older.so', null, 'main'],
      ['/older.so', null, 'main'],
    ],
  );
  t.strictSame([notes, capture.warnings, capture.sites.length], [[], [], 4]);
  t.not(capture.digest, bare.digest);
});

t.test('MAPS turns 64-bit pcs into file offsets', async (t) => {
  const record = 'z 1  sz 8  num 1  bt ff00000080001234 0000000000014010 24010 30010 00000000ffffffff';
  const maps = [
    '10000-14000 r--p 000a0000 fd:01 7   /data/app/base.apk',
    '14000-18000 r-xp 000a4000 fd:01 7   /data/app/base.apk',
    '18000-19000 r--p 000a8000 fd:01 7   /data/app/base.apk',
    '24000-28000 r-xp 00300000 fd:01 7   /data/app/base.apk',
    '30000-31000 rwxp 00000000 00:00 0 ',
    '40000-41000 r-xp 00000000 fd:01 9   /system/bin/app_process64',
    'ff00000080001000-ff00000080002000 r-xp 00005000 fd:01 8   /my libs/a.so',
  ];
  const capture = await only(dumpOf({ total: 16, records: [record, record], maps }));
  t.hasStrict(firstStack(capture), [
    { pc: '0x5234', pcBase: 'file', library: '/my libs/a.so', mapOffset: null },
    { pc: '0xa4010', library: '/data/app/base.apk', mapOffset: 0xa0000 },
    { pc: '0x300010', mapOffset: 0x300000 },
    { pc: '0x30010', pcBase: 'absolute', library: null },
    { pc: '0xffffffff', pcBase: 'absolute' },
  ]);
  t.equal(capture.groups[1].stack, capture.groups[0].stack, 'the fast and the slow path agree');
  t.hasStrict(capture, { program: null, groups: [{ zygote: false }, { zygote: false }] });
});

t.test('the num rule', async (t) => {
  const likeDepth = ['z 1  sz 100  num 2  bt a0 b0', 'z 1  sz 10  num 3  bt a0 b0 c0'];
  const unlikeDepth = [likeDepth[0], 'z 1  sz 10  num 3  bt a0'];
  for (const [version, total, records, bytes, blocks, warnings] of [
    ['v1.0', 230, likeDepth, 230, 5, 0],
    ['v1.0', 110, unlikeDepth, 110, 2, 0],
    ['v1.0', 999, likeDepth, 110, 2, 1],
    ['v1.0', 999, unlikeDepth, 230, 5, 1],
    ['v1.1', 110, likeDepth, 230, 5, 1],
  ]) {
    const capture = await only(dumpOf({ version, total, records }));
    t.strictSame(
      [capture.bytes, capture.blocks, capture.warnings.length, capture.partial],
      [bytes, blocks, warnings, false],
    );
  }
});

t.test('the media server', async (t) => {
  const records = 'size -2147483584, dup    2, 0xb6001000, 0xb6002000\nsize       10, dup    1, 0xb6001000';
  const capture = await only(`Clients: 0\n Allocation count 2\n Total memory 138\n${records}`);
  t.hasStrict(capture, { bytes: 138, blocks: 3, partial: false, details: { version: 'media server' } });
  t.hasStrict(capture.groups, [{ size: 64, zygote: false }, { zygote: true }]);
  t.hasStrict(firstStack(capture), [{ pc: '0xb6001000', pcBase: 'absolute' }, { pc: '0xb6002000' }]);
  const short = await only(` Allocation count 9\n Total memory 900\n${records}\nMore output\n`);
  t.match(short, { partial: true, warnings: [/only 2 of 9/, /header says 900/] });
});

t.test('a dump cut off anywhere is partial, and invents nothing', async (t) => {
  const whole = await only(example);
  const known = new Set([
    ...whole.sites.map(({ pc }) => pc),
    ...example.match(/\b[57][bd]\w{8}\b/g).map((pc) => `0x${pc}`),
  ]);
  const wrong = [];
  for (let length = example.indexOf('\n'); length < example.length - 1; length++) {
    const { partial, groups, sites } = await only(example.slice(0, length));
    const isTrue = groups.every(({ bytes }, index) => bytes === whole.groups[index].bytes);
    if (!partial || !isTrue || !sites.every(({ pc }) => known.has(pc))) wrong.push(length);
  }
  t.strictSame(wrong, []);
  const cut = await only(example.slice(0, example.indexOf('7b20011a88') + 4));
  t.strictSame([cut.bytes, firstStack(cut).length], [3145728, 1]);
});

t.test('several dumps, one of them cut off in mid-line', async (t) => {
  const { captures } = await readDumps(example + example.slice(0, example.indexOf('7b20011a88') + 4) + example);
  t.strictSame(
    captures.map(({ bytes, partial }) => [bytes, partial]),
    [
      [3359104, false],
      [3145728, true],
      [3359104, false],
    ],
  );
});

t.test('a missing start, and missing maps', async (t) => {
  const untitled = example.slice(example.indexOf('Total'));
  t.hasStrict(await only(untitled), { bytes: 3359104, partial: false });
  t.match(await only(example.slice(example.indexOf('z 0'))), { partial: true, warnings: [/header is missing/] });
  const noMaps = dumpOf({ version: 'v1.0', total: 8, records: ['z 0  sz 8  num 1  bt a0'] });
  t.match(await only(noMaps.replace('END', 'Could not open /proc/self/maps')), { partial: false, warnings: [/maps/] });
});

t.test('unreadable lines are counted, and the first is shown', async (t) => {
  const text = example.replace('num    2 ', 'num    ? ').replaceAll('\n', '\r\r\n');
  for (const chunkBytes of [1, Infinity]) {
    const capture = await only(text, chunkBytes);
    t.match(capture, {
      partial: true,
      bytes: 3359104 - 131072,
      warnings: [/^2 lines .* line 11: "z 0 {2}sz {4}65536/],
    });
  }
  const endless = example.replace('MAPS', `z 0  sz 1  num 1  bt${' 10'.repeat(4 << 20)}\nMAPS`);
  t.match(await only(endless, 1 << 20), { bytes: 3359104, warnings: [/^1 line .* line 18/] });
});

t.test('many distinct stacks, and a deep one', async (t) => {
  const stacks = Array.from({ length: 3000 }, (_, index) => [index + 1, index % 50, 7].map((pc) => pc.toString(16)));
  stacks.push(new Array(300).fill('abc'));
  const records = stacks.map((pcs) => `z 0  sz 4294967296  num 1  bt ${pcs.join(' ')}`);
  const capture = await only(dumpOf({ total: 3001 * 2 ** 32, records }).replaceAll('\n', '\n\n'));
  const found = capture.groups.map(({ stack }) => stackOf(capture, stack).map(({ pc }) => pc.slice(2)));
  t.equal(found.join('\n'), stacks.join('\n'));
  t.strictSame([capture.groups[0].bytes, capture.warnings], [2 ** 32, []]);
});

t.test('dumps that are off, and text that is no dump', async (t) => {
  const off = 'Native heap dump not available. To enable, run these commands (requires root):\n# adb shell stop\n';
  await t.rejects(readDumps(off), { name: 'UserError', message: /^input\.txt .*mdtool options "backtrace"/ });
  t.match(await readDumps(off + example), { captures: { length: 1 }, notes: [/backtrace/] });
  await t.rejects(
    readDumps('    BYTES %TOTAL %PARENT    COUNT    ADDR LIBRARY FUNCTION LOCATION\n'),
    /native_heapdump_viewer/,
  );
  for (const text of [
    'I/notes( 12): Android Native Heap Dump v1.2\nTotal memory: 5\n',
    'The worst one is z 1  sz 8  num 1  bt a0 b0\n',
    'z 1  sz 8  num 1  bt a0 b0 looks wrong to me\n',
    'D/Pool( 12): 4096 bytes in 2 allocations\n',
  ]) {
    t.strictSame((await readDumps(text)).captures, [], text);
  }
});

t.test("a dump within Android Studio's export is read, beside its log", async (t) => {
  const messages = [example, 'player: malloc debug enabled'].map((message) => ({ header: { pid: 7 }, message }));
  t.match(await read(studioExportFormat, JSON.stringify({ metadata: {}, logcatMessages: messages }, null, 2)), {
    captures: [
      { kind: 'heapdump', partial: false },
      { kind: 'log', partial: false },
    ],
  });
});

t.test('frames printed under records', async (t) => {
  const frames = '  #00  pc 00001000  /lib/libc.so (malloc+9)\n  #01  pc 00002000  /lib/libplay.so (take(int)+4)\n';
  const named =
    '  b6001000 /lib/libc.so malloc bionic/malloc.cpp:27\n  b6002000 /lib/libplay.so take(int) play.cpp:3\n';
  const record = 'z 1  sz       32  num    3  bt b6001000 b6002000\n';
  const forms = {
    media: ` Allocation count 2\n Total memory 192\n${`size 32, dup 3, 0xb6001000, 0xb6002000\n${frames}`.repeat(2)}`,
    product: `192 bytes in 2 allocations\n  ABI: 'arm'\n\n${`96 bytes ( 32 bytes * 3 allocations )\n${frames}\n`.repeat(2)}`,
    numbered: dumpOf({ total: 192, records: [record + frames, record + frames] }),
    named: dumpOf({ total: 192, records: [record + named, record + named] }),
  };
  for (const [name, text] of Object.entries(forms)) {
    const { captures, notes } = await readDumps(text);
    const [capture] = captures;
    t.strictSame([captures.length, capture.bytes, capture.blocks, capture.warnings, notes], [1, 192, 6, [], []], name);
    const stacks = capture.groups.map(({ stack }) =>
      stackOf(capture, stack).map((site) => `${site.library} ${site.function}`),
    );
    t.strictSame(stacks, Array(2).fill(['/lib/libc.so malloc', '/lib/libplay.so take(int)']), name);
  }
});

t.test('wrapped stacks and mappings are joined again', async (t) => {
  const pcs = Array.from({ length: 16 }, (_, n) => (0x7a10001000 + 16 * n).toString(16));
  const records = [1, 2, 3].map((skipped) => `z 1  sz        8  num    1  bt ${pcs.slice(skipped).join(' ')}`);
  const maps = [`7a10000000-7a10010000 r-xp 00000000 fd:03 1711${' '.repeat(20)}/system/lib64/libplay.so`];
  const clean = dumpOf({ total: 24, records, maps });
  const mailed = clean.replace(/(?=.{73})(.{1,72}) +|.+/g, (line, start) => (start ? `${start}\n` : line));
  const shown = (width) => clean.replace(/^z.*/gm, (line) => line.match(new RegExp(`.{1,${width}}`, 'g')).join('\n'));
  const expected = await only(clean);
  for (const text of [mailed, mailed.replace(/^/gm, '> '), ...Array.from({ length: 12 }, (_, n) => shown(70 + n))]) {
    for (const chunkBytes of [7, Infinity]) t.equal((await only(text, chunkBytes)).digest, expected.digest);
  }
  t.match(await only(clean.replace('libplay', 'lib\nplay')), { partial: true, warnings: [/"play.so"/] });
});

t.test('a record that is cut, broken or too deep makes the dump partial', async (t) => {
  const whole = 'z 1  sz 8  num 1  bt 7a10001100 7a10001200';
  const damaged = (line) => only(dumpOf({ total: 16, records: [whole, whole] }).replace(`${whole}\n`, line));
  const joined = await damaged(whole.slice(0, -4));
  t.match(joined, { partial: true, bytes: 16, warnings: [/1 record stops in mid-line/] });
  t.equal(firstStack(joined).length, 1);
  t.match(await damaged(`${whole}\n7a10001300 7a10001400\n`), { partial: true, bytes: 16, warnings: [/line 7/] });
  t.match(await damaged('[snip]\n'), { partial: true, bytes: 8, warnings: [/line 6: "\[snip\]"/, /header says/] });
  t.match(await damaged(`${whole}${' 10'.repeat(4095)}\n`), {
    partial: true,
    warnings: [/more than 4096 frames/, /header/],
  });
});

t.test('a remark after a record, a header or a mapping changes nothing', async (t) => {
  const records = ['z 1  sz 8  num 2  bt 7a10001100 7a10001200', 'z 1  sz 4  num 1  bt 7a10001300'];
  const clean = dumpOf({ total: 20, records, maps: ['7a10000000-7a10010000 r-xp 00000000 fd:03 17 /lib/liba.so'] });
  const media = ' Allocation count 1\n Total memory 16\nsize 8, dup 2, 0xb6001000, 0xb6002000\n';
  const marked = ['<-- keeps growing', '← 7a10001100', '// half of Total memory', '# a bad one'];
  for (const text of [clean, media]) {
    const expected = await only(text);
    for (const remark of [...marked, '(keeps growing)', 'a bad one', '!!!'])
      t.strictSame(await only(text.replace(/^(?:z|size) .*/gm, `$&  ${remark}`)), expected, remark);
    t.strictSame(await only(text.replace(/(?:Total|7a10000000-).*/g, '$& <-- look')), expected);
  }
  for (const omission of ['...', '[snip]', '(and so on) 7a10001400'])
    t.match(await only(clean.replace(records[0], `$& ${omission}`)), { bytes: 20, partial: true }, omission);
});

t.test('a record that is cut with dots keeps its bytes and its whole frames', async (t) => {
  const whole = ['0x7a10001100', '0x7a10001200'];
  const starts = {
    'z 1  sz     4096  num 2000  bt ': ' ',
    'size     4096, dup 2000, ': ', ',
  };
  const endings = [' ...', '...', '…', ' ..', ' . . .', ' [...]', ' (...)', ' ... 12 more', ' 0x7a1...', ' <snip>'];
  for (const [start, separator] of Object.entries(starts)) {
    const stacks = [...endings.map((ending) => [whole.join(separator) + ending, whole]), ['...', []]];
    for (const [stack, pcs] of stacks) {
      const line = start + stack;
      for (const text of [`${line}\n`, ...(separator === ' ' ? [dumpOf({ total: 8192000, records: [line] })] : [])]) {
        const capture = await only(text);
        t.hasStrict(capture, { bytes: 8192000, blocks: 2000, partial: true }, line);
        t.strictSame(
          firstStack(capture).map(({ pc }) => pc),
          pcs,
          line,
        );
        t.match(capture.warnings.join(), '1 record stops in mid-line', line);
      }
    }
  }
  t.hasStrict(await only(dumpOf({ total: 4096, records: ['z 1  sz 4096  num 1 ...'] })), {
    bytes: 4096,
    partial: true,
  });
  const names = '  bt_info {"/x/liba.so" 1100 "grow" 4} {"/x/liba.so" 1200 "main" 4}';
  const named = await only(dumpOf({ total: 4096, records: ['z 1  sz 4096  num 1  bt 7a10001100 ...', names] }));
  t.strictSame(
    firstStack(named).map((site) => site.function),
    ['grow'],
  );
  const remarked = dumpOf({ total: 4096, records: ['z 1  sz 4096  num 1  bt 7a10001100 (keeps growing)'] });
  t.hasStrict(await only(remarked), { bytes: 4096, partial: false }, 'a size is no pc');
});

t.test('the output of diff is refused, in each of its formats', async (t) => {
  const grown = example.replace(/(?<=num +)12/, '13').replace('3359104', '3621248');
  const media = (dup) =>
    ` Allocation count 2\n Total memory ${8 * dup + 4}\nsize 8, dup ${dup}, 0xb6001000\nsize 4, dup 1, 0xb6002000\n`;
  const added = example.replace('MAPS', 'z 0  sz 8  num 1  bt 7b20011a88\nMAPS');
  const noise = 'D/Sync( 5): idle\n'.repeat(1100);
  const refusal = { name: 'UserError', message: /`mdtool diff BEFORE AFTER`/ };
  for (const [before, after] of [
    [example, grown],
    [example, added],
    [media(2), media(3)],
  ]) {
    const { execute } = workspace(t, { before, after });
    for (const flag of ['--normal', '-u', '-U99', '-c', '-y']) {
      const { stdout } = execute('diff', [flag, 'before', 'after']);
      for (const text of [stdout, stdout.replace(/^(?=.)/gm, '> ')]) await t.rejects(readDumps(text), refusal, flag);
      if (flag !== '-y') await t.rejects(readDumps(noise + stdout), refusal, `${flag}, late in a log`);
      t.match(await readDumps(stdout + example), {
        captures: { length: 1, 0: { bytes: 3359104, partial: false } },
        notes: [/mdtool diff/],
      });
    }
  }
  await t.rejects(readDumps('< size 8, dup 2, 0xb6001000\n> size 8, dup 3, 0xb6001000\n'), refusal, 'no hunk header');
  t.equal((await only(`@@ -1 +1 @@\n-free(a);\n+free(b);\n${media(2)}`)).bytes, 20, 'a patch before a dump');
});
