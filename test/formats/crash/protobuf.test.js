import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { UserError } from '../../../dist/src/base/user-error.js';
import { formatOf } from '../../../dist/src/formats/index.js';
import { refusing } from '../../../dist/src/input/input.js';
import { BANNER } from '../../support/logs.js';
import { workspace } from '../../support/mdtool.js';
import {
  ABORT,
  encode,
  frameFields,
  protobufTombstone,
  segv,
  threadField,
  tombstoneFields,
} from './protobuf-tombstone.js';
import { abort, errorsIn, errorsOf, textOf, tombstone } from './reports.js';

async function errorsInBytes(bytes) {
  const captures = [];
  const input = { name: 'input', start: bytes, chunks: Readable.from([bytes]), refuse: refusing('input') };
  await formatOf(bytes).read(input, { capture: (capture) => captures.push(capture), note() {}, loss() {} });
  return errorsOf(captures);
}

t.test('it gives what its text twin gives', async (t) => {
  const message = 'Scudo ERROR: invalid chunk state when deallocating address 0x7a10\n';
  const cause = '[MTE]: Use After Free, 8 bytes into a 32-byte allocation at 0x7a00';
  const block = [[3, [...frameFields(4, ['make']), ...frameFields(6, ['drop'])]]];
  const history = textOf(
    tombstone({ stack: ['drop'] }).slice(-1),
    'allocated by thread 7:',
    tombstone({ stack: ['make'] }).slice(-1),
  );
  for (const [name, fields, lines] of [
    ['a fault', {}, tombstone()],
    ['32-bit arm, which has no architecture', { arch: 0 }, tombstone()],
    ["a vendor's field", { tail: [[1000, 'extra']] }, tombstone()],
    ['an abort', { signal: ABORT, head: [[14, message]] }, abort(message)],
    [
      'a plain cause',
      { head: [[15, [[1, 'null pointer dereference']]]] },
      tombstone({ head: ['Cause: null pointer dereference'] }),
    ],
    [
      'a block',
      {
        head: [
          [
            15,
            [
              [1, cause],
              [2, block],
            ],
          ],
        ],
      },
      tombstone({ head: [`Cause: ${cause}`], tail: ['deallocated by thread 7:', history] }),
    ],
  ]) {
    const expected = await errorsIn(textOf(lines));
    t.equal(expected.length, 1);
    t.strictSame(await errorsInBytes(protobufTombstone(fields)), expected, name);
  }
});

t.test('what only its fields can show', async (t) => {
  const only = async (options) => (await errorsInBytes(protobufTombstone(options)))[0];
  t.has(await only({ signal: segv(0) }), { faultAddress: '0x0' }, 'a zero is absent');
  t.has(await only({ signal: segv(0xb400007a1c2e4011n) }), { address: '0xb400007a1c2e4011' }, 'a tag');
  const guest = [[24, 1], threadField(402, ['other'], { number: 25 }), threadField(401, ['paint'], { number: 25 })];
  t.strictSame((await only({ stack: ['libndk_translation.so:run'], tail: guest })).failure, ['paint']);
  const jumped = await only({
    signal: segv(0),
    stack: null,
    tail: [
      threadField(401, [], {
        registers: [
          ['pc', 0],
          ['pst', 7],
        ],
      }),
    ],
  });
  t.strictSame([jumped.failure, jumped.losses], [[null], ['no-unwind']]);
  const forged = await errorsInBytes(protobufTombstone({ stack: ['a\nfree() invalid\npid 7', 'main'] }));
  t.strictSame(
    forged.map(({ failure }) => failure),
    [['a free() invalid pid 7', 'main']],
    'a name stays on its line',
  );
});

t.test("its log holds malloc debug's report", async (t) => {
  const entry = (text) => [
    2,
    [
      [1, '05-14 09:41:07.102'],
      [2, 400],
      [3, 401],
      [4, 6],
      [5, 'malloc_debug'],
      [6, text],
    ],
  ];
  const log = [
    18,
    [[1, 'main'], ...[BANNER, '+++ ALLOCATION 0x7a10 SIZE 30 HAS A CORRUPTED REAR GUARD', BANNER].map(entry)],
  ];
  const stack = ['libc.so:abort', 'libc_malloc_debug.so:debug_free', 'release'];
  t.match(await errorsInBytes(protobufTombstone({ signal: ABORT, stack, tail: [log] })), {
    length: 1,
    0: { kind: 'rear-guard', size: 30, signal: 'SIGABRT' },
  });
});

