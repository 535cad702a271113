// A verdict names what was checked, claims nothing else, and gives the one cause of what was not.
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { logged } from '../support/logs.js';
import { workspace } from '../support/mdtool.js';
import { compile } from '../support/native.js';
import { requires } from '../support/requires.js';
import { schemaErrors } from '../support/schemas.js';
import { host } from '../support/targets.js';

const needs = host.requires;
const cases = () => compile('run_cases.c');
const CLEAN = `${logged(['demo: malloc debug enabled']).join('\n')}\n`;
const ALL = { leaks: true, frees: true, writes: true, reads: true };
const NONE = { leaks: false, frees: false, writes: false, reads: false };

const flat = (text) => text.replace(/\s+/g, ' ');
const lossesOf = ({ losses, captures }) => [
  ...new Set([...losses, ...captures.flatMap((capture) => capture.losses)].map(({ kind }) => kind)),
];

/** Runs `run --check`, and gives its words, and the document that `check` then makes of what was stored. */
function gated(place, command, flags = []) {
  const { status, stderr } = place.mdtool(['run', '--check', ...flags, '--', ...command]);
  const document = JSON.parse(place.mdtool(['check', '--json']).stdout);
  return { status, said: flat(stderr), ...document, kinds: lossesOf(document), document };
}

t.test('each process has its parent, its arguments, its ending and its checks', { ...needs }, async (t) => {
  const place = workspace(t);
  const script = '"$0" keep --password=hunter2 \'a "b"\'; (exit 3); sh -c \'kill -KILL $$\'; exec "$0"';
  const run = gated(place, ['sh', '-c', script, await cases()], ['--keep', 'raw']);
  t.same(schemaErrors('check', run.document), []);
  t.same(
    run.processes.map(({ id, parentId, program, ending, checked }) => [id, parentId, program, ending, checked]),
    [
      [1, null, 'sh', { how: 'exec' }, { ...ALL, leaks: false }],
      [2, 1, 'run_cases', { how: 'exited', status: 0 }, ALL],
      [3, 1, 'sh', { how: 'exited', status: 3 }, ALL],
      [4, 1, 'sh', { how: 'killed', signal: 'SIGKILL' }, NONE],
      [5, 1, 'run_cases', { how: 'exited', status: 0 }, ALL],
    ],
  );
  t.same(run.processes[1].arguments, ['keep', '--password=***', 'a "b"']);
  t.same(run.processes[2].arguments, run.processes[0].arguments, 'a forked copy has those of its parent');
  t.match(run.said, 'INCONCLUSIVE: It was killed by SIGKILL, so its leaks were not checked. Checked 4 of 5 processes.');
  for (const name of ['mdtool.db', 'raw/log.txt']) t.notMatch(readFileSync(place.file(name), 'latin1'), 'hunter2');

  const sql = 'SELECT parent_id, program, ending, status, signal, checked_leaks FROM processes WHERE id IN (3, 4)';
  t.same(place.json(['query', sql]), [
    { parent_id: 1, program: 'sh', ending: 'exited', status: 3, signal: null, checked_leaks: 1 },
    { parent_id: 1, program: 'sh', ending: 'killed', status: null, signal: 'SIGKILL', checked_leaks: 0 },
  ]);
  const elsewhere = workspace(t).json(['report', place.file('raw/log.txt')]).processes;
  const withoutArguments = (processes) => processes.map((one) => ({ ...one, source: '', arguments: null }));
  t.same(withoutArguments(elsewhere), withoutArguments(run.processes), 'the kept log tells the same');
  t.same(place.json(['report', 'raw/log.txt']).processes, run.processes, 'and adds nothing where the run is stored');

  place.mdtool(['captures', '--remove', ...run.captures.map(({ id }) => String(id))]);
  t.same(place.json(['query', 'SELECT id FROM processes']), []);
});

t.test('an operator new that goes to another allocator is no pass', { ...needs }, async (t) => {
  const build = (pooled, ...flags) => compile('own_new.cpp', { flags: [`-DPOOLED=${pooled}`, ...flags] });
  const hidden = ['-static-libstdc++', '-fvisibility=hidden', '-Wl,--exclude-libs,ALL'];
  for (const program of [await build(4096), await build(32), await build(4096, ...hidden)]) {
    const run = gated(workspace(t), [program]);
    t.has(run, { status: 2, checked: NONE });
    t.match(run.said, 'INCONCLUSIVE: No block from `new` was checked, since own_new has an `operator new`');
  }
  const place = workspace(t);
  const [, scan] = gated(place, [await build(4096)]).captures.map(({ id }) => String(id));
  for (const words of [['check'], ['report'], ['leaks'], ['diff', scan]])
    t.match(flat(place.mdtool([...words, scan]).stdout), '`operator new`', `the scan alone, in ${words[0]}`);
  t.equal(place.mdtool(['check', scan]).status, 2);
  const inLibrary = [
    'sh',
    '-c',
    'LD_PRELOAD="$LD_PRELOAD:$1" "$0"',
    await cases(),
    await build(4096, '-shared', '-fPIC'),
  ];
  t.match(gated(workspace(t), inLibrary), { status: 2, said: /own_new\.so has an `operator new`/ });
  t.has(gated(workspace(t), [await build(0)]), { status: 0, checked: ALL }, 'one that calls malloc is checked');
});

