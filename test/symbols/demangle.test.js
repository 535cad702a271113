import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { findProgram } from '../../dist/src/base/paths.js';
import { workspace } from '../support/mdtool.js';
import { programFile } from '../support/native.js';
import { requires } from '../support/requires.js';
import { logLines } from '../support/samples.js';

const LEGACY = '_ZN8rc_cycle5cycle17h2923bed4755091c6E';
const V0 = '_RNvCsjmuhqh92CTS_8rc_cycle5cycle';
const HALF_DEMANGLED = 'rc_cycle::cycle::h2923bed4755091c6';
const LAMBDA = '_ZZ4mainENKUlvE_clEv';
const TOOLS = ['llvm-cxxfilt', 'c++filt'];
const withTools = () => requires({ llvm: 'llvm-cxxfilt', binutils: 'c++filt' });

const frameLines = (names) =>
  names.map(
    (name, depth) => `          #${String(depth).padStart(2, '0')}  pc 0000${1000 + depth}  /lib/libp.so (${name}+4)`,
  );

/** A leak for each stack. */
const logOf = (...stacks) =>
  logLines(
    7,
    stacks.flatMap((names, index) => [
      `+++ app leaked block of size 8 at 0x${index + 1}000 (leak ${index + 1} of ${stacks.length})`,
      'Backtrace at time of allocation:',
      ...frameLines(names),
    ]),
  );

