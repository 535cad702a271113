import t from 'tap';
import { textFormat } from '../../../dist/src/formats/index.js';
import { read, stackOf } from '../../support/read.js';
import { abort, ABRT, dumped, entries, fatalAbort, fatalSignal, frames, hasErrors } from './reports.js';
import { pidLine, SEGV, textOf, THREAD_ROW, tombstone } from './reports.js';

const CRASH = {
  pid: 400,
  program: 'com.example.reel',
  kind: 'crash',
  address: '0x10',
  signal: 'SIGSEGV',
  detector: undefined,
  count: 1,
  failure: ['splice', 'main'],
  losses: [],
};

t.test('a tombstone reads alike as a file and in each layout of a log', async (t) => {
  const layouts = {
    file: (line) => line,
    unindented: (line) => line.trim(),
    quoted: (line) => `> ${line}`,
    threadtime: (line) => dumped([line])[0],
    'brief, Android 5': (line) => `I/DEBUG   (  180): ${line}`,
    time: (line) => `05-14 09:41:07.102 F/DEBUG   (  900): ${line}`,
    tag: (line) => `F/DEBUG   : ${line}`,
    process: (line) => `F(  900) ${line}  (DEBUG)`,
    thread: (line) => `F(  900:  900) ${line}`,
    long: (line) => `[ 05-14 09:41:07.102   900:  900 F/DEBUG    ]\n${line}\n`,
    'old Studio': (line) => `2021-05-14 09:41:07.102 900-900/? A/DEBUG: ${line}`,
    Studio: (line) => `2024-05-14 09:41:07.102   900-900   DEBUG    crash_dump64    A  ${line}`,
    'CI job': (line) => `2024-05-14T09:41:09.1234567Z ${dumped([line])[0]}`,
  };
  for (const [name, layout] of Object.entries(layouts)) {
    await hasErrors(t, tombstone().map(layout), [CRASH], name);
    const scudo = abort('Scudo ERROR: corrupted chunk header at address 0x7a10\n').map(layout);
    const message = 'Scudo ERROR: corrupted chunk header at address 0x7a10';
    await hasErrors(t, scudo, [{ kind: 'corrupted-header', message, failure: CRASH.failure }], `${name}: abort`);
  }
});

t.test('dumpers that write at once stay apart, and one dumper can serve many crashes', async (t) => {
  const [first, second] = [tombstone(), tombstone({ pid: 500, tid: 500, stack: ['seek', 'loop'] })];
  const both = [CRASH, { pid: 500, failure: ['seek', 'loop'] }];
  const mixed = first.flatMap((line, index) => [...dumped([line]), ...dumped([second[index]], 901)]);
  await hasErrors(t, mixed, both);
  await hasErrors(t, dumped([...first, ...second]), both);
});

t.test("a file's further parts hold no finding", async (t) => {
  const tail = [
    'stack:',
    '    #00  0000007fc0001000  0000007a10002000  /system/lib64/libreel.so (other+4)',
    'memory near x1:',
    '    0000007fc0001000 5245206f64756353 6f63203a524f52  Scudo ERROR: out',
    '    c0001000 65657266 203a2928 61766e69 2064696c  free(): invalid ',
    'memory map (1200 entries):',
    ...Array(1200).fill("    0000007a'10000000-0000007a'10000fff r--  0  1000  /system/lib64/libreel.so"),
    THREAD_ROW,
    pidLine(400, 402),
    'backtrace:',
    ...frames(['poll', 'idle', 'start']),
    '--------- log main',
    ...fatalSignal(),
  ];
  await hasErrors(t, tombstone({ tail }), [CRASH]);
  await hasErrors(t, tombstone({ tail: tail.filter((line) => line !== THREAD_ROW) }), [CRASH], 'without the row');
});

t.test("Android 8's other threads have signal lines too", async (t) => {
  const thread = (signal) => [THREAD_ROW, pidLine(400, 402), signal, 'backtrace:', ...frames(['poll'])];
  const stopped = ['-32763 (?)', '32773 (PTRACE_EVENT_STOP)'].flatMap((code) =>
    thread(`signal 5 (SIGTRAP), code ${code}, fault addr 0x192`),
  );
  await hasErrors(t, tombstone({ tail: [...stopped, ...thread(SEGV)] }), [CRASH]);
  await hasErrors(t, tombstone({ tail: stopped.filter((line) => line !== THREAD_ROW) }), [CRASH], 'without the rows');
  await hasErrors(
    t,
    tombstone({ tail: [THREAD_ROW, ...tombstone({ pid: 500 }).slice(3)] }),
    [CRASH, { pid: 500 }],
    'another process',
  );
});