t.test('--options drops the default checks and says so, and --with keeps them', { ...needs }, async (t) => {
  const command = [await cases(), 'leak'];
  const place = workspace(t);
  const narrow = gated(place, command, ['--options', 'guard_pages=all']);
  t.has(narrow, { status: 0, checked: { ...ALL, leaks: false, frees: false } });
  t.match(narrow.said, /PASS: no bad writes or bad reads were found\..*Leaks and bad frees were not checked.*--with/);
  for (const words of [['report'], ['report', '--format', 'markdown'], ['leaks'], ['diff', '1', '1']]) {
    const said = flat(place.mdtool(words).stdout);
    t.notMatch(said, /no (memory errors or )?leaks/i, words.join(' '));
    t.match(said, /Leaks and bad frees were not checked|Nothing shows that .* was checked for leaks/);
  }
  t.has(gated(workspace(t), command, ['--with', 'guard_pages=all', '--with', 'bt=32']), {
    status: 1,
    processes: [{ checked: ALL, guardPages: { isAll: true } }],
  });
  t.match(gated(workspace(t), command, ['--options', 'fill']), { status: 2, said: /turn no check on/ });
});

t.test('options that cannot see an overflow claim no check of writes', { ...needs }, async (t) => {
  for (const options of ['free_track', 'front_guard verify_pointers'])
    t.has(gated(workspace(t), [await cases()], ['--options', options]), { checked: { frees: true, writes: false } });
});

t.test('a child with options of its own is judged by those', { ...needs }, async (t) => {
  const program = await cases();
  const withOptions = (options, flags) =>
    gated(
      workspace(t),
      ['sh', '-c', `"$0"; LIBC_DEBUG_MALLOC_OPTIONS=${options} sh -c "$0 leak"; true`, program],
      flags,
    );
  for (const flags of [[], ['--program', 'run_cases']]) {
    t.match(withOptions('guard', flags), { status: 0, checked: { leaks: false }, said: /Leaks.* were not checked in/ });
    t.match(withOptions('fill', flags), { status: 2, said: /INCONCLUSIVE: .*turned no check on/ });
  }
});

t.test('a verdict says which reads, writes and objects it cannot see', { ...needs }, async (t) => {
  const { said } = gated(workspace(t), [await cases(), 'keep']);
  t.match(said, /only in a block with a guard page, and not before it or in its padding.*write after free is missed/);
  t.match(gated(workspace(t), [await cases(), 'keep'], ['--with', 'front_guard_pages']).said, 'and not after it.');
});

t.test("Python's pools are named", requires({ 'g++': 'g++', python3: '/usr/bin/python3' }), async (t) => {
  const said = (env) => flat(workspace(t).mdtool(['run', '/usr/bin/python3', '-Sc', '1'], { env }).stderr);
  t.match(
    said({}),
    'Python keeps small objects in pools of its own, where no error or leak is seen. Set `PYTHONMALLOC=malloc`',
  );
  t.notMatch(said({ PYTHONMALLOC: 'malloc' }), 'pools');
});

t.test("a device's log passes for what it shows, and a scan that saw no heap does not", async (t) => {
  const scan = (heap) =>
    `${logged([`0 bytes in 0 allocations unreachable out of ${heap}`], { tag: 'libmemunreachable' })}\n`;
  const { mdtool } = workspace(t, {
    enabled: CLEAN,
    scanned: CLEAN + scan('64 bytes in 2 allocations'),
    blind: CLEAN + scan('0 bytes in 0 allocations'),
  });
  t.match(mdtool(['check', 'enabled']), { status: 0, stdout: /^PASS: no errors were logged\.\n/ });
  t.match(mdtool(['check', 'scanned']), { status: 0, stdout: /^PASS: no errors were logged, and no leaks were found/ });
  t.match(mdtool(['check', 'blind']), { status: 2, stdout: /^INCONCLUSIVE: The scan saw no heap/ });
  t.match(mdtool(['report', 'blind']).stdout, /^Inconclusive: the scan saw no heap/);
});

const withTools = requires({ 'g++': 'g++', valgrind: 'valgrind' });

