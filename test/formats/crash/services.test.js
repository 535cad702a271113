// What crash services and symbolizing tools make of a tombstone, and frames that come alone.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { textFormat } from '../../../dist/src/formats/index.js';
import { framesOfSite } from '../../../dist/src/model/stack.js';
import { BANNER } from '../../support/logs.js';
import { root } from '../../support/mdtool.js';
import { read, stackOf } from '../../support/read.js';
import { dumped, entries, errorsIn, fatalSignal, frames, hasErrors, pidLine, SEGV, textOf } from './reports.js';

/** Each frame of the one crash as `PC_BASE LIBRARY PC FUNCTION FILE:LINE`, less what is not known. */
async function framesIn(...lines) {
  const { captures } = await read(textFormat, textOf(lines));
  assert.deepEqual(
    captures.map(({ errors, partial }) => [errors.length, partial]),
    [[1, false]],
  );
  return stackOf(captures[0], captures[0].errors[0].stacks.failure).flatMap((site) =>
    framesOfSite(site).map(({ library, pc, function: name, file, line }) =>
      [site.pcBase, library, pc, name, file && `${file}:${line}`].filter(Boolean).join(' '),
    ),
  );
}

t.test('the shapes of a frame', async (t) => {
  const shapes = [
    ['#00 pc 0x4c2 libreel.so (BuildId: 1f2e)', 'elf libreel.so 0x4c2'],
    ['#00 pc 0x7a1c2e4010', 'absolute 0x7a1c2e4010'],
    ['#00 pc 0x7a1c2e4010 libreel.so', 'absolute libreel.so 0x7a1c2e4010'],
    [
      '#00 pc 0x4c2 libreel.so (Reel::cut(int) [reel.cpp:12]) (BuildId: 1f2e)',
      'elf libreel.so 0x4c2 Reel::cut(int) reel.cpp:12',
    ],
    ['#00 pc 000004c2  [...]/libreel.so (cut+4) (...)', 'elf [...]/libreel.so 0x4c2 cut'],
    ['#00 pc 000004c2  /x/libreel.so (cut+4) (BuildId: 1f2exxxx)', 'elf /x/libreel.so 0x4c2 cut'],
    ['#00 pc 000004c2  /x/libreel.so (sys::backtrace::end+4)', 'elf /x/libreel.so 0x4c2 sys::backtrace::end'],
    ['0   libreel.so    0x7a1c2e4010    (Missing)', 'absolute libreel.so 0x7a1c2e4010'],
    ['0   libreel.so    0x7a1c2e4010    <unknown> + 524458803216', 'absolute libreel.so 0x7a1c2e4010'],
    ['0   <unknown>     0x7a1c2e4010    <unknown>', 'absolute 0x7a1c2e4010'],
    ['0   libreel.so    0x7a1c2e4010    0x7a1c2e0000 + 524458803216', 'elf libreel.so 0x4010'],
    [
      '0   libreel.so    0x7a1c2e4010    Reel::cut(int) + 12 (reel.cpp:12)',
      'absolute libreel.so 0x7a1c2e4010 Reel::cut(int) reel.cpp:12',
    ],
    ['#00 pc 0x4c2 libreel.so (cut + 164) (BuildId: 1f2e)', 'elf libreel.so 0x4c2 cut'],
    ['#00 pc 0x4c2 libreel.so (cut [reel.c])', 'elf libreel.so 0x4c2 cut'],
    ['File "reel.c", line 12, in cut', 'absolute 0x0 cut reel.c:12'],
    ['libreel.so +0x0004c2 Reel::cut (reel.cpp:12)', 'elf libreel.so 0x4c2 Reel::cut reel.cpp:12'],
    ['libreel.so\n+0x0004c2\nReel::cut', 'elf libreel.so 0x4c2 Reel::cut'],
    [' 0  reeld + 0x4c2  (this one)', 'elf reeld 0x4c2'],
    ['#00 pc 000004c2 /x/libreel.so [arm64-v8a::1f2e]', 'elf /x/libreel.so 0x4c2'],
    [' 0  libreel.so + 0x4c2', 'elf libreel.so 0x4c2'],
    [' 0  libreel.so!Reel::cut(int) [reel.cpp : 12 + 0x4]', 'absolute libreel.so 0x0 Reel::cut(int) reel.cpp:12'],
    [
      '    /x/base.apk!libreel.so (Reel::cut(int, bool)+44, pc 4c2)',
      'elf /x/base.apk!libreel.so 0x4c2 Reel::cut(int, bool)',
    ],
    ['    /x/libreel.so (pc 4c2)', 'elf /x/libreel.so 0x4c2'],
    ['\tat libreel.0x4c2(Native Method)', 'elf libreel.so 0x4c2'],
    ['\tat Unknown.000004c2(Unknown Source)', 'absolute 0x4c2'],
    ['\tat libreel.Reel::cut(int, ...)(cut:164)', 'absolute libreel.so 0x0 Reel::cut(int, ...)'],
    ['at Reel::cut(int) + 12(reel.cpp:12)', 'absolute 0x0 Reel::cut(int) reel.cpp:12'],
    ['at (Missing)()', 'absolute <unknown> 0x0'],
    ['at cut(/x/libreel.so:1218)', 'elf /x/libreel.so 0x4c2 cut'],
    ['/x/libreel.so:1218 - cut', 'elf /x/libreel.so 0x4c2 cut'],
    [
      'Stack frame #00 pc 000004c2  /x/libreel.so (cut+4): Routine cut at /src/reel.c:12',
      'elf /x/libreel.so 0x4c2 cut /src/reel.c:12',
    ],
    ['Stack frame #00  pc 000004c2  /x/libreel.so: Routine ?? at ??:?', 'elf /x/libreel.so 0x4c2'],
  ];
  for (const [line, frame] of shapes) {
    t.strictSame(await framesIn(SEGV, line), [frame], line);
    t.strictSame(await framesIn(`> ${SEGV}`, line.replace(/^/gm, '> ')), [frame], `quoted: ${line}`);
  }
});