t.test('an ARM app on an emulator is shown by its guest stack', async (t) => {
  const host = (stack, tail) => tombstone({ stack, tail }).toSpliced(3, 0, "Guest architecture: 'arm64'");
  const guest = (tid, names) => [
    THREAD_ROW,
    `Guest thread information for tid: ${tid}`,
    'backtrace:',
    ...frames(names),
  ];
  const translator = ['libndk_translation.so:run', 'libndk_translation.so:start'];
  const tail = [...Array(1200).fill('map'), ...guest(401, ['paint', 'work']), ...guest(402, ['poll'])];
  await hasErrors(t, host(translator, tail), [{ failure: ['paint', 'work'], losses: [] }]);
  await hasErrors(
    t,
    host(['libGLES.so:draw', ...translator], tail),
    [{ failure: ['draw', 'paint', 'work'] }],
    "in the host's library",
  );
  await hasErrors(t, dumped(host(translator, guest(401, ['paint']).slice(2))), [{ failure: ['paint'] }], 'in logcat');
  await hasErrors(t, host(translator, guest(402, ['poll'])), [{ failure: ['run', 'start'] }], "another thread's");
});

t.test('a failed unwind is no cut, and a jump keeps its pc', async (t) => {
  const failed = (pc) => [
    ...tombstone().slice(0, 5),
    `    sp  0000007fc0001000  pc  ${pc.padStart(16, '0')}`,
    'Failed to unwind',
  ];
  await hasErrors(t, failed('10'), [{ failure: [null], losses: ['no-unwind'] }]);
  await hasErrors(t, failed('7a10002000'), [{ failure: [], losses: ['no-unwind'] }]);
});

t.test('the registers and the sender tell a cause', async (t) => {
  const signal = 'signal 11 (SIGSEGV), code 2 (SEGV_ACCERR), fault addr 0x7fc0000fc0';
  const causeOf = (options, cause) => hasErrors(t, tombstone(options), [{ cause }], String(cause));
  await causeOf({ signal, head: ['sp 0000007fc0001000  lr 0000007a10002000  pc 0000007a10003000'] }, 'stack overflow');
  await causeOf(
    { signal, head: ['lr 0000007a10002000  sp 0000007fd0001000  pc 0000007fc0000fc0'] },
    'jump to a bad address',
  );
  await causeOf({ signal, head: ['sp 0000007fd0001000  pc 0000007a10003000'] }, undefined);
  const sentBy = (pid) => ({
    signal: `signal 11 (SIGSEGV), code 0 (SI_USER from pid ${pid}, uid 0), fault addr --------`,
  });
  await causeOf(sentBy(9), 'sent by pid 9');
  await causeOf(sentBy(400), undefined);
});

t.test("fdsan's warning is a note, and its abort a crash", async (t) => {
  const message = 'attempted to close file descriptor 7, expected to be unowned, actually owned by FILE* 0x7a10';
  const signal = 'signal 35 (<debuggerd signal>), code -1 (SI_QUEUE), fault addr --------';
  const warned = [
    `05-14 09:41:07.102 400 401 E libc    : fdsan: ${message}`,
    ...dumped(abort(message, { signal, stack: ['libc.so:close', 'save'] })),
  ];
  const { captures, notes } = await read(textFormat, textOf(warned));
  t.strictSame(captures, []);
  t.match(
    notes.filter((note) => note.includes('fdsan')),
    { length: 1, 0: /com.example.reel \(pid 400\).*descriptor 7.*from save, at libreel.so\+0x/ },
  );
  await hasErrors(
    t,
    [...entries('libc', 400, 401, [`fdsan: ${message}`]), ...fatalAbort, ...dumped(abort(message))],
    [{ signal: 'SIGABRT' }],
  );
});

