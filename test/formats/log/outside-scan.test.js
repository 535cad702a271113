import t from 'tap';
import { foldLeaks } from '../../../dist/src/analysis/stacks/fold.js';
import { previewOf } from '../../../dist/src/formats/log/scans.js';
import { logged, readLog } from '../../support/logs.js';

t.test('leaks with no stack fold by size and type', async (t) => {
  const leak = (address, ...details) => [`  24 bytes unreachable at ${address}`, ...details];
  const lines = [
    'collecting thread info for process 70...',
    'Scanning shop from outside',
    'Threads were paused for 812 us',
    'Sizes are usable sizes of glibc',
    '120 bytes in 5 allocations unreachable out of 900 bytes in 9 allocations',
    ...leak('1000', '   type: Cart<char const*>'),
    ...leak('2000'),
    ...leak('3000', '   referencing 24 unreachable bytes in 1 allocation', '   type: Cart<char const*>'),
    ...leak('4000', '   contents:', '   4000: 74 79 70 65 3a 20 78 00  type: x.'),
  ];
  const { captures } = await readLog([
    logged(lines, { tag: 'libmemunreachable' }),
    logged(['type: other'], { tag: 'app' }),
  ]);
  t.has(captures, [{ program: 'shop', partial: false }]);
  t.has(captures[0].details, { trigger: 'outside', pausedMicroseconds: 812, usableSizesOf: 'glibc' });
  t.same(
    foldLeaks(captures[0].groups).map(({ blocks, referencedBlocks, type, preview }) => [
      blocks,
      referencedBlocks,
      type,
      preview,
    ]),
    [
      [2, 1, 'Cart<char const*>', undefined],
      [2, 0, undefined, 'type: x'],
    ],
  );
});

t.test('previews', async (t) => {
  const hex = (text) => Buffer.from(text).toString('hex');
  const pointer = '706f6e6d6c550000';
  t.equal(previewOf(pointer), undefined);
  t.equal(previewOf(pointer + hex('after a link\0')), 'after a link');
  t.equal(previewOf(hex('cut café').slice(0, -2)), 'cut caf');
  t.equal(previewOf(hex('\x1b[2Jgone')), undefined);
});