t.test('inlined calls are frames of one site, and Java frames are none', async (t) => {
  const ndkStack = [
    '********** Crash dump: **********',
    '#00 0x00000000000004c2 /x/libreel.so (splice+8) (BuildId: 1f2e)',
    ...['      trim(int)', '      C:/Kits (x86)\\..\\new\\trim.h:3:9', '      splice', '      /src/reel.c:12:5'],
    '#01 0x0000000000000600 /x/libreel.so (main+8)',
    ...['      ??', '      ??:0:0'],
  ];
  const inlined = [
    'elf /x/libreel.so 0x4c2 trim(int) C:/Kits (x86)\\..\\new\\trim.h:3',
    'elf /x/libreel.so 0x4c2 splice /src/reel.c:12',
    'elf /x/libreel.so 0x600 main',
  ];
  t.strictSame(await framesIn(...ndkStack), inlined);
  const original = [
    '#00 pc 00000000000004c2  /x/libreel.so (splice+8)',
    '#01 pc 0000000000000600  /x/libreel.so (main+8)',
  ];
  t.strictSame(await framesIn(pidLine(400, 401), SEGV, ...original, ...ndkStack), inlined, 'beside its tombstone');
  t.strictSame(await framesIn(SEGV, original[1].replace('01', '00'), 'It was at', 'a/b 10:15:02'), inlined.slice(2));
  const java = [
    'at com.example.Reel.cut(Native Method)',
    'at a.b(SourceFile:12)',
    'at libcore.io.Linux.read(Native Method)',
  ];
  t.strictSame(await framesIn(SEGV, 'at libreel.0x4c2(Native Method)', ...java), ['elf libreel.so 0x4c2']);
  t.strictSame(
    await framesIn(SEGV, original[1].replace('01', '00'), 'at libreel.0x600(Native Method)'),
    inlined.slice(2),
  );
});

t.test('a frame with a pc and no library stays', async (t) => {
  t.strictSame(await framesIn(SEGV, '#00 pc 00000000', '#01 pc 000004c2  /x/libreel.so'), [
    'absolute 0x0',
    'elf /x/libreel.so 0x4c2',
  ]);
  await hasErrors(t, [SEGV, '#00 pc 00000000'], [{ failure: [], losses: ['cut-report'] }], 'unless it may be cut');
});