const STACK = ['a', 'bb', 'ccc', 'dddd', 'main'];

t.test('a cut file keeps the frames that are whole, and says that it is cut', async (t) => {
  const whole = protobufTombstone({ stack: STACK });
  const depths = new Set();
  for (let end = 4; end < whole.length; end++) {
    const outcome = await errorsInBytes(whole.subarray(0, end)).catch((error) => error);
    if (outcome instanceof UserError) assert.match(outcome.message, /cut off before its signal/);
    else {
      const [{ failure, losses, signal }] = outcome;
      assert.deepEqual([failure, losses, signal], [STACK.slice(0, failure.length), ['cut-report'], 'SIGSEGV']);
      depths.add(failure.length);
    }
  }
  t.strictSame([...depths], [0, 1, 2, 3, 4]);
});

const holds = (t, ...property) => t.resolves(fc.assert(fc.asyncProperty(...property), { seed: 24, numRuns: 300 }));

t.test('the order of its fields changes nothing', async (t) => {
  const fields = tombstoneFields({ stack: STACK, head: [[14, 'no reel']] });
  const expected = await errorsInBytes(encode(fields));
  const rest = fc.shuffledSubarray(fields.slice(3), { minLength: fields.length - 3 });
  await holds(t, rest, async (shuffled) => {
    assert.deepEqual(await errorsInBytes(encode([...fields.slice(0, 3), ...shuffled])), expected);
  });
});

t.test('shuffled or damaged bytes give a result or a clear error', (t) => {
  const whole = protobufTombstone({ stack: STACK });
  const place = fc.integer({ min: 50, max: whole.length - 1 });
  return holds(t, fc.array(fc.tuple(place, place, fc.nat(255)), { minLength: 1, maxLength: 8 }), async (changes) => {
    const bytes = Buffer.from(whole);
    for (const [from, to, byte] of changes) [bytes[from], bytes[to]] = [byte, bytes[from]];
    await errorsInBytes(bytes).catch((error) => assert.ok(error instanceof UserError, error));
  });
});

t.test('deep nesting and a huge length are refused', async (t) => {
  const after = (...bytes) => errorsInBytes(Buffer.concat([protobufTombstone(), Buffer.from(bytes.flat())]));
  await t.rejects(after(Array(100_000).fill(0x7b)), /protobuf tombstone that cannot be read: max depth/);
  await t.rejects(after(0x72, 0xff, 0xff, 0xff, 0xff, 0x07), /a field claims to have 2147483647 bytes/);
  await t.rejects(after(0x72, Array(9).fill(0xff), 0x01), /cannot be read/);
  await t.rejects(errorsInBytes(Buffer.concat([protobufTombstone(), Buffer.alloc(64 << 20)])), /more than 64 MiB/);
});

t.test('with its text twin it is one error, in whichever order and by whatever name', async (t) => {
  const timed = (time) => textOf(tombstone().toSpliced(3, 0, `Timestamp: 2024-05-14 ${time}+0000`));
  const { mdtool } = workspace(t, {
    text: timed('09:41:07.1'),
    'bytes.gz': gzipSync(protobufTombstone({ head: [[4, '2024-05-14 09:41:07.1+0000']] })),
    later: timed('11:00:00.0'),
    other: protobufTombstone({ stack: ['seek'] }),
  });
  const crashesIn = (...files) =>
    JSON.parse(mdtool(['report', ...files, '--json', '--db', files.join('-')]).stdout).captures.flatMap(
      ({ errors }) => errors,
    ).length;
  t.equal(crashesIn('text', 'bytes.gz'), 1);
  t.equal(crashesIn('bytes.gz', 'text'), 1);
  t.equal(crashesIn('later', 'bytes.gz'), 2, 'the same pid at another time');
  t.equal(crashesIn('text', 'other'), 2, 'the same pid with other frames');
});
