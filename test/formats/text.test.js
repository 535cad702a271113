// Text that is not in the encoding that it is taken to be in must never give a wrong result in silence.
import iconv from 'iconv-lite';
import t from 'tap';
import { check, ingest } from '../../dist/src/index.js';
import { zipOf } from '../input/zip-of.js';
import { leak, logged } from '../support/logs.js';
import { workspace } from '../support/mdtool.js';

const textOf = (...lines) => `${lines.flat().join('\n')}\n`;
const joined = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const leakIn = (name) => textOf(logged(leak(1, 1, 24, name)));
const LEAK = leakIn('grow');
const CLEAN = textOf(logged(['demo: malloc debug enabled'], { pid: 9 }));
const NOISE = textOf(logged(Array(3000).fill('nothing of note'), { tag: 'other' }));
const TRACE = '812: malloc 0x10 48\n812: malloc 0x80 16\n';
const DUMP = textOf(
  'Android Native Heap Dump v1.0',
  'Total memory: 32',
  'Allocation records: 1',
  'z 1  sz 32  num 1  bt 1100',
);
const MAPS = '1000-2000 r-xp 00000000 fd:03 17 /größe/libp.so\n';
const withNoBreakSpaces = (text) => iconv.encode(text.replaceAll(' ', '\u00a0'), 'latin1');

function ingested(t, files, options) {
  const { file } = workspace(t, files);
  return ingest(Object.keys(files).map(file), { db: file('db'), ...options });
}

t.test('findings that do not decode are refused, and read once the encoding is named', async (t) => {
  const cases = [
    ...['utf-16le', 'utf-16be', 'utf-32le'].map((encoding) => [encoding, iconv.encode(LEAK, encoding), 24]),
    ['utf-16le', iconv.encode(TRACE, 'utf-16le'), 64],
    ['gbk', iconv.encode(NOISE + leakIn('内存'), 'gbk'), 24],
    ['latin1', withNoBreakSpaces(LEAK), 24],
    ['latin1', withNoBreakSpaces(TRACE), 64],
    ['latin1', withNoBreakSpaces(DUMP), 32],
    ['latin1', iconv.encode(`${DUMP}MAPS\n${MAPS}END\n`, 'latin1'), 32],
  ];
  for (const [encoding, input, bytes] of cases) {
    t.match(await ingested(t, { input }), { files: { length: 0 }, failures: [{ message: /--encoding/ }] }, encoding);
    t.match((await ingested(t, { input }, { encoding })).files, [{ captures: [{ bytes }] }], encoding);
  }
  const { failures } = await ingested(t, { dump: DUMP, maps: iconv.encode(MAPS, 'latin1') });
  t.match(failures, [{ message: /maps has a name that does not decode.*--encoding/ }]);
  t.match((await ingested(t, { LEAK }, { encoding: 'utf-16le' })).failures, [{ message: /--encoding/ }]);
});

t.test('beside a clean capture, they are no pass', async (t) => {
  const wide = (text) => iconv.encode(text, 'utf-16le');
  const cases = {
    'appended UTF-16': joined(CLEAN, NOISE, wide(LEAK)),
    'appended UTF-8': joined(wide(`\ufeff${CLEAN}`), LEAK),
    'another byte order': joined(wide(`\ufeff${CLEAN}`), wide(`\ufeff${LEAK}`).swap16()),
    'no-break spaces': joined(CLEAN, withNoBreakSpaces(LEAK)),
    'one bad byte for a space': joined(CLEAN, Buffer.from(LEAK.replace('of size', 'of\xffsize'), 'latin1')),
    'a line that only an open report knows': joined(CLEAN, withNoBreakSpaces('allocated by thread T0 here:\n')),
    'a member': zipOf([
      { name: 'a', content: CLEAN },
      { name: 'b', content: wide(LEAK) },
    ]),
  };
  for (const [name, input] of Object.entries(cases)) {
    const { file } = workspace(t, { input });
    const result = await check([file('input')], { db: file('db') });
    t.equal(result.outcome, 'inconclusive', name);
    t.match(JSON.stringify(result), '--encoding', name);
  }
});

t.test('a bad byte in a line that does not matter is only noted', async (t) => {
  const odd = Buffer.from(
    textOf(logged(['failed #3 \xff\xfe', 'cut at \xe5\x86', 'a\xa0b'], { tag: 'other' })),
    'latin1',
  );
  for (const [text, captures] of [
    [LEAK, 1],
    [NOISE, 0],
  ]) {
    const [file] = (await ingested(t, { input: joined(odd, text, odd) })).files;
    t.strictSame([file.captures.length, file.losses], [captures, []]);
    t.match(file.notes.join(), /not UTF-8, first in ".*failed #3.*--encoding/);
  }
});

t.test('a name may hold U+FFFD if the file spells it so, or if UTF-8 is named', async (t) => {
  const read = { failures: { length: 0 }, files: [{ captures: [{ bytes: 24 }] }] };
  t.match(await ingested(t, { input: leakIn('gr\ufffdw') }), read);
  t.match(await ingested(t, { input: iconv.encode(leakIn('größe'), 'latin1') }, { encoding: 'utf-8' }), read);
});
