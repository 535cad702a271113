import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import t from 'tap';
import { readBaseline } from '../../dist/src/formats/baseline.js';
import { readSuppressions } from '../../dist/src/formats/suppressions.js';
import { Decoding } from '../../dist/src/input/decode.js';
import { workspace } from '../support/mdtool.js';
import { readBytes } from './read-all.js';
import { cuts, cutUp, propertyRuns, savedText } from './saved-text.js';

async function decoded(chunks, named) {
  const decoding = new Decoding(Buffer.concat(chunks), named);
  const text = (await buffer(decoding.read(chunks))).toString();
  return decoding.problem ?? text;
}
const bytesOf = (...parts) => Buffer.concat(parts.map((part) => (part.buffer ? part : Buffer.from(part, 'latin1'))));
const line = 'E malloc_debug: +++ mixer leaked block of size 300\n';

async function readsAs(t, bytes, expected, name) {
  t.equal(await decoded([bytes]), expected, name);
  t.equal(await decoded([...bytes].map((byte) => Buffer.of(byte))), expected, `${name}, byte by byte`);
}

t.test('any text, saved in any way and split anywhere, reads back the same', async (t) => {
  const property = fc.asyncProperty(savedText, cuts, async ({ text, bytes, named }, places) => {
    return (await decoded(cutUp(bytes, places), named)) === text;
  });
  await t.resolves(fc.assert(property, propertyRuns(1500)));
});

t.test('in any code page, the ASCII stays right, and naming the code page makes all of it right', async (t) => {
  const words = {
    1252: 'größe€',
    cp437: 'größe',
    cp850: 'søren',
    cp866: 'утечка',
    gbk: '内存泄漏',
    sjis: '表示ソフト',
  };
  for (const [encoding, word] of Object.entries(words)) {
    const text = `${line}# ${word} (main+12)\n${line}`;
    const bytes = iconv.encode(text, encoding);
    const { sources, notes } = await readBytes(t, bytes);
    t.equal(sources[0].text.replace(/#.*\(/, ''), text.replace(/#.*\(/, ''), encoding);
    t.match(notes, [/not UTF-8, first in "# \S+ \(main\+12\)".*--encoding/]);
    const named = await readBytes(t, bytes, { encoding });
    t.strictSame([named.sources[0].text, named.notes], [text, []]);
  }
  t.equal(await decoded([Buffer.from('\ufeffgröße\n')], 'gbk'), 'größe\n', 'a mark outranks the name');
  await t.rejects(readBytes(t, line, { encoding: 'klingon' }), { name: 'UserError', message: /"klingon" is no enc/ });
});

t.test('what terminals, editors and crashes add is taken out', async (t) => {
  const cases = {
    'UTF-8 that is cut in mid-character': [bytesOf(Buffer.from('größe '), '\xe5\x86\n'), 'größe \ufffd\n'],
    'line ends': [bytesOf('a\rb\r\nc\r\r\nd\n\re\r\rf\r\n\r\n'), 'a\nb\nc\nd\ne\n\nf\n\n'],
    escapes: [bytesOf('\x1b]0;title\x07\x1b[?2004l\x1b[38;5;196mred\x1b(B\x1b[m\x1b[K\r\n'), 'red\n'],
    invisibles: [Buffer.from('1\u200b2\u200d3\ufeff4\u202f5 می\u200cشود\u2028'), '1234 5 می\u200cشود\n'],
    'zeros within a line': [bytesOf(`12\x0034 and 56${'\0'.repeat(20)}78\n\0`), '12 34 and 56\n78\n'],
  };
  for (const [name, [bytes, expected]] of Object.entries(cases)) await readsAs(t, bytes, expected, name);
});

t.test('a line among any bytes is still found', async (t) => {
  const junk = fc.array(fc.constantFrom(0, 0, 0xff, 0xfe, 10, 13, 0x61, 0x30, 0x4e, 0xe9), { maxLength: 40 });
  const property = fc.asyncProperty(junk, junk, cuts, async (before, after, places) => {
    const bytes = bytesOf('start', Buffer.from(before), `\n${line}${line}${line}`, Buffer.from(after));
    return (await decoded(cutUp(bytes, places))).includes(line);
  });
  await t.resolves(fc.assert(property, propertyRuns(1000)));
});

t.test('clean UTF-8 is not copied', async (t) => {
  const chunk = Buffer.from(`${line}größe 内存\n`.repeat(5000));
  let sharedBytes = 0;
  for await (const piece of new Decoding(chunk).read([chunk, chunk])) {
    if (piece.buffer === chunk.buffer) sharedBytes += piece.length;
  }
  t.equal(sharedBytes, 2 * chunk.length);
});

t.test('a long line is not cut within a character', async (t) => {
  const text = '内存😀'.repeat(50_000);
  t.ok((await decoded(cutUp(Buffer.from(text), [70_001, 200_003]))) === text);
});

t.test('suppression files and baselines are decoded like any input', async (t) => {
  const { file } = workspace(t, {
    marked: Buffer.from('\ufeffleak:größe\u00a0\r\n', 'utf16le'),
    appended: bytesOf('leak:first_function\r\n', Buffer.from('leak:second_function\r\n', 'utf16le')),
    legacy: bytesOf('# gr\xf6\xdfe\nleak:gr\xf6\xdfe\n'),
    comment: bytesOf('# gr\xf6\xdfe\nleak:grow\n'),
    baseline: bytesOf('{"schemaVersion": 1, "captures": [], "note": "gr\xf6\xdfe"}'),
  });
  t.match(await readSuppressions(file('marked')), { rules: [{ pattern: /^größe$/ }] });
  t.match(await readSuppressions(file('legacy'), 'latin1'), { rules: [{ pattern: /^größe$/ }] });
  t.match(await readSuppressions(file('comment')), { rules: [{ pattern: /^grow$/ }] });
  await t.rejects(readSuppressions(file('legacy')), { message: /line 2: .*--encoding/ });
  await t.rejects(readSuppressions(file('appended')), { message: /UTF-16.*--encoding/ });
  await t.rejects(readBaseline(file('baseline')), { message: /not UTF-8.*--encoding/ });
});