t.test('frames', async (t) => {
  const sitesIn = async (release, lines) => {
    const [capture] = (await read(textFormat, textOf(tombstone({ release, stack: [], tail: lines })))).captures;
    return stackOf(capture, capture.errors[0].stacks.failure);
  };
  t.has(await sitesIn('6.0.1', ['    #00 pc 0001a2b4  /data/app/x/base.apk (offset 0x5000)']), [
    { pc: '0x1a2b4', pcBase: 'log', mapOffset: 0x5000, function: null },
  ]);
  t.has(
    await sitesIn(13, [
      '#00 pc 0000000000001200  /x/base.apk!libp.so (offset 0x4000) (p::f(int) const+4) (BuildId: 0a1b)',
      '#01 pc 0000007a10002000  <unknown>',
      '#02 pc 0000000002001000  /memfd:jit-cache (deleted) (com.example.Reel.cut+80)',
      '#03 pc 0000000000003000  /x/base.apk (com.example.Reel.run+2)',
      '#04 0x0000000000004000 in start /src/start.c:12',
    ]),
    [
      { pc: '0x1200', pcBase: 'elf', library: '/x/base.apk!libp.so', function: 'p::f(int) const', buildId: '0a1b' },
      { pc: '0x7a10002000', pcBase: 'absolute', library: null },
      { pcBase: 'absolute', library: '/memfd:jit-cache (deleted)', function: 'com.example.Reel.cut' },
      { pcBase: 'absolute', function: 'com.example.Reel.run' },
      { frames: [{ function: 'start', file: '/src/start.c', line: 12 }] },
    ],
  );
});

t.test('causes', async (t) => {
  const at = 'a 32-byte allocation at 0x7a00';
  const block = { address: '0x7a00', size: 32 };
  const causes = [
    [`[GWP-ASan]: Use After Free, 1 byte into ${at}`, { kind: 'use-after-free', offset: 1, detector: 'gwp-asan' }],
    [`[MTE]: Buffer Overflow, 4 bytes right of ${at}`, { kind: 'heap-overflow', offset: 36, detector: 'mte' }],
    [`[MTE]: Buffer Underflow, 4 bytes left of ${at}`, { kind: 'heap-underflow', offset: -4, ...block }],
    [`[GWP-ASan]: Double Free, 0 bytes into ${at}`, { kind: 'freed-pointer', call: 'free', offset: 0, ...block }],
    [`[GWP-ASan]: Use After Free on ${at}`, { kind: 'use-after-free', offset: 0, ...block }, 11],
    [`[GWP-ASan]: Invalid (Wild) Free, 8 bytes right of ${at}`, { kind: 'unknown-pointer', offset: 8 }, 11],
    [`[GWP-ASan]: Buffer Overflow, 8 bytes right of ${at}`, { kind: 'heap-overflow', offset: 40 }, 11],
    ['[GWP-ASan]: Invalid (Wild) Free at 0x7b00.', { kind: 'unknown-pointer', address: '0x7b00', size: null }, 11],
    ['[MTE]: Unknown error occurred at 0x7b00.', { kind: 'crash', address: '0x7b00', detector: 'mte' }],
    ['stack tag-mismatch on thread 401', { kind: 'other-memory-error', detector: 'mte' }],
    ['null pointer dereference', { kind: 'crash', detector: undefined, cause: 'null pointer dereference' }],
  ];
  for (const [cause, error, release] of causes)
    await hasErrors(t, dumped(tombstone({ release, head: [`Cause: ${cause}`] })), [error], cause);

  const signal = 'signal 11 (SIGSEGV), code 8 (SEGV_MTEAERR), fault addr --------';
  await hasErrors(t, tombstone({ signal }), [{ kind: 'crash', detector: 'mte', address: '0x0' }]);

  const history = (name) => ['deallocated by thread 7:', ...frames([name]), 'allocated by thread <unknown>:'];
  const candidates = [
    'Note: multiple potential causes for this crash were detected, listing them in decreasing order of likelihood.',
    ...[`Cause: [MTE]: Use After Free, 8 bytes into ${at}`, ...history('drop'), ...frames(['make'])],
    ...[`Cause: [MTE]: Use After Free, 24 bytes into ${at}`, ...history('older'), ...frames(['oldest', 'main'])],
  ];
  await hasErrors(t, tombstone({ signal: `${SEGV} (write)`, tail: candidates }), [
    { offset: 8, access: 'write', free: ['drop'], allocation: ['make'], losses: ['other-causes'] },
  ]);
});

