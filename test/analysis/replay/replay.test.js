import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import t from 'tap';
import { addressHistory } from '../../../dist/src/analysis/replay/address-history.js';
import { addBlocksLiveAt } from '../../../dist/src/analysis/replay/ledger.js';
import { ownerTimeline } from '../../../dist/src/analysis/replay/owner-timeline.js';
import { Replayer } from '../../../dist/src/analysis/replay/replayer.js';
import { packEvents, unpackEvents } from '../../../dist/src/formats/event-packing.js';
import { addressOfHalves } from '../../../dist/src/model/trace.js';
import { eventsOf, readTrace } from '../../support/trace.js';

/** Replays records in chunks of `chunkEvents`. */
async function replay(records, chunkEvents = Infinity) {
  const all = eventsOf((await readTrace(`${records.join('\n')}\n`)).chunks[0]);
  const replayer = new Replayer();
  const chunks = [];
  for (let from = 0; from < all.count; from += chunkEvents) {
    const indexes = Int32Array.from({ length: Math.min(chunkEvents, all.count - from) }, (_, n) => from + n);
    const events = packEvents(all, indexes);
    chunks.push({
      firstEvent: from + 1,
      eventCount: indexes.length,
      events,
      ledger: replayer.add(unpackEvents(events)),
    });
  }
  const liveAt = (atEvent) => {
    const back = chunks.filter(({ firstEvent }) => firstEvent <= atEvent).reverse();
    const blocks = [];
    const add = (event, _thread, high, low, size) => blocks.push(`${event} ${addressOfHalves(high, low)} ${size}`);
    addBlocksLiveAt(atEvent, back[0], back, { add });
    return blocks.sort();
  };
  return { ...replayer.finish(), chunks, liveAt };
}

/** Each stack is a list of names, innermost first. An address stands for a frame with no name. */
const framesOf = (stacks) => ({
  ofStack: (stack) =>
    stacks[stack].map((name) => ({
      library: '/app',
      file: null,
      ...(name.startsWith('0x') ? { pc: name, function: null } : { pc: '0x1', function: name }),
    })),
});

/** The rules, written the obvious way. Yields the state after each event. */
function* reference(calls) {
  const [live, owed] = [new Map(), []];
  let unknownFrees = 0;
  for (const [index, { thread, old, pointer, size }] of calls.entries()) {
    if (old !== '0x0' && (pointer !== '0x0' || size === 0)) {
      let debt = old === pointer && live.has(old) ? -1 : owed.findIndex((o) => o.at === old && o.thread !== thread);
      if (debt < 0 && !live.has(old)) debt = owed.findIndex((o) => o.at === old);
      if (debt >= 0) owed.splice(debt, 1);
      else if (!live.delete(old)) unknownFrees++;
    }
    if (live.has(pointer)) owed.push({ at: pointer, thread });
    if (pointer !== '0x0') live.set(pointer, { event: index + 1, size });
    yield { live, unknownFrees, bytes: [...live.values()].reduce((sum, block) => sum + block.size, 0) };
  }
}

function spell({ thread, old, pointer, size }) {
  if (old === '0x0') return `${thread}: malloc ${pointer} ${size}`;
  return pointer === '0x0' && size === 0 && thread > 1
    ? `${thread}: free ${old}`
    : `${thread}: realloc ${pointer} ${old} ${size}`;
}

t.test('every live set agrees with the reference, wherever the chunks are cut', async (t) => {
  const address = fc.constantFrom(
    '0x0',
    '0x0',
    '0x0',
    '0x10',
    '0xb400007a00000010',
    '0xffffffffffffffff',
    '0x100000000',
  );
  const size = fc.constantFrom(0, 0, 0, 1, 48, 2 ** 33 + 1);
  const calls = fc.array(fc.record({ thread: fc.integer({ min: 1, max: 3 }), old: address, pointer: address, size }), {
    minLength: 1,
    maxLength: 60,
    size: 'max',
  });
  const property = fc.asyncProperty(calls, fc.integer({ min: 1, max: 20 }), async (calls, chunkEvents) => {
    const { figures, end, liveAt, chunks } = await replay(calls.map(spell), chunkEvents);
    const { owners } = ownerTimeline(figures, chunks, (event) => event % 3, framesOf([['f0'], ['f1'], ['f2']]));
    const bytes = [0];
    let last;
    for (last of reference(calls)) {
      const blocks = [...last.live].map(([at, { event, size }]) => `${event} ${at} ${size}`);
      deepStrictEqual(liveAt(bytes.push(last.bytes) - 1), blocks.sort());
      for (const owner of owners) {
        const own = [...last.live.values()].filter(({ event }) => `f${event % 3}` === owner.frame.function);
        deepStrictEqual(
          owner.bytes[bytes.length - 2],
          own.reduce((sum, { size }) => sum + size, 0),
        );
      }
    }
    deepStrictEqual(owners.length > 0, figures.peakBytes > 0);
    deepStrictEqual(
      [end.liveBytes, end.liveBlocks, figures.unknownFrees, figures.peakBytes, figures.peakEvent],
      [last.bytes, last.live.size, last.unknownFrees, Math.max(...bytes), bytes.indexOf(Math.max(...bytes))],
    );
  });
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 200 }));
});

