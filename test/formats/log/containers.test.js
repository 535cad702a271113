import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { textFormat } from '../../../dist/src/formats/index.js';
import { studioExportFormat } from '../../../dist/src/formats/index.js';
import { BANNER, frame, functionsOf, leak, logged, readLog } from '../../support/logs.js';
import { read } from '../../support/read.js';

const TIME = '05-14 09:41:07.102';
const messages = [
  BANNER,
  '+++ ALLOCATION 0xB400000000001000 SIZE 8 HAS A CORRUPTED REAR GUARD',
  '  allocation[8] = 0x01 (expected 0xbb)',
  'Backtrace at time of failure:',
  frame(0, 'drop(int)'),
  frame(1, 'main'),
  BANNER,
  ...leak(1, 1, 24, 'make()'),
];

const withPid = {
  brief: (m) => `E/malloc_debug(  812): ${m}`,
  'brief uid': (m) => `E/malloc_debug( root:  812): ${m}`,
  process: (m) => `E(  812) ${m}  (malloc_debug)`,
  'process uid color': (m) => `\x1b[31mE(10153:  812) ${m}  (malloc_debug)\x1b[0m`,
  thread: (m) => `E(  812:  815) ${m}`,
  'thread uid': (m) => `E(10153:  812:  815) ${m}`,
  time: (m) => `${TIME} E/malloc_debug(  812): ${m}`,
  'threadtime uid': (m) => `${TIME} 10153   812   815 E malloc_debug: ${m}`,
  'threadtime year nsec zone': (m) => `2024-${TIME}000000 +0100   812   815 E malloc_debug: ${m}`,
  'threadtime epoch color': (m) => `\x1b[38;5;196m         1715679667.102   812   815 E malloc_debug: ${m}\x1b[0m`,
  long: (m) => `[ ${TIME}   812:  815 E/malloc_debug ]\n${m}\n`,
  'long uid monotonic': (m) => `[    41.102 10153:  812:  815 E/malloc_debug ]\n${m}\n`,
  'old Studio': (m) => `2021-${TIME} 812-815/org.example E/malloc_debug: ${m}`,
  'Studio columns': (m) => `2024-${TIME}   812-815   malloc_debug     org.example     E  ${m}`,
  'quoted, CR CR LF': (m) => `> > E/libc    (  812): ${m}\r\r`,
  'no-break spaces': (m) => `${TIME}   812   815 E malloc_debug: ${m}`.replaceAll(' ', '\u00a0'),
};
const withoutPid = { tag: (m) => `E/malloc_debug: ${m}`, raw: (m) => m, stderr: (m) => `malloc_debug: ${m}` };

for (const [name, format] of Object.entries({ ...withPid, ...withoutPid })) {
  t.test(name, async (t) => {
    const { captures } = await readLog(messages.map(format));
    t.equal(captures.length, 1);
    const [capture] = captures;
    t.has(capture, { pid: name in withPid ? 812 : null, program: 'demo', bytes: 24, partial: false });
    t.has(capture.errors, [{ address: '0xb400000000001000', damagedBytes: [{ offset: 8, value: 1, expected: 0xbb }] }]);
    t.same(functionsOf(capture, capture.errors[0].stacks.failure), ['drop(int)', 'main']);
    t.same(functionsOf(capture, capture.groups[0].stack), ['make()']);
  });
}

t.test('long and printable put a whole entry on one line', async (t) => {
  const entries = [...leak(1, 1, 24), `${frame(0, 'a')}\\n${frame(1, 'b')}\\n`];
  const [capture] = (await readLog(entries.map(withPid.long))).captures;
  t.same(functionsOf(capture, capture.groups[0].stack), ['a', 'b']);
});

t.test('an Android Studio export, whole and cut off', async (t) => {
  const entry = (message) => ({ header: { pid: 5, tid: 6, tag: 'malloc_debug' }, message });
  const logcatMessages = [...leak(1, 1, 24, 'make<int>()'), 'the end'].map(entry);
  const text = JSON.stringify({ metadata: {}, logcatMessages }, null, 2).replaceAll('<', '\\u003c');
  const expected = { pid: 5, bytes: 24, sites: [{ function: 'make<int>()' }] };
  t.has((await read(studioExportFormat, text, 50)).captures, [{ ...expected, partial: false }]);
  t.has((await read(studioExportFormat, text.slice(0, -20))).captures, [{ ...expected, partial: true }]);
});

t.test('neither chunk size nor alignment changes the result', async (t) => {
  const example = readFileSync(new URL('../../../examples/logcat.txt', import.meta.url), 'utf8');
  const text = example + messages.map(withPid.long).join('\n');
  const whole = await read(textFormat, text);
  t.has(whole.captures, [{ pid: 7412, blocks: 4, partial: false, errors: { length: 2 } }, { pid: 812 }]);
  for (const size of [1, 2, 3, 5, 97, 1001]) t.same(await read(textFormat, text, size), whole);
});

t.test('lines are counted exactly', async (t) => {
  const texts = fc.string({ unit: fc.constantFrom('\n', '\n', '\v', 'Ċ', 'a'), maxLength: 1500, size: 'max' });
  const property = fc.asyncProperty(texts, fc.integer({ min: 1, max: 2000 }), async (text, size) => {
    // White space after the last line end is not a line.
    const lines = text.split('\n');
    const expected = lines.length - (lines.at(-1).trim() === '' ? 1 : 0);
    return (await read(textFormat, text, size)).lines === expected;
  });
  await t.resolves(fc.assert(property, { numRuns: 60 }));
  t.equal((await read(textFormat, '\n'.repeat(5000))).lines, 5000);
});

t.test('very long lines hide nothing after them', async (t) => {
  const bait = '# * +++ leaked ALLOCATION unreachable option malloc ';
  const long = [
    '+',
    ' ',
    '1',
    '*** ',
    '(',
    'a:',
    '#00  pc 1 (',
    'Scanning ',
    '&#1',
    '\r',
    ' >',
    '[1;',
    '<a b="',
    '+1)',
    'E(1) ',
  ].map((unit) => bait + unit.repeat(100_000) + bait);
  const readAfter = (lines) => readLog([lines, 'x'.repeat(9 << 20), logged(leak(1, 1, 9))], 1 << 16);
  const { captures, notes } = await readAfter(long);
  t.has(captures, [{ bytes: 9 }]);
  t.match(notes, [/longer than 8 MiB/]);
  // A lone CR can end a line.
  const withoutCr = long.filter((line) => !line.includes('\r'));
  t.equal((await readAfter(withoutCr)).lines, withoutCr.length + 2);
});
