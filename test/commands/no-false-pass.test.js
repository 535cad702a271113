// Each way in which code went unchecked must end in a finding, or in an inconclusive check.
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmodSync, copyFileSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { leak, logged, stated } from '../support/logs.js';
import { root, workspace } from '../support/mdtool.js';
import { compile } from '../support/native.js';
import { requires } from '../support/requires.js';
import { host } from '../support/targets.js';

const needs = host.requires;
const asRoot = process.getuid() === 0 ? needs : { skip: 'only root can become another user' };
const text = (...lines) => `${lines.flat().join('\n')}\n`;
const CLEAN = text(logged(['demo: malloc debug enabled']));

function verdictOf({ mdtool }, ...references) {
  const { status, stdout } = mdtool(['check', '--json', ...references]);
  const { losses, captures } = JSON.parse(stdout);
  const all = [...losses, ...captures.flatMap((capture) => capture.losses)];
  const errors = captures.flatMap((capture) => capture.errors.map(({ kind }) => kind));
  return { status, losses: all.map(({ kind }) => kind), errors, all, captures };
}

function checkedRun(t, command, flags = []) {
  const place = workspace(t);
  return { ...place.mdtool(['run', ...flags, '--', ...command]), ...verdictOf(place), ...place };
}

const outline = ({ status, losses, errors }) => [status, ...losses, ...errors];

t.test('a child that becomes another user is heard, and the log stays private', { ...asRoot }, async (t) => {
  const run = checkedRun(t, [await compile('dropuser.c', { flags: ['-w'] })], ['--keep', 'raw']);
  t.same(outline(run), [1, 'rear-guard']);
  t.ok(run.captures.some(({ uncoveredBytes }) => uncoveredBytes >= 9000));
  t.equal(statSync(run.file('raw/log.txt')).mode & 0o77, 0);

  const starter = await compile('starts_child.c', { flags: ['-w', '-ldl'] });
  t.same(outline(checkedRun(t, [starter, 'daemon'])), [1, 'rear-guard'], 'also if it closes every descriptor');
  t.same(outline(checkedRun(t, [starter, 'unseen'])), [2, 'unwritten-lines'], 'a line that is lost is counted');

  const { folder, file } = workspace(t);
  copyFileSync(await compile('no_descriptors.c'), file('faulty'));
  chmodSync(folder, 0o755);
  t.same(outline(checkedRun(t, ['setpriv', '--reuid=65534', file('faulty')])), [1, 'rear-guard'], 'and after exec');
});

const BWRAP = ['bwrap', '--ro-bind', '/', '/', '--unshare-all', '--proc', '/proc', '--dev', '/dev'];
const withBwrap = requires({ 'g++': 'g++', bubblewrap: 'bwrap' });
if (!withBwrap.skip && spawnSync(BWRAP[0], [...BWRAP.slice(1), 'true']).status !== 0)
  withBwrap.skip = 'namespaces are forbidden here';

t.test('a child that sees only read-only files is heard', { ...withBwrap }, async (t) => {
  t.same(outline(checkedRun(t, [...BWRAP, await compile('no_descriptors.c')])), [1, 'rear-guard']);
});

t.test('a process with no free descriptor is heard', { ...needs }, async (t) => {
  t.same(outline(checkedRun(t, [await compile('no_descriptors.c')])), [1, 'rear-guard']);
});

t.test('a child that cannot be checked is named', { ...needs }, async (t) => {
  const starter = await compile('starts_child.c', { flags: ['-w', '-ldl'] });
  const [plain, isStatic] = [await compile('run_cases.c'), await compile('run_cases.c', { flags: ['-static'] })];
  for (const way of ['spawn', 'vfork', 'execl', 'fexecve']) {
    t.same(outline(checkedRun(t, [starter, way, plain])), [0], `${way}, of a plain program`);
    const run = checkedRun(t, [starter, way, isStatic]);
    t.same(outline(run), [2, 'shim-not-loaded'], way);
    t.match(run.stderr, `${isStatic} was not checked`);
  }
  for (const way of ['cleared', 'system', 'other-preload', 'other-log'])
    t.same(outline(checkedRun(t, [starter, way, plain])), [2, 'shim-not-loaded'], way);
  for (const way of ['damage', 'damage-in-child'])
    t.same(outline(checkedRun(t, [starter, way, plain])), [1, 'rear-guard'], `guards are checked before exec: ${way}`);
  t.same(outline(checkedRun(t, [starter, 'bare-fork'])), [2, 'exit-checks-skipped']);
  t.same(checkedRun(t, [starter, 'dlmopen']).losses, ['other-namespace']);
});