t.test("an allocator's message is one error: alone, in a log, and with its tombstone", async (t) => {
  const scudo = (words, error) => [`Scudo ERROR: ${words}`, { detector: 'scudo', address: '0x7a10', ...error }];
  const other = (words, kind, call = null) => [words, { detector: 'allocator', kind, call }];
  const plain = (words) => [words, { kind: 'crash', detector: undefined }];
  const messages = [
    scudo('invalid chunk state when deallocating address 0x00007a10', { kind: 'freed-pointer', call: 'free' }),
    scudo('invalid chunk state when recycling address 0x7a10', { kind: 'corrupted-header', call: null }),
    scudo('corrupted chunk header at address 0x7a10: most likely a double free', { kind: 'corrupted-header' }),
    scudo('misaligned pointer when sizing address 0x7a10', { kind: 'unknown-pointer', call: 'malloc_usable_size' }),
    scudo('invalid sized delete when deallocating address 0x7a10 (8 vs 24)', { kind: 'mismatched-free', size: 24 }),
    scudo('invalid aligned delete when deallocating address 0x7a10 (4 bit align vs 6 bit align)', {
      kind: 'mismatched-free',
    }),
    plain('Scudo ERROR: out of memory trying to allocate 4096 bytes'),
    other('heap corruption detected by dlmalloc_real', 'corrupted-header'),
    other('invalid address or address of corrupt block 0x7a10 passed to dlfree', 'unknown-pointer', 'free'),
    other('Invalid address 0x7a10 passed to free: value not allocated', 'unknown-pointer', 'free'),
    other("Pointer tag for 0x7a10 was truncated, see 'the manual'.", 'unknown-pointer', 'free'),
    other('double free or corruption (!prev)', 'freed-pointer', 'free'),
    other('realloc(): invalid pointer', 'unknown-pointer', 'realloc'),
    other('corrupted size vs. prev_size while consolidating', 'corrupted-header'),
    other('free(): invalid next size (fast)', 'corrupted-header'),
    other('hardened_malloc: fatal allocator error: double free (quarantine)', 'freed-pointer', 'free'),
    other('hardened_malloc: fatal allocator error: invalid realloc', 'unknown-pointer', 'realloc'),
    other('hardened_malloc: fatal allocator error: detected write after free', 'write-after-free'),
    other('fatal allocator error: canary corrupted', 'rear-guard'),
    other('fatal allocator error: sized deallocation mismatch (small)', 'mismatched-free', 'free'),
    plain('fatal allocator error: non-ENOMEM mmap failure'),
    plain('fdsan: double-close of file descriptor 7 detected'),
    plain('FORTIFY: strcpy: prevented 9-byte write into 8-byte buffer'),
    plain('stack corruption detected (-fstack-protector)'),
    plain('*** stack smashing detected ***: terminated'),
  ];
  for (const [message, fields] of messages) {
    const error = { ...fields, message, count: 1 };
    const logged = entries('libc', 400, 401, [message]);
    await hasErrors(t, [message], [{ ...error, pid: null, failure: [] }], message);
    await hasErrors(t, [`scudo: ${message}`], [error], 'after a tag alone');
    await hasErrors(t, logged, [{ ...error, pid: 400, signal: undefined }]);
    const whole = [...logged, ...fatalAbort, ...dumped(abort(message))];
    await hasErrors(t, whole, [{ ...error, signal: 'SIGABRT', failure: CRASH.failure, losses: [] }]);
  }
});

t.test('dlmalloc dies by a fault, and an old glibc names the program', async (t) => {
  const message = 'invalid address or address of corrupt block 0xb8a10 passed to dlfree';
  const signal = 'signal 11 (SIGSEGV), code 1 (SEGV_MAPERR), fault addr 0xdeadbaad';
  const lines = [...entries('libc', 400, 401, [message]), ...dumped(abort(message, { signal, release: '5.1' }))];
  await hasErrors(t, lines, [{ kind: 'unknown-pointer', address: '0xb8a10', signal: 'SIGSEGV' }]);
  await hasErrors(t, "*** Error in `./reel': double free or corruption (fasttop): 0x0000000001a2b010 ***\n", [
    { kind: 'freed-pointer', address: '0x1a2b010' },
  ]);
});

