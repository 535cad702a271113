import { execFileSync } from 'node:child_process';
import { closeSync, mkdirSync, openSync, symlinkSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { constants, gunzipSync, gzipSync } from 'node:zlib';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { openTexts } from '../../dist/src/input/open.js';
import { cleanEnv, workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';
import { readAll, readBytes, textOf } from './read-all.js';
import { SIZES_FOLLOW, zipOf } from './zip-of.js';

const bin = fileURLToPath(new URL('../../bin/run.js', import.meta.url));
const short = 'first line\nzweite Zeile: größer 😀\n';
const long = Array.from({ length: 150_000 }, (_, line) => `${(line * 7919) % 100_003} 😀 line\n`).join('');
const binary = Buffer.from(Array.from({ length: 512 }, (_, index) => index * 37));

t.test('every encoding and packing gives the same text', async (t) => {
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  const forms = {
    plain: (text) => text,
    marked: (text) => `\ufeff${text}`,
    utf16: (text) => utf16(`\ufeff${text}`),
    utf16BigEndian: (text) => utf16(`\ufeff${text}`).swap16(),
    gzip: (text) => gzipSync(`\ufeff${text}`),
    twoGzips: (text) => Buffer.concat([gzipSync(text.slice(0, 2)), gzipSync(text.slice(2))]),
    zip: (text) => zipOf([{ name: 'a', content: text }]),
    storedZipInGzip: (text) => gzipSync(zipOf([{ name: 'a', content: text, method: 0 }])),
  };
  for (const [name, save] of Object.entries(forms)) {
    for (const text of [short, long]) {
      const [source] = (await readBytes(t, save(text))).sources;
      t.ok(source.text === text && source.head !== '' && text.startsWith(source.head), name);
      t.equal(source.damage, null, name);
    }
  }
});

t.test('an empty file is text, and so is one that is padded with zeros', async (t) => {
  t.equal((await readBytes(t, '')).sources[0].text, '');
  const zeros = Buffer.alloc(3 << 20);
  for (const encoding of ['utf8', 'utf16le']) {
    const text = Buffer.from(short, encoding);
    t.match(await readBytes(t, Buffer.concat([zeros, text, zeros]), { encoding }), {
      sources: [{ head: short }],
      notes: { length: 0 },
    });
    const { sources, notes } = await readBytes(t, Buffer.concat([text, zeros, text]), { encoding });
    t.equal(sources[0].text, short + short);
    t.match(notes, [/^input: It has a run of zero bytes.*Lines may be missing/]);
  }
});

t.test('zeros after a gzip are padding, and anything else there is damage', async (t) => {
  const after = (...rest) => readBytes(t, Buffer.concat([gzipSync(short), ...rest.map((bytes) => Buffer.from(bytes))]));
  for (const zeros of [1, 8, 9, 3 << 20]) {
    const padding = Buffer.alloc(zeros);
    t.match((await after(padding)).sources, [{ text: short, damage: null }]);
    t.match((await after(padding, gzipSync(short))).sources, [{ text: short, damage: /other data follows its end/ }]);
  }
  await t.rejects(after('-- sent from my phone'), { message: /cut off or corrupt/ });
  t.match((await readBytes(t, Buffer.concat([gzipSync(long), Buffer.from(short)]))).sources, [{ damage: /corrupt/ }]);
  t.match((await after([0x1f, 0x8b])).sources, [{ text: short, damage: /cut off/ }]);
  const flipped = gzipSync(short);
  flipped[flipped.length - 8] ^= 1;
  t.match((await readBytes(t, flipped)).sources, [{ text: short, damage: /corrupt \(incorrect data check/ }]);
});

t.test('an archive that was copied as text is refused with that cause', async (t) => {
  for (const text of [long.slice(0, 5000), long]) {
    for (const archive of [gzipSync(text), zipOf([{ name: 'a', content: text }])]) {
      const converted = Buffer.from(archive.toString('latin1').replaceAll('\n', '\r\n'), 'latin1');
      await t.rejects(readBytes(t, converted), { message: /turned each LF byte into CR LF.*adb pull/ });
    }
  }
  const redirected = Buffer.from(`\ufeff${gzipSync(short).toString('latin1')}`, 'utf16le');
  await t.rejects(readBytes(t, redirected), { message: /gzip data that was saved as text.*PowerShell/ });
});

t.test('a bug report gives its main text first, and one note for all its binary members', async (t) => {
  const protos = Array.from({ length: 200 }, (_, index) => ({ name: `proto/${index}.proto`, content: binary }));
  const members = [
    { name: 'FS/data/tombstones/größe', content: short },
    ...protos,
    { name: 'dumpstate_board.bin', content: binary },
    { name: '__MACOSX/._version.txt', content: '\0\x05\x16\x07\0\x02\0\0Mac OS X' },
    { name: 'main_entry.txt', content: 'bugreport-1.txt' },
  ];
  const { sources, skipped } = await readBytes(t, zipOf([...members, { name: 'bugreport-1.txt', content: short }]));
  t.strictSame(
    sources.map(({ name }) => name),
    ['input!/bugreport-1.txt', 'input!/FS/data/tombstones/größe'],
  );
  t.match(skipped, {
    length: 2,
    0: /^201 files in input \(200 in proto\/, dumpstate_board.bin\): .*binary/,
    1: /macOS/,
  });
  t.match(
    (await readBytes(t, zipOf(members))).skipped.join(),
    /bugreport-1.txt: It is the bug report's main text, and is missing/,
  );
});

t.test('zip64 is read', requires({ zip: 'zip' }), async (t) => {
  const { folder, file } = workspace(t, { a: short, b: short });
  execFileSync('zip', ['-q', '-fz', 'both.zip', 'a', 'b'], { cwd: folder });
  const { sources, skipped } = await readAll(file('both.zip'));
  t.strictSame(
    [...sources.map(({ text, damage }) => [text, damage]), ...skipped],
    [
      [short, null],
      [short, null],
    ],
  );
});

t.test("mdtool's own database and reports are not read as input", async (t) => {
  const { folder, file } = workspace(t, { 'a.log': '812: malloc 0x10 48\n' });
  const run = (...words) =>
    execFileSync(process.execPath, [bin, ...words, '--db', file('own')], { env: cleanEnv, stdio: 'pipe' });
  run('ingest', file('a.log'));
  const formats = ['json', 'ndjson', 'html', 'csv', 'sarif', 'speedscope'];
  for (const format of formats) run('report', '--format', format, '--output', file(`report.${format}`));
  const { sources, skipped } = await readAll(folder, { database: file('own') });
  t.equal(sources.length, 1);
  t.match(skipped, [/own: It is mdtool's database/, /^6 files in .*a report that mdtool wrote/]);
});

t.test('a gzip that is cut off gives all that it holds', async (t) => {
  const cut = gzipSync(long).subarray(0, 200_000);
  const [source] = (await readBytes(t, cut)).sources;
  t.ok(source.text === gunzipSync(cut, { finishFlush: constants.Z_SYNC_FLUSH }).toString());
  t.match(source.damage, /cut off/);
});

t.test('the members of a zip', async (t) => {
  const zip = zipOf([
    { name: 'logs/', content: '' },
    { name: '../up.txt', content: short },
    { name: 'picture', content: binary },
    { name: 'secret', content: short, flags: 1 },
    { name: 'bzipped', content: short, method: 12 },
    { name: 'flipped', content: short, crc: 1, method: 0 },
    { name: 'inner', content: zipOf([{ name: 'deep', content: gzipSync(short) }]) },
  ]);
  const { sources, skipped } = await readBytes(t, zip);
  t.match(sources, [
    { name: /up\.txt$/, text: short, damage: null },
    { name: 'input!/flipped', text: short, damage: /corrupt/ },
    { name: 'input!/inner!/deep', text: short, damage: null },
  ]);
  t.match(skipped, [/picture: It is a binary/, /secret: It is encrypted/, /bzipped: .*method 12/]);
});

t.test('a zip that is cut off is refused, or skipped as a loss within another', async (t) => {
  for (const flags of [0, SIZES_FOLLOW]) {
    const cut = zipOf(['a', 'b'].map((name) => ({ name, content: long, flags }))).subarray(0, -5000);
    await t.rejects(readBytes(t, cut), { name: 'UserError', message: /zip that is cut off.*zip -FF/ });
    const losses = [];
    const outer = zipOf([
      { name: 'cut', content: cut },
      { name: 'whole', content: short },
    ]);
    await readBytes(t, outer, { onLoss: (loss) => losses.push(loss) });
    t.match(losses, [{ kind: 'skipped-file', subject: /cut$/ }]);
  }
});

t.test('a folder is read in order, with progress over all of it', async (t) => {
  const { folder, file } = workspace(t, { c: short, a: long, d: binary });
  mkdirSync(file('b'));
  writeFileSync(file('b/x'), gzipSync(short));
  symlinkSync(folder, file('b/loop'));
  symlinkSync(file('gone'), file('e'));
  const { sources, skipped, progress } = await readAll(folder);
  t.strictSame(
    sources.map(({ name }) => name.replace(/^.*?\//, '')),
    ['a', 'b/x', 'c'],
  );
  t.match(skipped, [/loop: .*read already/, /e: It does not exist/, /d: It is a binary/]);
  const total = Buffer.byteLength(long + short) + gzipSync(short).length + binary.length;
  t.strictSame(progress.at(-1), [total, total]);
});

t.test('what cannot be used is refused with the file, the cause and the fix', async (t) => {
  const refusals = [
    [binary, /input is a binary file, not text\. Give/],
    [Buffer.alloc(100), /only zero bytes/],
    [gzipSync('\x7fELF\x02\x01'), /an ELF program/],
    [gzipSync(short).subarray(0, 11), /cut off or corrupt.*Copy it again/],
    [zipOf([{ name: 'a', content: short }]).subarray(0, 20), /zip that is cut off.*Copy it again/],
    [zipOf([{ name: 'a', content: binary }]), /holds no text file.*input!.a: It is a binary/],
    [zipOf([{ name: 'a', content: short, flags: 1 }]), /It is encrypted/],
    [zipOf([]), /holds no text file/],
    [[1, 2, 3, 4, 5].reduce((bytes) => gzipSync(bytes), short), /more than 4 layers/],
  ];
  for (const [content, message] of refusals) await t.rejects(readBytes(t, content), { name: 'UserError', message });
  await t.rejects(readAll(workspace(t).file('gone')), { name: 'UserError', message: /gone does not exist\. Check/ });
});

t.test('standard input, piped or redirected', async (t) => {
  const script = `
    import { openInputs } from '${new URL('../../dist/src/input/open.js', import.meta.url)}';
    for await (const { name, chunks } of openInputs('-', {})) for await (const c of chunks) console.log(name, c.length);`;
  const run = (options) =>
    execFileSync(process.execPath, ['--input-type=module', '-e', script], { env: cleanEnv, ...options }).toString();
  t.equal(run({ input: zipOf([{ name: 'a', content: 'four' }]) }), 'standard input!/a 4\n');
  const descriptor = openSync(workspace(t, { input: gzipSync('four') }).file('input'));
  t.teardown(() => closeSync(descriptor));
  t.equal(run({ stdio: [descriptor] }), 'standard input 4\n');
});

t.test('a live pipe is handed over before its head is full', requires({ coreutils: 'mkfifo' }), async (t) => {
  const pipe = workspace(t).file('pipe');
  execFileSync('mkfifo', [pipe]);
  const sources = openTexts(pipe, {});
  const first = sources.next();
  const writer = await open(pipe, 'w');
  await writer.write('early\n');
  const {
    value: [source],
  } = await first;
  t.equal(source.head, 'early\n');
  await writer.write('late\n');
  await writer.close();
  t.equal(await textOf(source), 'early\nlate\n');
  t.ok((await sources.next()).done);
});
