import { execFileSync } from 'node:child_process';
import { closeSync, mkdirSync, openSync, symlinkSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import path from 'node:path';
import { constants, gunzipSync, gzipSync } from 'node:zlib';
import t from 'tap';
import { openSources } from '../../dist/src/input/open.js';
import { cleanEnv, workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';
import { SIZES_FOLLOW, zipOf } from './zip-of.js';

const short = 'first line\nzweite Zeile: größer 😀\n';
const long = Array.from({ length: 150_000 }, (_, line) => `${(line * 7919) % 100_003} 😀 line\n`).join('');
const binary = Buffer.from(Array.from({ length: 512 }, (_, index) => index * 37));

const textOf = async (source) => {
  const chunks = [];
  for await (const chunk of source.chunks) chunks.push(chunk);
  return Buffer.concat(chunks).toString();
};

async function readAll(name) {
  const found = { sources: [], skipped: [], progress: [] };
  const relative = (file) => path.relative(path.dirname(name), file).replaceAll(path.sep, '/');
  const onSkipped = (file, reason) => found.skipped.push(`${relative(file)}: ${reason}`);
  for await (const source of openSources(name, { onSkipped, onProgress: (...step) => found.progress.push(step) })) {
    const text = await textOf(source);
    found.sources.push({ name: relative(source.name), head: source.head, text, damage: source.damage });
  }
  return found;
}
const readBytes = (t, content) => readAll(workspace(t, { input: content }).file('input'));

t.test('every encoding and packing gives the same text', async (t) => {
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  const forms = {
    plain: (text) => text,
    marked: (text) => `\ufeff${text}`,
    utf16: (text) => utf16(`\ufeff${text}`),
    utf16BigEndian: (text) => utf16(`\ufeff${text}`).swap16(),
    utf16Unmarked: utf16,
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

t.test('an empty file and stray zeros are text', async (t) => {
  for (const text of ['', `${'\0'.repeat(4096)}${short.repeat(9)}`]) {
    t.equal((await readBytes(t, text)).sources[0].text, text);
  }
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
    { name: 'flipped', content: short, crc: 1 },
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

t.test('a zip that is cut off gives what it holds', async (t) => {
  for (const flags of [0, SIZES_FOLLOW]) {
    for (const method of [0, 8]) {
      const zip = zipOf(['a', 'b'].map((name) => ({ name, content: long, flags, method })));
      const { sources, skipped } = await readBytes(t, zip.subarray(0, -5000));
      t.ok(sources[0].text === long && sources[0].damage === null);
      t.ok(sources[1].text.length > long.length / 2 && long.startsWith(sources[1].text.slice(0, -1)));
      t.match([sources[1].damage, ...skipped], [/cut off/, /members may be missing/]);
    }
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
    [Buffer.alloc(100), /binary/],
    [gzipSync('\x7fELF\x02\x01'), /an ELF program/],
    [gzipSync(short).subarray(0, 11), /cut off or corrupt.*Copy it again/],
    [zipOf([{ name: 'a', content: short }]).subarray(0, 20), /zip that is cut off.*Copy it again/],
    [zipOf([{ name: 'a', content: binary }]), /holds no text file/],
    [[1, 2, 3, 4, 5].reduce((bytes) => gzipSync(bytes), short), /more than 4 layers/],
  ];
  for (const [content, message] of refusals) await t.rejects(readBytes(t, content), { name: 'UserError', message });
  await t.rejects(readAll(workspace(t).file('gone')), { name: 'UserError', message: /gone does not exist\. Check/ });
});

t.test('standard input, piped or redirected', async (t) => {
  const script = `
    import { openSources } from '${new URL('../../dist/src/input/open.js', import.meta.url)}';
    for await (const { name, chunks } of openSources('-', {})) for await (const c of chunks) console.log(name, c.length);`;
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
  const sources = openSources(pipe, {});
  const first = sources.next();
  const writer = await open(pipe, 'w');
  await writer.write('early\n');
  const { value: source } = await first;
  t.equal(source.head, 'early\n');
  await writer.write('late\n');
  await writer.close();
  t.equal(await textOf(source), 'early\nlate\n');
  t.ok((await sources.next()).done);
});
