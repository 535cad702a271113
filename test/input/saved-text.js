import fc from 'fast-check';
import iconv from 'iconv-lite';
import { soaked } from '../support/soak.js';

export const propertyRuns = (count) => ({ seed: 8, numRuns: soaked(count) });

// 上 and 《 hold the byte of a line end in UTF-16, 一 holds a zero, and both bytes of 你, 好 and kana are printable.
const foreign = ['größe', '管理员', '上海', '一', '你好', '《内存》', 'ひらがな', 'утечка', '😀'];
const word = fc.oneof(fc.stringMatching(/^[!-~]{1,12}$/), fc.constantFrom(...foreign));
const line = fc.array(word, { maxLength: 6 }).map((words) => `${words.join(' ')}\n`);
/** Lines in any script, and a line of a capture. */
const texts = fc
  .tuple(fc.array(line, { maxLength: 2 }), fc.array(line, { maxLength: 8 }))
  .map(([before, after]) => [...before, '812: malloc 0x7a1c2e4010 48\n', ...after].join(''));

const encodings = ['utf8', 'utf16le', 'utf16be', 'utf32le', 'utf32be'];

export const savedText = fc
  .record({
    text: texts,
    encoding: fc.constantFrom(...encodings),
    addBOM: fc.boolean(),
    lineEnd: fc.constantFrom('\n', '\r\n', '\r\r\n', '\r', '\x1b[0m\r\n'),
    space: fc.constantFrom(' ', '\u00a0', '\u200b '),
    padding: fc.constantFrom(0, 1, 513),
  })
  .map(({ text, encoding, addBOM, lineEnd, space, padding }) => {
    const typed = text.replaceAll(' ', space).replaceAll('\n', lineEnd);
    const bytes = Buffer.concat([iconv.encode(typed, encoding, { addBOM }), Buffer.alloc(padding)]);
    return { text, bytes, named: addBOM || encoding === 'utf8' ? undefined : encoding };
  });

export const cuts = fc.array(fc.nat(), { maxLength: 20 });

export function cutUp(bytes, places) {
  const ends = [...places.map((place) => place % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end));
}
