import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import t from 'tap';
import { readSuppressions } from '../../../dist/src/formats/suppressions.js';
import { TextDecoding } from '../../../dist/src/input/encoding/decode.js';
import { workspace } from '../../support/mdtool.js';
import { readBytes } from '../read-all.js';
import { cuts, cutUp, encodings, propertyRuns, savedText, texts } from '../saved-text.js';

const decoded = async (chunks, encoding) => (await buffer(new TextDecoding(encoding).decode(chunks))).toString();
const bytesOf = (...parts) => Buffer.concat(parts.map((part) => (part.buffer ? part : Buffer.from(part, 'latin1'))));
const line = 'E malloc_debug: +++ mixer leaked block of size 300\n';

async function readsAs(t, bytes, expected, name) {
  t.equal(await decoded([bytes]), expected, name);
  t.equal(await decoded([...bytes].map((byte) => Buffer.of(byte))), expected, `${name}, byte by byte`);
}

t.test('any text, saved in any way and split anywhere, reads back the same', async (t) => {
  const property = fc.asyncProperty(savedText, cuts, async ({ text, bytes }, places) => {
    return (await decoded(cutUp(bytes, places))) === text;
  });
  await t.resolves(fc.assert(property, propertyRuns(1500)));
});

t.test('so do files that were saved in different ways and then joined', async (t) => {
  const part = fc.tuple(texts, fc.constantFrom(...encodings), fc.boolean());
  const property = fc.asyncProperty(fc.array(part, { minLength: 2, maxLength: 4 }), cuts, async (parts, places) => {
    // Without a mark, only what PowerShell appends is exact: a change of byte order leaves no trace in ASCII.
    const files = parts.map(([text, encoding, isMarked]) =>
      iconv.encode(line + text, encoding, { addBOM: isMarked || !['utf8', 'utf16le'].includes(encoding) }),
    );
    return (await decoded(cutUp(Buffer.concat(files), places))) === parts.map(([text]) => line + text).join('');
  });
  await t.resolves(fc.assert(property, propertyRuns(1000)));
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
  const wide = (text) => Buffer.from(text, 'utf16le');
  const cases = {
    'no-break spaces of code pages': [bytesOf('a\xa0b\xffc caf\xe9\xa0\n'), 'a b c café \n'],
    'UTF-8 that is cut in mid-character': [bytesOf(Buffer.from('größe '), '\xe5\x86\n'), 'größe \ufffd\n'],
    'line ends': [bytesOf('a\rb\r\nc\r\r\nd\n\re\r\rf\r\n\r\n'), 'a\nb\nc\nd\ne\n\nf\n\n'],
    escapes: [bytesOf('\x1b]0;title\x07\x1b[?2004l\x1b[38;5;196mred\x1b(B\x1b[m\x1b[K\r\n'), 'red\n'],
    invisibles: [Buffer.from('1\u200b2\u200d3\ufeff4\u202f5 می\u200cشود\u2028'), '1234 5 می\u200cشود\n'],
    'zeros within a line': [bytesOf(`12\x0034 and 56${'\0'.repeat(20)}78\n\0`), '12 34 and 56\n78\n'],
    'a mark on narrow text': [bytesOf(`\xff\xfe${line}`), line],
    'wide text after an unfinished line': [
      bytesOf('an unfinished line of text ', wide(line)),
      `an unfinished line of text ${line}`,
    ],
    'a Chinese prompt in appended text': [bytesOf(line, wide(`管理员> ${line}`)), `${line}管理员> ${line}`],
    'a short narrow line in wide text': [bytesOf(wide(line), 'done\r\n', wide(line)), `${line}done\n${line}`],
    'wide text that is cut in mid-unit': [wide(`${line}ab`).subarray(0, -1), `${line}a`],
  };
  for (const [name, [bytes, expected]] of Object.entries(cases)) await readsAs(t, bytes, expected, name);
});

t.test('any bytes decode to something, and a line among them is still found', async (t) => {
  const junk = fc.array(fc.constantFrom(0, 0, 0xff, 0xfe, 10, 13, 0x61, 0x30, 0x4e, 0xe9), { maxLength: 40 });
  const property = fc.asyncProperty(junk, junk, cuts, async (before, after, places) => {
    const bytes = bytesOf(Buffer.from(before), `\n${line}${line}${line}`, Buffer.from(after));
    return (await decoded(cutUp(bytes, places))).includes(line);
  });
  await t.resolves(fc.assert(property, propertyRuns(1000)));
});

t.test('clean UTF-8 is not copied', async (t) => {
  const chunk = Buffer.from(`${line}größe 内存\n`.repeat(5000));
  let sharedBytes = 0;
  for await (const piece of new TextDecoding().decode([chunk, chunk])) {
    if (piece.buffer === chunk.buffer) sharedBytes += piece.length;
  }
  t.equal(sharedBytes, 2 * chunk.length);
});

t.test('a suppression file is decoded like any input', async (t) => {
  const { file } = workspace(t, {
    appended: bytesOf('leak:first_function\r\n', Buffer.from('leak:größe\u00a0\r\n', 'utf16le')),
    legacy: bytesOf('leak:gr\xf6\xdfe\n'),
  });
  const { rules } = await readSuppressions(file('appended'));
  t.strictSame(
    rules.map(({ pattern }) => pattern),
    ['first_function', 'größe'],
  );
  t.match(await readSuppressions(file('legacy')), { rules: [{ pattern: 'größe' }], notes: [/Windows-1252/] });
});