t.test('headings', async (t) => {
  const stack = frames(['splice', 'main']);
  const [play, whole] = [
    [BANNER, 'pid: 0, tid: 401 >>> com.example.reel <<<', 'backtrace:'],
    { failure: ['splice', 'main'], losses: [] },
  ];
  const headings = [
    [['Crashed: Thread: SIGSEGV  0x0000000000000018'], { signal: 'SIGSEGV', address: '0x18' }],
    [['Crashed: Thread :  SIGABRT  0x000027aa00000190'], { signal: 'SIGABRT', address: '0x0' }],
    [['null pointer dereference: SIGSEGV  0x8'], { cause: 'null pointer dereference' }],
    [['Crash reason:  SIGSEGV', 'Crash address: 0x18', 'Thread 0 (crashed)'], { address: '0x18' }],
    [['signal 11 (SIGSEGV), code 128 (SI_KERNEL), fault addr 0xefefefefefefefef'], { address: '0xefefefefefefefef' }],
    [['SIGSEGV(SEGV_MAPERR)'], { signal: 'SIGSEGV' }],
    [['Signal: 11 (SIGSEGV), Code: 1 (SEGV_MAPERR), fault addr 0x1'], { address: '0x1' }],
    [
      ['signal 11 (SIGSEGV), code 128 (SI_KERNEL), fault addr 0x0', 'Cause: null pointer dereference'],
      { faultAddress: undefined, cause: undefined },
    ],
    [['pid: 400, tid: 401, name:   >>> com.example.reel <<<'], { program: 'com.example.reel' }],
    [['#0. Crashed: decoder'], { signal: undefined, cause: undefined }],
    [['Exception Type: Unknown (SIGBUS)', '', 'BusError', '', 'Thread 0 Crashed:'], { signal: 'SIGBUS' }],
    [
      [
        'osVersion: acme/wren/wren:16/AB1/9:user/release-keys',
        'cmdline: com.example.reel',
        'abortMessage: no reel',
        'signal: 11 (SIGSEGV), code 9 (SEGV_MTESERR), faultAddr b00007a10',
        'backtrace:',
      ],
      { program: 'com.example.reel', message: 'no reel', detector: 'mte', address: '0xb00007a10' },
    ],
    [
      [
        `Caused by: java.lang.Error: ${SEGV}`,
        "Build fingerprint: 'a/b/c:7.0/D/9:user/release-keys'",
        pidLine(400, 401),
      ],
      { pid: 400, signal: 'SIGSEGV' },
    ],
    [['signal 11 (SIGSEGV), code 1 (SEGV_MAPERR)', ...play], { program: 'com.example.reel', signal: 'SIGSEGV' }],
    [
      ['signal 7 (SIGBUS), code 1 (BUS_ADRALN), fault addr 0x3', BANNER, pidLine(400, 401), SEGV],
      { pid: 400, signal: 'SIGSEGV', address: '0x10' },
    ],
    [['Thread', 'no reel', ...play], { message: 'no reel' }],
    [[BANNER, '', 'backtrace:'], { cause: undefined }],
  ];
  for (const [lines, error] of headings) await hasErrors(t, [...lines, ...stack], [{ ...error, ...whole }], lines[0]);
  const others = ['', 'RenderThread', ...frames(['poll', 'idle', 'start'])];
  await hasErrors(t, [...headings[0][0], ...stack, ...others], [whole], 'the other threads follow');
  await hasErrors(
    t,
    [SEGV, ...entries('CRASH', 400, 400, [BANNER, pidLine(400, 401)])],
    [{ pid: 400, signal: 'SIGSEGV' }],
    'half a prefix',
  );
  for (const line of [
    'Crashed: twice a day',
    'Thread 0 Crashed:\n0 com.example.Reel.cut(Reel.java:12)',
    'It Crashed: with SIGSEGV 0x18',
  ])
    await hasErrors(t, [line], [], line);
});

t.test('frames with no heading are a stack, in a paste that holds nothing else', async (t) => {
  const stack = frames(['splice', 'main']);
  const bare = [{ kind: 'crash', cause: 'frames with no heading', failure: ['splice', 'main'] }];
  await hasErrors(t, ['It stops here:', '```', ...stack, '```'], bare);
  await hasErrors(t, dumped(stack), bare, 'from a log');
  await hasErrors(t, ['0  libreel.so  0x7a10 splice', '1  libreel.so  0x7a20 main'], bare, 'in columns');
  await hasErrors(
    t,
    [...fatalSignal(), ...stack],
    [{ pid: 400, cause: undefined, failure: bare[0].failure }],
    'under a fatal signal',
  );
  await hasErrors(t, entries('CallStack', 400, 401, stack), [], "a program's own trace");
  await hasErrors(t, ['"main" tid=1 Native', ...stack], [], "the Play Console's ANR");
  await hasErrors(t, [...stack, ...Array(6000).fill('more')], [], 'in a long text');
});

t.test("another thread's frames never join the crash", async (t) => {
  const [crashed, idle] = [frames(['splice']), frames(['poll', 'idle'])];
  const one = [{ failure: ['splice'] }];
  await hasErrors(t, ['Crashed: Thread: SIGSEGV 0x10', ...crashed, '', 'RenderThread', ...idle], one);
  await hasErrors(t, ['Crashed: Thread: SIGSEGV 0x10', '', 'Thread:', ...idle], [{ failure: [] }], 'none of its own');
  await hasErrors(t, ['Crashed: Thread: SIGSEGV 0x10', 'at splice()', '', 'Binder', 'at poll()'], one, 'no numbers');
  await hasErrors(t, [SEGV, ...crashed, '"main" tid=1 Native', ...idle], one, 'an ANR below');
  const sentry = [
    'Exception Type: Unknown (SIGSEGV)',
    'Thread 0',
    '0 libc.so 0x7a10 poll',
    'Thread 1 Crashed:',
    '0 libreel.so 0x7a20 splice',
  ];
  await hasErrors(t, sentry, [{ ...one[0], signal: 'SIGSEGV' }], 'the crashed thread is not the first');
  await hasErrors(t, [SEGV, ...crashed, ...frames(['main'])], [{ failure: ['splice', 'main'] }], 'every frame is #00');
});

