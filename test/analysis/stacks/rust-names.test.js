import fc from 'fast-check';
import t from 'tap';
import { gate } from '../../../dist/src/analysis/check/gate.js';
import { demangleRust } from '../../../dist/src/analysis/stacks/rust-names.js';
import { parseSuppressions } from '../../../dist/src/formats/suppressions.js';
import { workspace } from '../../support/mdtool.js';
import { programFile } from '../../support/native.js';
import { requires } from '../../support/requires.js';
import { folded, leaksOf } from '../../support/stored-capture.js';

const LEGACY = '_ZN8rc_cycle5cycle17h2923bed4755091c6E';
const V0 = '_RNvCsjmuhqh92CTS_8rc_cycle5cycle';
const SHAPES = `#[inline(never)] fn größe_長さ<T: ?Sized, const N: i32, const B: bool, const C: char>() { println!("{}", N) }
fn main() {
  größe_長さ::<for<'a> unsafe extern "C" fn(&'a u8, *mut [u16; 3]) -> (&'a str,), -7, true, 'x'>();
  größe_長さ::<dyn Iterator<Item = ()> + Send, 0, false, 'é'>();
}`;

t.test('both manglings give the path, and other names stay', async (t) => {
  const halfDecoded = 'rc_cycle::cycle::h2923bed4755091c6';
  for (const name of [LEGACY, V0, `${LEGACY}.llvm.12`, `${V0}.llvm.12`, halfDecoded, `${halfDecoded} (.llvm.12)`])
    t.equal(demangleRust(name), 'rc_cycle::cycle');
  t.equal(demangleRust('_$LT$a..B$u20$as$u20$c..D$GT$::f::h7e26c8b839dbd580'), '<a::B as c::D>::f');
  const others = [
    'main',
    '_ZN3foo3barEv',
    '_Read',
    '_RUN_TESTS',
    '_RNvB_1a',
    V0.slice(0, -1),
    `_RIC1a${'S'.repeat(9999)}`,
  ];
  for (const name of others) t.equal(demangleRust(name), name);
});

t.test('a damaged symbol never throws', async (t) => {
  const symbol = '_RINvMs7_NtCsl_5alloc2rcINtB5_2RcFG_RL0_hEuE3newDNtC1a1Tp1XhEL_Kc78_NvC1au7gre_6ka8iEBF_';
  const edits = fc.array(fc.tuple(fc.integer({ min: 2, max: symbol.length }), fc.constantFrom(...symbol, '')));
  const damaged = edits.map((all) =>
    all.reduce((text, [at, to]) => text.slice(0, at) + to + text.slice(at + 1), symbol),
  );
  t.doesNotThrow(() =>
    fc.assert(
      fc.property(damaged, (text) => typeof demangleRust(text) === 'string'),
      { numRuns: 3000 },
    ),
  );
});

t.test("blame skips Rust's library, and nothing that only looks like it", async (t) => {
  const isSkipped = (name) => leaksOf([{ stack: [name, 'main'] }])[0].blame === 1;
  const library = [
    'alloc::raw_vec::finish_grow',
    '__rustc::__rdl_alloc',
    '<alloc::rc::Rc<app::Node>>::new',
    '<u8 as alloc::vec::spec_from_elem::SpecFromElem>::from_elem',
    '<[u8]>::to_vec',
  ];
  const own = [
    '<app::Node as core::clone::Clone>::clone',
    '<alloc::vec::Vec<u8> as app::Load>::load',
    'core::net::connect(int)',
    'alloc::pool::grow() const',
    '<unknown>',
  ];
  t.same([...library, ...own].filter(isSkipped), library);
});

t.test('what was written from mangled names stays valid', async (t) => {
  const capture = folded({ groups: [{ stack: [LEGACY] }] });
  const leak = capture.expand(capture.leaks[0]);
  t.has(leak, { fingerprint: 'c9bf068ec6bdc6a7', frames: [{ function: 'rc_cycle::cycle' }] });
  for (const rule of [`leak:^${LEGACY}$`, 'leak:^rc_cycle::cycle$'])
    t.equal(gate([capture], { rules: parseSuppressions(rule, 'rules').rules }).outcome, 'pass');
  const otherBuild = { ...leak, fingerprint: '0', frames: [{ ...leak.frames[0], function: V0 }] };
  t.equal(gate([capture], { baseline: [{ ...capture.head, leaks: [otherBuild] }] }).outcome, 'pass');
});

t.test('real programs', requires({ rustc: 'rustc', llvm: 'llvm-cxxfilt', binutils: 'nm' }), async (t) => {
  const { shell, execute } = workspace(t, { 'shapes.rs': SHAPES });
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

  const symbols = shell(`rustc ${v0} shapes.rs && nm shapes`).stdout.match(/\b_R\w+$/gm);
  const expected = execute('llvm-cxxfilt', [], { input: symbols.join('\n') })
    .stdout.trimEnd()
    .split('\n');
  t.match(expected.join(), 'größe_長さ::<for<');
  t.same(symbols.map(demangleRust), expected, 'every v0 name is as LLVM spells it');
});