t.test("a timeline's owners are divided where one has most of the peak, and named where they can be", async (t) => {
  const blocks = [
    [4000, 'malloc', 'pool_get', 'pool_grow', 'parse', 'main'],
    [3000, 'malloc', 'pool_get', 'pool_grow', 'render', 'main'],
    [2000, 'malloc', '0xa0', '0xb0', 'inflate', 'main'],
    [900, 'malloc', 'load', 'one'],
    [600, 'malloc', 'load', 'two'],
    [500, 'malloc', '0xc0', 'main'],
    [10, 'malloc', 'tiny'],
  ];
  const idle = Array(300).fill('1: free 0x0');
  const mallocs = blocks.map(([size], n) => `1: malloc 0x${n + 1}0 ${size}`);
  const { figures, chunks } = await replay([...idle, ...mallocs, '1: free 0x10', ...idle], 100);
  const frames = framesOf(blocks.map((block) => block.slice(1)));
  const { points, owners } = ownerTimeline(figures, chunks, (event) => event - 301, frames);
  t.notOk(
    figures.timeline.some(({ event }) => event === figures.peakEvent),
    'the peak lies between two points',
  );
  const peak = points.findIndex(({ event }) => event === figures.peakEvent);
  t.same(
    owners.map(({ frame, caller, bytes }) => [
      frame.function,
      caller?.frame.function,
      bytes[0],
      bytes[peak],
      bytes.at(-1),
    ]),
    [
      ['pool_get', 'parse', 0, 4000, 0],
      ['pool_get', 'render', 0, 3000, 3000],
      ['inflate', undefined, 0, 2000, 2000],
      ['load', undefined, 0, 1500, 1500],
      [null, undefined, 0, 500, 500],
    ],
  );
});

t.test('the live table keeps every block as it grows and empties, and the timeline keeps the peak', async (t) => {
  const pointers = Array.from({ length: 9001 }, (_, n) => `0x${(16 * n + 16).toString(16)}`);
  const frees = pointers.map((_, n) => `1: free ${pointers[(n * 7) % 9001]}`).slice(1);
  const { figures, end, liveAt } = await replay([...pointers.map((at) => `1: malloc ${at} 2`), ...frees], 1000);
  t.strictSame(end.largestBlocks, [{ address: '0x10', size: 2, event: 1, thread: 1 }]);
  t.strictSame([figures.unknownFrees, liveAt(9501).length], [0, 8501]);
  t.equal(Math.max(...figures.timeline.map(({ peakBytes }) => peakBytes)), 18002);
  t.match(figures.timeline.at(-1), { event: 18001, liveBytes: 2, elapsedNs: null });
});

t.test('timestamps tell a late free from one that was lost', async (t) => {
  const reuse = ['1: malloc 0x10 100 10 11', '2: malloc 0x10 40 30 31'];
  t.match(await replay([...reuse, '1: free 0x10 20 21']), {
    end: { liveBytes: 40 },
    figures: { repairedRaces: 1, missingFrees: 0, firstRepairedRaces: [{ event: 3, reusedAtEvent: 2 }] },
  });
  t.match(await replay([...reuse, '1: free 0x10 40 41']), {
    end: { liveBytes: 0 },
    figures: { repairedRaces: 0, missingFrees: 1 },
  });
});

t.test('lifetimes fall into powers of ten, and other threads do not hide a short-lived block', async (t) => {
  const { figures } = await replay([
    '1: malloc 0x10 8 90 100',
    '2: malloc 0x20 70000 190 200',
    '1: malloc 0x30 8 290 300',
    '2: free 0x20 1199 1200',
    '1: free 0x10 10100 10200',
  ]);
  t.strictSame(figures.lifetimes, {
    releasedBlocks: 2,
    inEvents: [{ from: 1, below: 10, blocks: 2 }],
    inNs: [
      { from: 0, below: 1000, blocks: 1 },
      { from: 10_000, below: 100_000, blocks: 1 },
    ],
    shortLived: { blocks: 1, bytes: 70000, topSizes: [{ size: 70000, blocks: 1 }] },
  });
});

t.test("an address's history names every effect, under any tag", async (t) => {
  const at = '0xb400000000000010';
  const records = [`1: free ${at}`, `1: malloc ${at} 8`, `1: realloc 0x0 ${at} 99`, `2: malloc ${at} 4`];
  const { chunks } = await replay([...records, `1: realloc 0x20 ${at} 16`, '1: free 0x20', `2: free ${at}`], 3);
  const { steps, live } = addressHistory('0x10', 5, chunks);
  t.strictSame(
    steps.map(({ event, effect, size, otherAddress }) => [event, effect, size, otherAddress]),
    [
      [1, 'unknown-free', null, null],
      [2, 'allocated', 8, null],
      [3, 'kept', 8, null],
      [4, 'reused', 4, null],
      [5, 'late-release', 8, '0x20'],
      [7, 'released', 4, null],
    ],
  );
  t.strictSame(live, [{ address: at, size: 4, event: 4, thread: 2 }]);
});