t.test('a second stack is kept, and a quotation of the first is not', async (t) => {
  const [first, second] = [frames(['splice', 'main']), frames(['seek', 'loop'])];
  const both = [{ failure: ['splice', 'main'] }, { failure: ['seek', 'loop'], cause: 'frames with no heading' }];
  for (const between of ['On other phones:', '', '```', 'memory near pc:'])
    await hasErrors(t, [...first, between, ...second], both, between);
  await hasErrors(t, [SEGV, ...first, 'Ours is different:', ...second], both);
  await hasErrors(t, [SEGV, ...first, 'Look at these:', ...first], both.slice(0, 1));
});

t.test('what only looks like a paste', async (t) => {
  const apple = ['Thread 0 Crashed:', '0 libobjc.A.dylib 0x1a2b3c4d0 objc_msgSend + 16'];
  for (const lines of [
    ['Crashed: worker', 'at k.run(r8-map-id-4f2a:7)'],
    ['main (native):tid=1 systid=400', ...frames(['poll', 'idle'])],
    ['ANR', 'Thread 1 Crashed:', '0 libc.so 0x7a10 poll'],
    ['1 libreel.so 0x7a10', '2 libc.so 0x7b10', 'libz.so 0x7c10 loaded'],
    [pidLine(400, 401), 'java stacktrace:'],
    apple,
  ])
    await hasErrors(t, lines, [], lines[0]);
  t.match((await read(textFormat, textOf(apple))).notes[0], 'iOS or macOS');
});

t.test('the frames name the error where the message is missing', async (t) => {
  const inPlayConsole = (...names) => [
    'pid: 0, tid: 0 >>> com.example.reel <<<',
    'backtrace:',
    ...names.map((name, at) => `#0${at} pc 0x${at + 1}00 libc.so (${name}+4)`),
  ];
  for (const [names, kind, call] of [
    [['scudo::reportInvalidChunkState(int, void*)', 'scudo::Allocator<C>::deallocate(void*)'], 'freed-pointer', 'free'],
    [['_ZN5scudo23reportInvalidChunkStateEiPv', '_ZN5scudo9AllocatorI1CE10reallocateEPv'], 'freed-pointer', 'realloc'],
    [
      ['scudo::reportInvalidChunkState(int, void*)', 'scudo::QuarantineCallback::recycle(void*)'],
      'corrupted-header',
      null,
    ],
    [['scudo::reportHeaderCorruption(void*)'], 'corrupted-header', null],
    [['scudo::reportDeleteSizeMismatch(void*)'], 'mismatched-free', 'free'],
    [['async_safe_fatal', 'ifree'], 'unknown-pointer', 'free'],
    [['scudo::reportOutOfMemory(unsigned long)'], 'crash', null],
  ])
    await hasErrors(t, inPlayConsole('abort', ...names), [{ kind, call }], names[0]);
});

t.test('the reports of tests that run at once stay apart', async (t) => {
  const sample = readFileSync(path.join(root, 'test/samples/crash/asan.txt'), 'utf8');
  const reports = [sample, sample.replace(/==\d+==/g, '==77==').replace(/ in (\w)/g, ' in other_$1')].map((text) =>
    text.split('\n'),
  );
  const expected = [...(await errorsIn(textOf(reports[0]))), ...(await errorsIn(textOf(reports[1])))];
  const byPid = (errors) => errors.toSorted((a, b) => a.pid - b.pid);
  const turns = reports.flatMap((lines, test) => lines.map(() => test));
  const labels = fc.constantFrom(
    ['4: ', '17: '],
    ['web_1  | ', 'db_1   | '],
    ['[ring] ', '[grid] '],
    ['2024-05-14T09:41:09.1Z 4: ', '2024-05-14T09:41:09.2Z 7: '],
  );
  const property = fc.asyncProperty(
    fc.shuffledSubarray(turns, { minLength: turns.length }),
    labels,
    async (order, label) => {
      const left = reports.map((lines) => [...lines]);
      assert.deepEqual(
        byPid(await errorsIn(textOf(order.map((test) => label[test] + left[test].shift())))),
        byPid(expected),
      );
    },
  );
  await t.resolves(fc.assert(property, { seed: 24, numRuns: 200 }));
  t.strictSame(
    await errorsIn(textOf(reports[0].map((line, at) => `${at + 1}: ${line}`))),
    [expected[0]],
    'numbered lines',
  );
});