t.test('a program with its own malloc is not called clean, and a wrapper is checked', { ...needs }, async (t) => {
  const run = checkedRun(t, [await compile('own_malloc.c', { flags: ['-w'] })]);
  t.same(outline(run), [2, 'own-malloc', 'own-malloc'], 'both the log and the scan say so');
  t.match(run.stderr, /defines its own\s+`malloc`[^]*shared\s+library/);
  t.notMatch(run.stderr, 'No errors');
  for (const flags of [[], ['-DBY_LOOKUP', '-ldl']]) {
    const wrapper = checkedRun(t, [await compile('wraps_malloc.c', { flags })]);
    t.same([...outline(wrapper), wrapper.stdout], [1, 'rear-guard', 'm']);
  }
});

t.test('a child that is built with a sanitizer runs as it would, and is named', { ...needs }, async (t) => {
  for (const sanitizer of ['address', 'thread']) {
    const child = await compile('run_cases.c', { flags: [`-fsanitize=${sanitizer}`] });
    const command = ['sh', '-c', '"$0"; echo $?', child];
    const bare = workspace(t).execute(command[0], command.slice(1));
    const run = checkedRun(t, command);
    t.same([run.stdout, ...outline(run)], [bare.stdout, 2, 'not-enabled'], sanitizer);
    t.match(run.stderr, /log of run_cases[^]*a\s+sanitizer\s+has\s+replaced\s+malloc/);
  }
});

t.test('so does a child under valgrind', requires({ 'g++': 'g++', valgrind: 'valgrind' }), async (t) => {
  const { stdout, losses } = checkedRun(t, ['sh', '-c', 'valgrind -q "$0" 2>&1', await compile('run_cases.c')]);
  t.same([stdout, losses], ['', ['not-enabled']]);
});

t.test('a process that is killed is no pass, whatever the options', { ...needs }, async (t) => {
  const starter = await compile('starts_child.c', { flags: ['-w', '-ldl'] });
  const flags = ['--options', 'backtrace leak_track', '--keep', 'raw'];
  const killed = checkedRun(t, ['env', starter, 'killed'], flags);
  t.same(outline(killed), [2, 'no-exit-checks']);
  t.same(outline(verdictOf(workspace(t), killed.file('raw'))), [2, 'no-exit-checks'], 'the kept log says so too');
  t.same(checkedRun(t, ['sh', '-c', 'yes | true']).losses, [], 'a closed pipe leaves time for the checks');
});

t.test('a run that removes its log is no pass', { ...needs }, async (t) => {
  const script = '"$0"; rm "$MDTOOL_LOG"; true';
  const { status, losses } = checkedRun(t, ['sh', '-c', script, await compile('no_descriptors.c')]);
  t.same([status, new Set(losses)], [2, new Set(['removed-log'])]);
});

t.test('every dump of a run is stored, in order', { ...needs }, async (t) => {
  const { mdtool } = workspace(t);
  const program = await compile('dumps_thrice.c');
  for (const flags of [[], ['--keep', 'raw'], ['--options', 'bt bt_dmp_pre=heap']]) {
    const { captures } = JSON.parse(mdtool(['run', '--json', ...flags, program]).stdout);
    const dumps = captures.filter(({ kind }) => kind === 'heapdump');
    t.same(
      dumps.map(({ bytes }) => bytes),
      [1000, 2000, 3000, 3000],
    );
  }
});