/** Options under which mdtool finds this tool and no other. `script` takes the real tool's place. */
function having({ file, folder }, tool, script) {
  const bin = file(`only-${tool}`);
  if (!existsSync(bin)) {
    mkdirSync(bin);
    if (script) writeFileSync(`${bin}/${tool}`, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    else if (tool) symlinkSync(findProgram(tool), `${bin}/${tool}`);
  }
  const sdks = ['HOME', 'SDK_ROOT', 'NDK_HOME', 'NDK_ROOT', 'NDK'].map((name) => [`ANDROID_${name}`, '']);
  return { env: { PATH: bin, HOME: folder, ...Object.fromEntries(sdks) } };
}

const namesIn = ({ captures }) => captures[0].leaks.flatMap(({ frames }) => frames.map((frame) => frame.function));

t.test('either tool demangles C++ and Rust, and other names stay', withTools(), async (t) => {
  const rust = [LEGACY, V0, `${LEGACY}.llvm.12`, `${V0}.llvm.12`, HALF_DEMANGLED, `${HALF_DEMANGLED} (.llvm.12)`];
  const others = [
    'main',
    'i',
    '_Read',
    '_RUN_TESTS',
    '_RNvB_1a',
    V0.slice(0, -1),
    '_Z1fv; _Z1gv',
    `_RIC1a${'S'.repeat(999)}`,
  ];
  const expected = {
    ...Object.fromEntries(rust.map((name) => [name, 'rc_cycle::cycle'])),
    ...Object.fromEntries(others.map((name) => [name, name])),
    _ZN3foo3barEi: 'foo::bar(int)',
    '_ZN3foo3barEi@plt': 'foo::bar(int)@plt',
    '_ZN3foo3barEi@@LIBFOO_1.2': 'foo::bar(int)@@LIBFOO_1.2',
    [`_ZL3bari$${'5e'.repeat(16)}.cfi`]: 'bar(int)',
    __dl__ZN6soinfo4linkEv: '__dl_soinfo::link()',
    '_ZN29_$LT$a..B$u20$as$u20$c..D$GT$1f17h7e26c8b839dbd580E': '<a::B as c::D>::f',
    '_$LT$a..B$u20$as$u20$c..D$GT$::f::h7e26c8b839dbd580': '<a::B as c::D>::f',
  };
  const space = workspace(t, { log: logOf(Object.keys(expected)) });
  for (const tool of TOOLS)
    t.same(namesIn(space.json(['report', 'log'], having(space, tool))), Object.values(expected), tool);
});

t.test('every command demangles a capture that was stored without a tool', withTools(), async (t) => {
  const space = workspace(t, { log: logOf([LEGACY, '_ZN3foo3barEi']), later: logOf(['main']) });
  t.same(namesIn(space.json(['report', 'log'], having(space))), [LEGACY, '_ZN3foo3barEi']);
  for (const words of [['report'], ['leaks'], ['check'], ['diff', '1', 'later'], ['query', 'SELECT * FROM frames']])
    t.match(space.mdtool(words).stdout, /rc_cycle::cycle\b[^]*foo::bar/, words[0]);
  const error = ['+++ ALLOCATION 0x1000 SIZE 8 HAS A CORRUPTED REAR GUARD', 'Backtrace at time of failure:'];
  const piped = space.mdtool(['ingest', '-'], { input: logLines(8, [...error, ...frameLines(['_ZN3foo3barEi'])]) });
  t.match(piped.stdout, 'foo::bar');
});

t.test("the NDK's tool is found wherever the SDK puts it", withTools(), async (t) => {
  const places = [
    ['ndk', 'ANDROID_NDK_HOME', 'ndk'],
    ['sdk/ndk/27.1.12297006', 'ANDROID_HOME', 'sdk'],
    ['local/Android/Sdk/ndk/27.1.12297006', 'LOCALAPPDATA', 'local'],
    ['Library/Android/sdk/ndk/27.1.12297006'],
    ['Android/Sdk/ndk-bundle'],
  ];
  for (const [ndk, variable, value] of places) {
    const space = workspace(t, { log: logOf(['_ZN3foo3barEi.cold.1']) });
    const bin = space.file(`${ndk}/toolchains/llvm/prebuilt/host/bin`);
    mkdirSync(bin, { recursive: true });
    symlinkSync(findProgram('llvm-cxxfilt'), `${bin}/llvm-cxxfilt`);
    const env = { ...having(space).env, ...(variable && { [variable]: space.file(value) }) };
    const { stdout, stderr } = space.mdtool(['report', 'log'], { env });
    t.match(stdout, 'foo::bar(int)', ndk);
    t.equal(stderr, '', ndk);
  }
});

t.test('with no tool, the user is told once what to install', async (t) => {
  const error = ['+++ ALLOCATION 0x1000 SIZE 8 HAS A CORRUPTED REAR GUARD', 'Backtrace at time of failure:'];
  const input = logLines(8, [...error, ...frameLines(['_Z1hv'])]);
  const space = workspace(t, { log: logOf(['_Z1fv']), other: logOf(['_Z1gv']), plain: logOf(['main']) });
  const notices = (words) =>
    space.mdtool(words, { ...having(space), input }).stderr.match(/names stay mangled[^]*?Install/g)?.length ?? 0;
  t.equal(notices(['report', 'plain']), 0);
  for (const words of [['report', 'log', 'other'], ['leaks'], ['check'], ['diff', 'log', 'other'], ['ingest', '-']])
    t.equal(notices(words), 1, words[0]);
});

t.test('the tool starts once and only for mangled names, and its failure loses none', async (t) => {
  const space = workspace(t, { plain: logOf(['main']), log: logOf(['_Z1fv', '_Z1gv'], ['_Z1hv']) });
  const dying = having(space, 'c++filt', 'echo started >> starts; printf "f()\\ng"; exit 1');
  space.json(['report', 'plain'], dying);
  t.notOk(existsSync(space.file('starts')));
  t.same(namesIn(space.json(['report', 'log'], dying)), ['f()', '_Z1gv', '_Z1hv']);
  t.equal(readFileSync(space.file('starts'), 'utf8'), 'started\n');
});

t.test('baselines and rules hold whichever tool there is', withTools(), async (t) => {
  const space = workspace(t, {
    log: logOf([LEGACY, LAMBDA]),
    other: logOf([LEGACY.replace('5cycle', '5cycl2'), LAMBDA]),
  });
  const status = (words, tool) => space.mdtool(['check', ...words], having(space, tool)).status;
  for (const writer of ['llvm-cxxfilt', undefined]) {
    space.mdtool(['report', 'log', '--json', '-o', 'known.json'], having(space, writer));
    for (const tool of [...TOOLS, undefined])
      t.same(
        ['log', 'other'].map((log) => status([log, '--baseline', 'known.json'], tool)),
        [0, 1],
        `${writer}, ${tool}`,
      );
  }
  for (const name of [LEGACY, 'rc_cycle::cycle', LAMBDA]) {
    writeFileSync(space.file('rules'), `leak:^${name}$`);
    t.equal(status(['log', '--suppressions', 'rules'], 'c++filt'), 0, name);
  }
});

t.test('a baseline matches another build, whatever spelling it has', withTools(), async (t) => {
  const { json, mdtool, file } = workspace(t, { log: logOf([LEGACY]) });
  const report = json(['report', 'log']);
  const [leak] = report.captures[0].leaks;
  for (const name of [V0, LEGACY.replace('2923', '0000'), HALF_DEMANGLED, 'rc_cycle::cycle', 'rc_cycle::other']) {
    leak.frames = [{ ...leak.frames[0], function: name, symbol: undefined }];
    writeFileSync(file('known.json'), JSON.stringify(report));
    t.equal(mdtool(['check', '--baseline', 'known.json']).status, name === 'rc_cycle::other' ? 1 : 0, name);
  }
});

t.test("with no tool, a suggested rule does not hide all that Rust's library allocates", async (t) => {
  const library = [1, 2, 3, 4, 5].map((step) => `_ZN5alloc7raw_vec5grow${step}17h2923bed4755091c6E`);
  const space = workspace(t, { log: logOf([...library, LEGACY], [...library, '_ZN3app3new17h2923bed4755091c6E']) });
  const leaksLeft = (...words) =>
    JSON.parse(space.mdtool(['check', 'log', '--json', ...words], having(space)).stdout).captures[0].leaks;
  const [first, second] = leaksLeft();
  writeFileSync(space.file('rules'), first.suppression);
  t.same(leaksLeft('--suppressions', 'rules'), [second]);
});

t.test('real programs', requires({ rustc: 'rustc', llvm: 'llvm-cxxfilt' }), async (t) => {
  const { shell } = workspace(t);
  const v0 = '-C symbol-mangling-version=v0';
  for (const flags of ['', v0, '-g', `-g ${v0}`]) {
    const { stdout, stderr } = shell(`set -e
      rustc ${flags} '${programFile('rc_cycle.rs')}'
      mdtool run --contents -- ./rc_cycle
      export LIBC_DEBUG_MALLOC_OPTIONS='backtrace check_unreachable_on_exit log_contents'
      rm -f log.txt; shim=$(mdtool shim); MDTOOL_LOG=log.txt LD_PRELOAD=$shim ./rc_cycle
      mdtool report log.txt`);
    for (const text of [stderr, stdout]) {
      t.match(text, /> #\d+ +rc_cycle::cycle /, `rustc ${flags}`);
      t.match(text, /rc_cycle::main .*\n +First bytes/);
      t.notMatch(text, /_ZN|_R[A-Z]|\$LT\$|::h[\da-f]{16}/);
    }
  }
});