t.test("another tool's report beside a clean capture is a loss", { ...withTools }, async (t) => {
  const place = workspace(t, {
    'shift.c': 'int main(int count, char** words) { return (1 << (count + 40)) & 0; }',
  });
  const { file, execute, mdtool } = place;
  const shift = await compile(file('shift.c'), { flags: ['-fsanitize=undefined'] });
  const valgrind = async (...words) => execute('valgrind', [...words.slice(0, -1), await cases(), words.at(-1)]).stderr;
  const reports = {
    valgrind: [
      await valgrind('-q', 'crash'),
      await valgrind('leak'),
      '==7== Conflicting load by thread 3 at 0x0010c024 size 4\n==7==    at 0x109151: count (race.c:2)\n',
      await valgrind('--xml=yes', '--xml-fd=2', 'leak'),
    ],
    ThreadSanitizer: ['WARNING: ThreadSanitizer: data race (pid=7)\n'],
    MemorySanitizer: ['==7==WARNING: MemorySanitizer: use-of-uninitialized-value\n'],
    UndefinedBehaviorSanitizer: [execute(shift, []).stderr],
  };
  mkdirSync(file('logs'));
  writeFileSync(file('logs/clean'), CLEAN);
  for (const [tool, texts] of Object.entries(reports)) {
    for (const text of texts) {
      writeFileSync(file('both'), CLEAN + text);
      writeFileSync(file('logs/other'), text);
      for (const name of ['both', 'logs'])
        t.match(
          mdtool(['check', name]),
          { status: 2, stdout: new RegExp(`^INCONCLUSIVE: .*: ${tool} reported`) },
          tool,
        );
    }
  }
  t.match(mdtool(['report', 'both']).stdout, /^Inconclusive: both: Undefined/);
  t.match(mdtool(['report', 'both', '--format', 'sarif']).stdout, '"executionSuccessful":false');
  writeFileSync(file('both'), CLEAN + (await valgrind('--leak-check=full', 'clean')));
  t.equal(mdtool(['check', 'both']).status, 0, 'a report with no finding is none');
  t.has(gated(workspace(t), [shift]), { status: 2, kinds: ['other-tool'] }, 'under run');
});

t.test('a log that was truncated during the run is no pass', { ...needs }, async (t) => {
  const cuts = {
    'truncated-log': ': > "$MDTOOL_LOG"',
    // Whole lines go, and the log keeps its start.
    'lost-facts': 'truncate -s "$(head -n 4 "$MDTOOL_LOG" | wc -c)" "$MDTOOL_LOG"',
  };
  for (const [kind, cut] of Object.entries(cuts)) {
    for (const flags of [[], ['--program', 'run_*']]) {
      const place = workspace(t);
      const run = gated(place, ['sh', '-c', `"$0"; "$0" leak; ${cut}; "$0"; true`, await cases()], flags);
      t.not(run.status, 0);
      t.ok(run.kinds.includes(kind), `${kind} ${flags}`);
      t.match(place.mdtool(['leaks']).stdout, /^Inconclusive: /);
    }
  }
});

t.test('under --program, a test behind a fresh environment is no pass', { ...needs }, async (t) => {
  const gate = async (script) => {
    const place = workspace(t);
    copyFileSync(await cases(), place.file('test_one'));
    return gated(place, ['sh', '-c', `./test_one; ${script}`], ['--program', 'test_*']);
  };
  const behindShell = await gate('env -i sh -c "./test_one leak"');
  t.has(behindShell, { status: 2, kinds: ['unseen-children'] });
  t.match(behindShell.said, "sh was started without the shim's variables");
  t.match(await gate('env -i ./test_one'), { status: 2, said: /test_one was not checked: its environment lacks/ });
  t.equal(
    (await gate('env -i /bin/true; sh -c ./test_one')).status,
    0,
    'a program that can start no other is no doubt',
  );
});

t.test('a program that was not checked gets its one cause', { ...needs }, async (t) => {
  const causeOf = (script, program) => gated(workspace(t), ['sh', '-c', script, program]).document.captures;
  const doubtsOf = (captures) => captures.flatMap(({ doubts }) => doubts);
  const isStatic = await compile('run_cases.c', { flags: ['-static'] });
  t.match(doubtsOf(causeOf('"$0"; true', isStatic)), [/was not checked: it is statically linked\./]);
  t.match(doubtsOf(causeOf('"$0" quit; true', await cases())), [/^It exited without its exit handlers/]);
  const waitsForReady = 'mkfifo said; "$0" serve > said 2>&1 & read line < said; echo $! > pid';
  const place = workspace(t);
  const { captures } = gated(place, ['sh', '-c', waitsForReady, await cases()], ['--keep', 'raw']);
  process.kill(Number(readFileSync(place.file('pid'), 'utf8')), 'SIGKILL');
  t.match(doubtsOf(captures), [/^It was still running when the run ended/]);
});