t.test('an abort message gives its first line, and none of its frames', async (t) => {
  const message = `JNI DETECTED ERROR: use of 'x'.\n\n  native: ${frames(['inner'])[0].trim()}\n${frames(['own'])[0]}\n`;
  await hasErrors(t, abort(message), [{ message: "JNI DETECTED ERROR: use of 'x'.", failure: CRASH.failure }]);
  for (const line of ['Abort message: ‘no reel’', 'Abort message: no reel', "Abort message: 'no reel"])
    await hasErrors(t, tombstone({ signal: ABRT, head: [line] }), [{ message: 'no reel' }], line);
});

t.test('a paste can lack its pid line or its signal line', async (t) => {
  const stack = frames(['splice', 'main']);
  await hasErrors(t, [SEGV, ...stack], [{ ...CRASH, pid: null, program: null }]);
  await hasErrors(t, [pidLine(400, 401), ...stack], [{ ...CRASH, address: '0x0', signal: undefined }]);
  await hasErrors(t, ['backtrace:', ...stack], [{ cause: 'frames with no heading', failure: CRASH.failure }]);
  const fromPlayConsole = (name) => ['pid: 0, tid: 0 >>> com.example.reel <<<', '', 'backtrace:', ...frames([name])];
  await hasErrors(t, ['cut', 'join'].flatMap(fromPlayConsole), [
    { pid: null, failure: ['cut'] },
    { pid: null, failure: ['join'] },
  ]);
});

t.test('missing parts make the capture partial', async (t) => {
  const loses = (lines, loss) => hasErrors(t, lines, [{ signal: 'SIGSEGV', losses: [loss] }], loss);
  await loses(fatalSignal(), 'missing-tombstone');
  await loses(tombstone({ stack: [] }), 'cut-report');
  await loses(tombstone({ head: ['3 total frames'] }), 'cut-report');
  await loses(tombstone({ tail: ['deallocated by thread 7:'] }), 'cut-report');
  await loses(tombstone({ stack: ['a', 'b', 'c'] }).toSpliced(-2, 1), 'cut-backtrace');
  const threadDump = ['----- pid 77 at 2024-05-14 09:41:08 -----', ...frames(['poll'])];
  await loses(tombstone({ stack: [], tail: threadDump }), 'cut-report');
});

t.test('what only looks like a crash is no finding', async (t) => {
  const app = (...lines) => entries('Reel', 400, 401, lines);
  const texts = {
    'Java exception': entries('AndroidRuntime', 400, 400, [
      'FATAL EXCEPTION: main',
      'Process: com.example.reel, PID: 400',
      'java.lang.AssertionError: heap corruption',
      '\tat com.example.Reel.cut(Reel.java:12)',
    ]),
    ANR: [
      '----- pid 400 at 2024-05-14 09:41:07 -----',
      "Build fingerprint: 'acme/wren/wren:14/AB1/9:user/release-keys'",
      "ABI: 'arm64'",
      '"main" prio=5 tid=1 Native',
      `  native: ${frames(['poll'])[0].trim()}`,
      '"binder" sysTid=402',
      ...frames(['ioctl']),
    ],
    "xCrash's file of a Java exception": [
      tombstone()[0],
      "Crash type: 'java'",
      ...tombstone().slice(1, 4),
      'java stacktrace:',
    ],
    'requested dump': tombstone({
      signal: 'signal 35 (<debuggerd signal>), code -1 (SI_QUEUE from pid 9, uid 0), fault addr --------',
      tail: [THREAD_ROW, pidLine(400, 402), 'backtrace:', ...frames(['poll'])],
    }),
    'requested dump, Android 7': tombstone({ signal: 'signal 19 (SIGSTOP), code 0 (SI_USER), fault addr --------' }),
    "an app's own lines": app(
      'pid: 400, tid: 401, name: worker',
      'free(): released 3 reels',
      'reel.c:12: cut: assertion "open" failed',
    ),
    prose: [
      'I get free(): invalid pointer',
      'free(): invalid pointer is all that it prints.',
      'It dies with Fatal signal 11 (SIGSEGV), code 1 in tid 7 (main) every time.',
      'Then I saw ERROR: AddressSanitizer: heap-use-after-free in the log.',
    ],
  };
  for (const [name, lines] of Object.entries(texts))
    t.strictSame((await read(textFormat, textOf(lines))).captures, [], name);
});