t.test('a trace that is full or cannot be written is a loss', { ...needs }, async (t) => {
  const program = await compile('dumps_thrice.c');
  const lossesWith = (options) => checkedRun(t, [program], ['--options', `bt ${options}`]).losses;
  t.same(lossesWith('record_allocs=2'), ['full-trace']);
  t.same(lossesWith('record_allocs record_allocs_file=/no/such/trace'), ['unwritten-file']);
});

t.test('a file that could hold findings and was skipped is listed', async (t) => {
  const skipped = {
    'log.xz': Buffer.from('fd377a585a000004e6d6b446', 'hex'),
    'log.gpg': Buffer.concat([Buffer.of(0x8c, 0x0d), randomBytes(4000)]),
    'both.gz': Buffer.concat([gzipSync(CLEAN), Buffer.from(text(logged(leak(1, 1, 8))))]),
  };
  for (const [name, content] of Object.entries({ ...skipped, program: readFileSync('/bin/sh') })) {
    const place = workspace(t);
    mkdirSync(place.file('logs'));
    writeFileSync(place.file('logs/clean.txt'), CLEAN);
    writeFileSync(place.file(`logs/${name}`), content);
    const named = verdictOf(place, 'logs');
    t.same(outline(named), name in skipped ? [2, 'skipped-file'] : [0], name);
    if (name in skipped) t.match(named.all[0].subject, name);
    t.same(outline(verdictOf(place)), outline(named), 'and the database remembers');
    place.mdtool(['captures', '--remove', '1']);
    place.mdtool(['ingest', 'logs/clean.txt']);
    t.same(outline(verdictOf(place)), [0], 'until its captures are removed');
  }
  const place = workspace(t, { clean: CLEAN, empty: '', 'log.xz': skipped['log.xz'] });
  t.same(outline(verdictOf(place, 'clean', 'empty')), [2, 'no-captures']);
  place.mdtool(['ingest', 'clean', 'log.xz']);
  t.same(outline(verdictOf(place)), [2, 'skipped-file']);
});

t.test('a line that tells of a failure, or is not understood, is no pass', async (t) => {
  const cases = {
    'unknown-lines': ['A new kind of report'],
    'headless-report': ['Backtrace at time of failure:'],
    'bad-option': ['other: unknown option gaurd'],
  };
  const all = [
    ...Object.entries(cases).map(([kind, messages]) => [kind, logged(messages, { pid: 71 })]),
    ...['leak-list-failed', 'exit-checks-skipped'].map((kind) => [kind, stated([{ fact: 'loss', kind }], { pid: 71 })]),
  ];
  for (const [kind, lines] of all) {
    const place = workspace(t, { log: CLEAN + text(lines) });
    t.same(outline(verdictOf(place, 'log')), [2, kind]);
  }
});

t.test('a wrong checksum makes every capture of the file partial, until a good copy comes', async (t) => {
  const dump = readFileSync(`${root}/examples/heap.txt`, 'utf8');
  const good = gzipSync(dump + dump.replace(/^Backtrace size: \d+/m, 'Backtrace size: 99'));
  const bad = Buffer.from(good);
  bad[bad.length - 6] ^= 1;
  const { json } = workspace(t, { good, bad });
  const partials = (file) => json(['report', file]).captures.map(({ partial }) => partial);
  t.same(partials('bad'), [true, true]);
  t.same(partials('good'), [false, false]);
});

t.test("a log's verdict does not depend on what the database held", async (t) => {
  const scan = (bytes) =>
    logged(
      [`${bytes} bytes in ${bytes / 8} unreachable allocations`, ...(bytes ? ['  8 bytes unreachable at 1000'] : [])],
      {
        tag: 'libmemunreachable',
      },
    );
  const files = {
    leaking: text(scan(8)),
    clean: text(scan(0)),
    fixed: text(scan(8), scan(0)),
    broken: text(scan(0), scan(8)),
  };
  for (const earlier of ['leaking', 'clean', 'fixed', 'broken']) {
    const place = workspace(t, files);
    place.mdtool(['ingest', earlier]);
    t.same([verdictOf(place, 'fixed').status, verdictOf(place, 'broken').status], [0, 1], `after ${earlier}`);
    t.equal(verdictOf(place).status, 1, 'two orders of the same scans do not excuse each other');
  }
});
